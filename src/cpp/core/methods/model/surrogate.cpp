#include "core/methods/model/surrogate.hpp"

#include <utility>

namespace pyopso::model {
namespace {

// Enough for each parameter to cross its range.
constexpr int kLearningSteps = 30;

SearchProblem problem_on(std::vector<Axis> axes) {
  SearchProblem problem;
  problem.axes = std::move(axes);
  return problem;
}

}  // namespace

Surrogate::Surrogate(std::vector<Axis> axes, const Vector& points, const Vector& values)
    : problem_(problem_on(std::move(axes))), archive_(problem_) {
  for (std::size_t i = 0; i < values.size(); ++i) {
    archive_.samples.emplace_back().x =
        archive_.space.coordinates_of(&points[i * problem_.axes.size()]);
    archive_.finish(i, {values[i], 0.0}, {});
    if (std::isfinite(values[i])) members_.push_back(i);
  }
  assert(!members_.empty() && archive_.dim() != 0);
  KernelParameters parameters(&archive_);
  model_.emplace(archive_, Group{Group::kObjective}, members_, Indices{}, parameters,
                 kLearningSteps);
}

Vector Surrogate::predict(const Vector& points) const {
  const std::size_t whole = problem_.axes.size();
  Vector values;
  std::vector<Vector> some;
  for (std::size_t at = 0; at < points.size(); at += whole) {
    some.push_back(archive_.space.coordinates_of(&points[at]));
    if (some.size() < kPanelWidth && at + whole < points.size()) continue;
    Panel means;
    model_->predict(some, means, nullptr);
    for (std::size_t c = 0; c < some.size(); ++c) {
      values.push_back(model_->responses()[0].warp.value_of(means[0][c]));
    }
    some.clear();
  }
  return values;
}

Vector Surrogate::held_out() const {
  const Warp& warp = model_->responses()[0].warp;
  const Vector errors = model_->held_out_errors();
  Vector values(archive_.size(), kNaN);
  for (std::size_t m = 0; m < members_.size(); ++m) {
    values[members_[m]] = warp.value_of(warp(archive_[members_[m]].score.value) - errors[m]);
  }
  return values;
}

}  // namespace pyopso::model
