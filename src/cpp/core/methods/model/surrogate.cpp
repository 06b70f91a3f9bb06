#include "core/methods/model/surrogate.hpp"

#include <cmath>
#include <utility>

namespace pyopso::model {
namespace {

// The parameters are learnt from two starts, since the warp that suits the first step tends to
// stay: from the search's own start, an exact quadratic is often given a logarithm and missed.
constexpr double kDominantTrend = 10;
constexpr int kSmoothSteps = 10;
constexpr int kRoughSteps = 20;
// The rough start is tried if the smooth one misses by this share of the values' spread, and if
// the points are dense enough in so few variables to show more than a trend.
constexpr double kCloseEnough = 0.02;
constexpr std::size_t kMostRoughVariables = 20;

SearchProblem problem_on(std::vector<Axis> axes) {
  SearchProblem problem;
  problem.axes = std::move(axes);
  return problem;
}

}  // namespace

Surrogate::Surrogate(std::vector<Axis> axes, const Vector& points, const Vector& values)
    : problem_(problem_on(std::move(axes))), archive_(problem_) {
  for (std::size_t i = 0; i < values.size(); ++i) {
    archive_.samples.push_back(archive_.sample_of(&points[i * problem_.axes.size()]));
    archive_.finish(i, {values[i], 0.0}, {});
    if (std::isfinite(values[i])) members_.push_back(i);
  }
  assert(!members_.empty() && archive_.dim() != 0);
  const auto learn = [&](KernelParameters& parameters, int steps) {
    model_ = std::make_unique<GlobalModel>(archive_, Group{Group::kObjective}, members_, Indices{},
                                           parameters, steps);
    const Vector predicted = held_out();
    double missed = 0.0;
    for (const std::size_t i : members_) missed += std::fabs(predicted[i] - values[i]);
    return std::isnan(missed) ? kInfinity : missed;
  };
  KernelParameters smooth(&archive_);
  // The weights of the trends lie between those of the variables and the noise.
  for (std::size_t p = 2 * archive_.dim(); p + 1 < smooth.logs.size(); ++p) {
    smooth.logs[p] = kDominantTrend;
  }
  const double missed = learn(smooth, kSmoothSteps);
  double spread = 0.0;
  for (const std::size_t i : members_) spread += std::fabs(values[i] - values[members_[0]]);
  if (missed <= kCloseEnough * spread || archive_.dim() > kMostRoughVariables) return;
  KernelParameters rough(&archive_);
  if (learn(rough, kRoughSteps) > missed) learn(smooth, 0);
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
  const Vector errors = model_->regression().held_out_errors()[0];
  Vector values(archive_.size(), kNaN);
  for (std::size_t m = 0; m < members_.size(); ++m) {
    values[members_[m]] = warp.value_of(warp(archive_[members_[m]].score.value) - errors[m]);
  }
  return values;
}

}  // namespace pyopso::model
