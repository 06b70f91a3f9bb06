#include "core/driver/evaluating/known.hpp"

#include <algorithm>
#include <cmath>

#include "core/driver/feasibility/output_scales.hpp"
#include "core/driver/feasibility/screen.hpp"
#include "core/problem/violation.hpp"

namespace pyopso {
namespace {

// The rest of the first batch stays random, so that a wrong basin can still be left.
constexpr std::size_t kMostKnownStarts = 10;
// Starts differ by this share of some variable's range, or the swarm would begin collapsed.
constexpr double kDistinctStart = 0.01;

bool near_a_start(const double* point, const SearchProblem& problem) {
  const std::size_t dim = problem.axes.size();
  for (std::size_t at = 0; at < problem.x0.size(); at += dim) {
    std::size_t j = 0;
    while (j < dim &&
           std::fabs(point[j] - problem.x0[at + j]) <= kDistinctStart * problem.axes[j].range)
      ++j;
    if (j == dim) return true;
  }
  return false;
}

// Whether a model of the free variables has a place for the point. It has none for another label.
bool can_inform(const double* point, const SearchProblem& problem) {
  for (std::size_t j = 0; j < problem.axes.size(); ++j) {
    const Axis& axis = problem.axes[j];
    const bool inside = point[j] == admit(point[j], axis);
    if (!inside && (axis.unordered || axis.range == 0.0 || !std::isfinite(point[j]))) return false;
  }
  return problem.arrangements.empty() && problem.models != false;
}

}  // namespace

Hints hints_of(const GivenPoints& given, const Settings& settings, const Components& components) {
  const SearchProblem& problem = settings.problem;
  const std::size_t dim = settings.dim();
  const std::vector<std::size_t>& told = components.told();
  Hints hints;
  if (!settings.method->can(Ability::kModels)) return hints;
  for (std::size_t at = 0; at < given.pending.size(); at += dim) {
    if (!problem.admits(&given.pending[at])) continue;
    for (std::size_t j = 0; j < dim; ++j) hints.pending.push_back(given.pending[at + j] + 0.0);
  }
  for (std::size_t k = 0; k < given.values.size(); ++k) {
    const double* point = &given.points[k * dim];
    if (problem.admits(point) || !can_inform(point, problem)) continue;
    std::vector<double> outputs(components.limits().size(), kNaN);
    for (std::size_t j = 0; j < told.size(); ++j)
      outputs[told[j]] = given.outputs[k * told.size() + j];
    const double violation =
        std::max(weighted_violation(problem, outputs.data()), given.violations[k]);
    hints.outside.add({point, point + dim}, {settings.sign * given.values[k], violation},
                      outputs.data(), outputs.size());
  }
  return hints;
}

KnownPoints rank_known(const GivenPoints& given, const Settings& settings,
                       const Components& components, Evaluator& evaluator, OutputScales& scales) {
  const std::size_t dim = settings.dim();
  const std::size_t told = components.told().size();
  const std::size_t width = components.limits().size();
  if (given.outputs.size() != given.values.size() * told) {
    refuse(Subject{"known"}, "known must give the ", told, " bounded outputs of every point");
  }
  std::vector<std::size_t> sources;
  std::vector<double> points;
  for (std::size_t k = 0; k < given.values.size(); ++k) {
    if (!settings.problem.admits(&given.points[k * dim])) continue;
    sources.push_back(k);
    for (std::size_t j = 0; j < dim; ++j) points.push_back(given.points[k * dim + j] + 0.0);
  }
  if (sources.empty()) {
    if (!hints_of(given, settings, components).empty()) return {};
    refuse(Subject{"known"}, "none of the ", given.values.size(),
           " points of known lies within the bounds");
  }

  Batch batch(settings.problem.traits);
  batch.open({sources.size(), 0, sources.size(), sources.size()}, 0, width);
  batch.queue(kUnlimited, kUnlimited, true);
  evaluator.constrain(points.data(), batch.window(), batch, Evaluator::Which::kKept);
  evaluator.constrain(points.data(), batch.window(), batch);
  for (std::size_t row = 0; row < sources.size(); ++row) {
    evaluator.take_outputs(given.outputs.data() + sources[row] * told, row, batch);
    batch.violate(row, given.violations[sources[row]]);
    batch.finish(row, settings.sign * given.values[sources[row]]);
  }
  scales.learn_from_known(batch);
  std::vector<ScoredId> ranking;
  for (std::size_t row = 0; row < sources.size(); ++row) {
    // The objective may not be given such a point, so it must not pass for feasible.
    if (!keeps_feasible(settings.problem, &points[row * dim], batch.evaluations()[row].outputs)) {
      batch.violate(row, std::nextafter(settings.problem.constraint_tol, kInfinity));
    }
    ranking.push_back({batch.evaluations()[row].score, row});
  }
  std::sort(ranking.begin(), ranking.end(), [&](const ScoredId& a, const ScoredId& b) {
    return precedes(a, b, settings.problem.constraint_tol);
  });

  KnownPoints known;
  for (const auto& [score, row] : ranking) {
    const double* outputs = batch.evaluations()[row].outputs;
    known.points.insert(known.points.end(), &points[row * dim], &points[row * dim] + dim);
    known.values.push_back(score.value);
    known.violations.push_back(score.violation);
    known.outputs.insert(known.outputs.end(), outputs, outputs + width);
    if (settings.problem.front_size != 0) known.details.push_back(given.details[sources[row]]);
  }
  known.best_details = given.details[sources[ranking.front().id]];
  return known;
}

void adopt_known(const KnownPoints& known, const Hints& hints, Settings& settings) {
  SearchProblem& problem = settings.problem;
  const std::size_t dim = settings.dim();
  const std::size_t count = known.values.size();
  Serializer::require(known.points.size() == count * dim && known.violations.size() == count,
                      "known");
  const std::size_t population = std::max(settings.swarm.particles, problem.particles);
  const std::size_t starts = population == 0
                                 ? kMostKnownStarts
                                 : std::clamp<std::size_t>(population / 2, 1, kMostKnownStarts);
  for (std::size_t k = 0; k < count; ++k) {
    const double* point = &known.points[k * dim];
    Serializer::require(problem.admits(point) && known.violations[k] >= 0.0, "known");
    if (problem.x0.size() >= starts * dim || std::isnan(known.values[k])) continue;
    if (problem.front_size != 0) continue;  // That swarm takes its leaders from all of them.
    if (k == 0 || !near_a_start(point, problem))
      problem.x0.insert(problem.x0.end(), point, point + dim);
  }
  problem.known = known;
  const KnownPoints& outside = hints.outside;
  Serializer::require(problem.admits_all(hints.pending) &&
                          outside.points.size() == outside.values.size() * dim &&
                          outside.violations.size() == outside.values.size(),
                      "known");
  problem.hints = hints;
}

void start_from_known(const SearchProblem& problem, Progress& progress) {
  const KnownPoints& known = problem.known;
  if (progress.front) {
    pareto::Front all(problem);
    all.add_known(known);
    for (pareto::Solution& solution : all.select()) progress.front->add(std::move(solution));
  }
  if (known.values.empty() || std::isnan(known.values[0]) ||
      !keeps_feasible(problem, known.points.data(), known.outputs.data())) {
    return;
  }
  progress.incumbent = {{{known.values[0], known.violations[0]}, kKnownId},
                        {known.points.data(), known.points.data() + problem.axes.size()},
                        {known.outputs.data(), known.outputs.data() + problem.constraints.size()},
                        known.best_details};
}

KnownIndex::KnownIndex(const SearchProblem& problem) : dim_(problem.axes.size()) {
  const KnownPoints& known = problem.known;
  Serializer::require(known.outputs.size() == known.values.size() * problem.constraints.size(),
                      "known");
  for (std::size_t k = 0; k < known.values.size(); ++k)
    rows_.emplace(key(&known.points[k * dim_]), k);
}

std::uint64_t KnownIndex::find(const double* point) const {
  const auto found = rows_.find(key(point));
  return found == rows_.end() ? kNobody : found->second;
}

}  // namespace pyopso
