#include "core/driver/feasibility/output_scales.hpp"

#include <algorithm>

#include "core/driver/feasibility/survey.hpp"
#include "core/problem/violation.hpp"

namespace pyopso {
namespace {

// A scale may grow during so many evaluations. An output that is always 0, or always fails, is
// waited for longer.
constexpr std::uint64_t kScaleEvaluations = 20, kUnseenEvaluations = 1000;

}  // namespace

bool OutputScales::applies(const Constraint& constraint, std::size_t component) {
  const Limits& limits = constraint.limits[component];
  const auto telling = [](double limit) { return limit != 0.0 && !std::isinf(limit); };
  return constraint.function == nullptr && constraint.told() && !telling(limits.low) &&
         !telling(limits.high) && (limits.low == 0.0 || limits.high == 0.0);
}

bool OutputScales::learning(std::uint64_t evaluations) const {
  const std::vector<double>& weights = setup_.identity.constraint_weights;
  if (evaluations >= kUnseenEvaluations || weights.empty()) return false;
  const double* weight = weights.data();
  for (const Constraint& constraint : request_.constraints) {
    for (std::size_t i = 0; i < constraint.limits.size(); ++i, ++weight) {
      const bool open =
          *weight == kUnseenWeight || (*weight > 1.0 && evaluations < kScaleEvaluations);
      if (open && applies(constraint, i)) return true;
    }
  }
  return false;
}

std::vector<double> OutputScales::sizes(const Batch& batch, std::size_t first,
                                        std::size_t end) const {
  const Components& components = state_.components;
  std::vector<double> sizes(setup_.identity.constraint_weights.size());
  std::size_t declared = 0;
  for (std::size_t place = 0; place < request_.constraints.size(); ++place) {
    const Constraint& constraint = request_.constraints[place];
    const std::size_t begin = components.first_column(place);
    for (std::size_t column = begin; column < components.end_column(place); ++column) {
      const std::size_t i = constraint.open_ended ? 0 : column - begin;
      for (std::size_t row = first; applies(constraint, i) && row < end; ++row) {
        const double size = std::fabs(batch.evaluations()[row].outputs[column]);
        if (batch.done(row) && size < kInfinity)
          sizes[declared + i] = std::max(sizes[declared + i], size);
      }
    }
    declared += constraint.limits.size();
  }
  return sizes;
}

// Returns whether any score has changed.
bool OutputScales::reweigh(const std::vector<double>& sizes, Batch& batch) {
  SearchProblem& problem = setup_.settings.problem;
  std::vector<double>& weights = setup_.identity.constraint_weights;
  bool changed = false;
  for (std::size_t at = 0; at < sizes.size(); ++at) {
    if (sizes[at] == 0.0) continue;
    const double weight = weight_of_scale(sizes[at]);
    if (weights[at] != kUnseenWeight && weight >= weights[at]) continue;
    changed = changed || weight != std::max(weights[at], 1.0);
    weights[at] = weight;
  }
  if (!changed) return false;

  Incumbent& best = state_.progress.incumbent;
  const bool has_best = best.outputs.size() == problem.constraints.size();
  const auto restate = [&](auto violation_of) {
    for (std::size_t row = 0; row < batch.share().count; ++row) {
      if (!batch.done(row)) continue;
      const Evaluation evaluation = batch.evaluations()[row];
      batch.set_violation(row, violation_of(evaluation.score.violation, evaluation.outputs));
    }
    double& violation = best.best.score.violation;
    if (has_best) violation = violation_of(violation, best.outputs.data());
  };
  restate([&](double was, const double* outputs) { return own_violation(problem, was, outputs); });
  apply_weights(request_.constraints, weights, problem);
  state_.components.lay_out();
  restate([&](double own, const double* outputs) {
    return std::max(own, weighted_violation(problem, outputs));
  });
  return true;
}

void OutputScales::learn_from_known(Batch& known) {
  if (learning(0)) reweigh(sizes(known, 0, known.share().count), known);
}

void OutputScales::learn_from_batch() {
  Batch& batch = state_.batch;
  std::vector<double> largest = sizes(batch, 0, batch.share().count);
  Ranks& ranks = state_.run.ranks;
  std::vector<double> all = largest;
  ranks.collect(all);
  ranks.share(0, all);
  for (std::size_t at = 0; at < all.size(); ++at) {
    largest[at % largest.size()] = std::max(largest[at % largest.size()], all[at]);
  }
  if (!reweigh(largest, batch)) return;
  std::vector<double> point(state_.run.settings.dim());
  for (std::size_t row = 0; row < batch.share().count; ++row) {
    if (!batch.done(row) || batch.reused(row)) continue;
    state_.nominate(state_.progress, {batch.evaluations()[row].score, state_.id_of(row)}, row,
                    point);
  }
}

void OutputScales::learn_from_trial(std::size_t slot) {
  reweigh(sizes(state_.batch, slot, slot + 1), state_.batch);
}

}  // namespace pyopso
