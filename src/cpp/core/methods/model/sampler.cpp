#include "core/methods/model/sampler.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"
#include "core/methods/population/constrained.hpp"

namespace pyopso::model {
namespace {

constexpr int kRepairAttempts = 20;

std::uint64_t model_key(std::uint64_t seed, std::uint64_t number) {
  return branch(step_key(seed, Purpose::kScatter, number), kNobody);
}

}  // namespace

Sampler::Sampler(const SearchProblem& problem, std::size_t parallel, const KnownPoints& earlier)
    : problem_(problem),
      parallel_(parallel),
      archive_(problem),
      local_(archive_),
      global_(archive_) {
  adopt(earlier);
  adopt(problem.known);
  const std::size_t whole = problem.axes.size();
  const auto dim = static_cast<double>(archive_.dim());
  const double share = mixed() ? kMixedDesignShare : 0.0;
  const auto usual = static_cast<std::size_t>(std::max(
      dim + 1.0,
      std::min(share * static_cast<double>(problem.evaluations), kMostDesignPerVariable * dim)));
  // Known points and x0 take the place of random ones. A point that is both counts once.
  const std::size_t starts = problem.x0.size() / whole;
  std::size_t given = archive_.size();
  for (std::size_t row = 0; row < starts; ++row) {
    if (!archive_.contains(archive_.space.coordinates_of(&problem.x0[row * whole]))) ++given;
  }
  design_ = starts + std::max({usual, parallel, given}) - given;
}

void Sampler::adopt(const KnownPoints& known, std::size_t first) {
  const std::size_t whole = problem_.axes.size();
  const std::size_t rows = known.values.size();
  const std::size_t width = rows == 0 ? 0 : known.outputs.size() / rows;
  for (std::size_t row = first; row < rows && static_cast<double>(archive_.size()) < kMostKnown;
       ++row) {
    Sample sample;
    sample.x = archive_.space.coordinates_of(&known.points[row * whole]);
    if (archive_.contains(sample.x)) continue;
    archive_.samples.push_back(std::move(sample));
    const double* outputs = known.outputs.data() + row * width;
    archive_.finish(archive_.size() - 1, {known.values[row], known.violations[row]},
                    Vector(outputs, outputs + width));
  }
}

// After x0 comes a point near the middle, which is nearest to the most places, and then a Latin
// hypercube.
Vector Sampler::design_point(std::size_t number, Draws& draws) const {
  const std::size_t whole = problem_.axes.size();
  const std::size_t given = problem_.x0.size() / whole;
  if (number < given) return archive_.space.coordinates_of(&problem_.x0[number * whole]);
  Vector x(archive_.dim());
  for (std::size_t k = 0; k < x.size(); ++k) {
    const Axis& axis = archive_.space.axes[k];
    double unit = draws.unit();
    const std::size_t first = std::max<std::size_t>(given, 1);
    if (number == 0) {
      unit = 0.5 + kFirstPointSpread * (unit - 0.5);
    } else if (problem_.latin_hypercube) {
      const std::uint64_t key = branch(model_key(problem_.seed, kNobody), k);
      unit = (shuffled<double>(number - first, design_ - first, key) + unit) /
             static_cast<double>(design_ - first);
    }
    x[k] = within_start(unit, axis);
  }
  return x;
}

// A random point or, if that has been tried, the next one in the order of an odometer.
std::optional<Sample> Sampler::untried(Draws& draws) const {
  Sample sample;
  for (const Axis& axis : archive_.space.axes) sample.x.push_back(within_start(draws.unit(), axis));
  sample.x = archive_.admitted(std::move(sample.x));
  for (std::size_t tries = 0; tries <= archive_.size(); ++tries) {
    if (!archive_.contains(sample.x)) return sample;
    for (std::size_t k = 0; k < archive_.dim(); ++k) {
      const Axis& axis = archive_.space.axes[k];
      double& value = sample.x[k];
      const double next = axis.integral ? value + 1.0 : std::nextafter(value, kInfinity);
      value = next <= axis.high ? next : settle(axis.low, axis);
      if (next <= axis.high) break;
    }
  }
  return std::nullopt;
}

double Sampler::global_share() const {
  const double base = mixed() ? kMixedGlobalShare : kGlobalShare;
  const double global = base * (1.0 + kSuccessWeight * global_success_);
  return global / (global + (1.0 - base) * (1.0 + kSuccessWeight * local_success_));
}

// Starts the local search from the best sample that has no better one nearby, as in Rinnooy Kan and
// Timmer, "Stochastic global optimization methods part II: multi level methods".
void Sampler::restart() {
  const Indices ranked = archive_.ranked();
  for (std::size_t rank = 0; rank < ranked.size(); ++rank) {
    Sample& sample = archive_.samples[ranked[rank]];
    if (std::isnan(archive_.objective(sample)) || archive_.breaks_hidden_constraint(sample))
      continue;
    if (sample.started || sample.local()) continue;
    const bool beside_better = std::any_of(ranked.data(), ranked.data() + rank, [&](std::size_t i) {
      return archive_.distance(sample.x, archive_[i].x) < kRestartDistance;
    });
    if (beside_better) continue;
    sample.started = true;
    began_ = true;
    local_.start(ranked[rank]);
    break;
  }
  idle_ = 0;
}

std::optional<Sample> Sampler::step(Draws& draws, double left) {
  const double patience =
      (mixed() ? kMixedRestartSteps : kRestartSteps) * static_cast<double>(archive_.dim());
  if (!local_.active() && (!began_ || static_cast<double>(idle_) >= patience)) restart();
  if (local_.active()) {
    global_credit_ += global_share();
    if (global_credit_ >= 1.0) {
      global_credit_ -= 1.0;
    } else if (std::optional<Sample> sample = local_.propose(draws, left <= kFinalSteps)) {
      return sample;
    }
  }
  if (!local_.active()) ++idle_;
  return global_.propose(draws);
}

std::optional<std::size_t> Sampler::propose(double left, std::size_t parallel) {
  parallel_ = parallel;
  Draws draws(model_key(problem_.seed, archive_.size()));
  std::optional<Sample> sample;
  while (!sample && designing()) {
    Vector x = archive_.admitted(design_point(designed_++, draws));
    if (!archive_.contains(x)) sample.emplace().x = std::move(x);
  }
  if (!sample && archive_.best() != kNobody) sample = step(draws, left);
  if (!sample) sample = untried(draws);
  if (!sample) return std::nullopt;
  // A repair may lead back to a point that has been tried.
  for (int attempt = 1;; ++attempt) {
    search::repair_coordinates(problem_, archive_.space, nullptr, sample->x.data(), nullptr);
    if (!problem_.keeps_feasible || !archive_.contains(sample->x)) break;
    sample = attempt < kRepairAttempts ? untried(draws) : std::nullopt;
    if (!sample) return std::nullopt;
  }
  archive_.samples.push_back(std::move(*sample));
  return archive_.size() - 1;
}

void Sampler::accept(std::size_t index, const Evaluation& evaluation, std::size_t outputs) {
  const bool best = archive_.finish(index, evaluation.score,
                                    Vector(evaluation.outputs, evaluation.outputs + outputs));
  Sample& sample = archive_.samples[index];
  if (sample.origin != Origin::kDesign) {
    double& success = sample.local() ? local_success_ : global_success_;
    success = kSuccessMemory * success + (best ? 1.0 - kSuccessMemory : 0.0);
  }
  if (local_.awaits(index)) {
    local_.update(index, parallel_);
  } else if (best && began_ && !std::isnan(archive_.objective(sample))) {
    sample.started = true;
    local_.move_to(index);
    idle_ = 0;
  }
}

void Sampler::serialize(Serializer& serializer) {
  serializer(archive_, local_, global_, parallel_, design_, designed_, global_credit_,
             local_success_, global_success_, idle_, began_);
  Serializer::require(parallel_ > 0 && designed_ <= design_ && design_ <= 1U << 24, "design");
}

}  // namespace pyopso::model
