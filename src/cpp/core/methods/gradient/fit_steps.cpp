#include "core/methods/gradient/fit_steps.hpp"

#include <algorithm>
#include <cmath>

#include "core/methods/local/linearised.hpp"

namespace pyopso::search {
namespace {

// A column's scale falls by no more than this in a step, so that a variable whose effect fades
// does not run away.
constexpr double kScaleMemory = 0.3;
// A step leaves this share of the way to a bound, since a model often loses all slope there. Only
// one that pushes against it so many times in a row may reach it.
constexpr double kShareLeft = 0.1;
constexpr std::size_t kPushesToReach = 3;

}  // namespace

FitSteps::FitSteps(const SearchProblem& problem, const Subspace& subspace, const Iterate& iterate,
                   const Linearization& at)
    : problem_(problem),
      subspace_(subspace),
      iterate_(iterate),
      at_(at),
      dim_(subspace.size()),
      scales_(dim_, 0.0),
      pushes_(dim_, 0) {}

void FitSteps::rescale(const Vector& norms) {
  // Crossing a variable's whole range counts for something even where it has no slope.
  const double least = std::max(1e-3 * std::sqrt(iterate_.outputs[0]), 1e-150);
  for (std::size_t k = 0; k < dim_; ++k)
    scales_[k] = std::max({norms[k], kScaleMemory * scales_[k], least});
}

void FitSteps::make_model() {
  penalties_.resize(problem_.constraints.size(), 0.0);
  model_ =
      std::make_unique<GaussNewton>(at_, problem_.loss.value_or(Loss{}), scales_, least_weight_);
}

std::vector<Limits> FitSteps::room() const {
  std::vector<Limits> room = room_around(subspace_, iterate_.x);
  for (std::size_t k = 0; problem_.constraints.empty() && k < dim_; ++k) {
    const double share = pushes_[k] < kPushesToReach ? 1.0 - kShareLeft : 1.0;
    room[k] = {share * room[k].low, share * room[k].high};
  }
  return room;
}

double FitSteps::relief(const Vector& outputs) const {
  double fall = 0.0;
  for (std::size_t j = 0; j < penalties_.size(); ++j) {
    const Limits& limits = problem_.constraints[j];
    fall +=
        penalties_[j] * (excess(iterate_.outputs[j + 1], limits) - excess(outputs[j + 1], limits));
  }
  return fall;
}

Vector FitSteps::along(Vector outputs, double times, const Vector& step) const {
  for (std::size_t j = 1; j < outputs.size(); ++j)
    outputs[j] += times * dot(&iterate_.jacobian[j * dim_], step.data(), dim_);
  return outputs;
}

std::optional<Vector> FitSteps::solve(const Vector& target, Vector outputs, double damping,
                                      bool weighs) {
  if (problem_.constraints.empty()) return model_->step(target, damping, room());
  for (std::size_t j = 0; j < penalties_.size(); ++j) {
    const Limits& limits = problem_.constraints[j];
    const double now = iterate_.outputs[j + 1];
    const double inside = std::clamp(now, limits.low, limits.high);
    outputs[j + 1] = reach == 0.0 ? (outputs[j + 1] - now) + inside
                                  : outputs[j + 1] - (1.0 - reach) * (now - inside);
    if (std::isnan(outputs[j + 1])) return std::nullopt;
  }
  const double unit = square(largest(scales_.data(), dim_));
  QuadraticProgram program = model_->program(target, damping, unit);
  program.bounds = room();
  add_constraints(program, problem_, iterate_, outputs);
  const QuadraticSolution solution = solve_active_set(program);
  if (!solution.solved) return std::nullopt;
  for (std::size_t j = 0; weighs && j < penalties_.size(); ++j) {
    const double slope = norm(&iterate_.jacobian[(j + 1) * dim_], dim_);
    const double least =
        slope > 0.0 ? 3.0 * unit * std::fabs(solution.multipliers[j]) / slope : 0.0;
    penalties_[j] = std::max(least, 0.5 * (penalties_[j] + least));
  }
  return solution.x;
}

std::optional<Vector> FitSteps::corrected(const Vector& step, const Vector& target,
                                          const Vector& outputs, double damping) {
  std::optional<Vector> other = solve(target, outputs, damping);
  if (!other) return std::nullopt;
  Vector change = *other;
  add_scaled(change.data(), -1.0, step.data(), dim_);
  const double share = model_->length(change) / model_->length(step);
  return share > 0.0 && share < 0.75 ? other : std::nullopt;
}

void FitSteps::take(const Vector& step, double gain) {
  const std::vector<Limits> edges = room();
  for (std::size_t k = 0; k < dim_; ++k) {
    const bool pushed = step[k] <= 0.999 * edges[k].low || step[k] >= 0.999 * edges[k].high;
    pushes_[k] = pushed ? pushes_[k] + 1 : 0;
  }
  reach = std::min(1.0, 2.0 * reach);
  // Reweighting alone is safe but converges slowly, so it gives way as the gains get small.
  least_weight_ = gain > 0.01 * iterate_.outputs[0] ? 1.0 : std::max(0.3 * least_weight_, 0.01);
}

void FitSteps::serialize(Serializer& serializer) {
  serializer(scales_, penalties_, pushes_, reach, least_weight_);
  Serializer::require(scales_.size() == dim_ && pushes_.size() == dim_ &&
                          penalties_.size() <= problem_.constraints.size(),
                      "steps");
}

}  // namespace pyopso::search
