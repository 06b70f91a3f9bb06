#include "core/methods/model/archive.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"

namespace pyopso::model {
namespace {

bool spans_a_factor(const Axis& axis) {
  return !axis.integral && axis.low > 1e-100 && axis.high < 1e100 &&
         axis.high >= kLeastLogSpan * axis.low;
}

}  // namespace

bool Archive::has_two_scales() const {
  return std::any_of(space.axes.begin(), space.axes.end(), spans_a_factor);
}

void Archive::switch_scale() {
  logarithmic_ = !logarithmic_;
  for (Sample& sample : samples) sample.x = on_scale(sample.given);
}

Vector Archive::on_scale(Vector given) const {
  for (std::size_t k = 0; logarithmic_ && k < dim(); ++k) {
    const Axis& axis = space.axes[k];
    if (!spans_a_factor(axis) || given[k] == axis.high) continue;
    // A known point may lie below the bounds, where the scale goes on straight.
    const double ratio = given[k] / axis.low;
    const double share = (ratio > 1.0 ? logarithm(std::min(ratio, kFarthest)) : ratio - 1.0) /
                         logarithm(axis.high / axis.low);
    const double x = axis.low + share * (axis.high - axis.low);
    given[k] = given[k] < axis.high ? std::min(x, axis.high) : x;
  }
  return given;
}

Vector Archive::off_scale(Vector x) const {
  for (std::size_t k = 0; logarithmic_ && k < dim(); ++k) {
    const Axis& axis = space.axes[k];
    if (!spans_a_factor(axis) || x[k] == axis.high) continue;
    const double share = (x[k] - axis.low) / (axis.high - axis.low);
    x[k] = std::min(axis.low * exponential(share * logarithm(axis.high / axis.low)), axis.high);
  }
  return x;
}

Sample Archive::sample_of(const double* point) const {
  Sample sample;
  sample.given = space.coordinates_of(point);
  sample.x = on_scale(sample.given);
  return sample;
}

Vector Archive::admitted(Vector x) const {
  for (std::size_t k = 0; k < dim(); ++k) {
    const Axis& axis = space.axes[k];
    x[k] = settle(std::isnan(x[k]) ? axis.start_low : clamp(x[k], axis.low, axis.high), axis);
  }
  return x;
}

Vector Archive::random_point(Draws& draws) const {
  Vector x;
  x.reserve(dim());
  for (const Axis& axis : space.axes) x.push_back(within_start(draws.unit(), axis));
  return admitted(std::move(x));
}

Limits Archive::reach(std::size_t k, double from) const {
  const Axis& axis = space.axes[k];
  const auto towards = [&](double bound, Bound state) {
    return state == Bound::kFails ? from + kOpenBound * (bound - from) : settle(bound, axis);
  };
  return {towards(axis.low, bounds_[2 * k]), towards(axis.high, bounds_[2 * k + 1])};
}

std::size_t Archive::find(const Vector& x) const {
  for (std::size_t i = 0; i < size(); ++i) {
    if (samples[i].x == x) return i;
  }
  return kNobody;
}

double Archive::distance(const Vector& a, const Vector& b) const {
  double sum = 0.0;
  for (std::size_t k = 0; k < dim(); ++k) {
    const Axis& axis = space.axes[k];
    sum += square(axis.unordered && a[k] != b[k] ? 0.5 : (a[k] - b[k]) / axis.range);
  }
  return std::sqrt(sum / static_cast<double>(dim()));
}

Indices Archive::pending(std::size_t most) const {
  Indices latest;
  most = std::min(most, size() - finished_);
  for (std::size_t i = size(); latest.size() < most;) {
    if (samples[--i].pending) latest.push_back(i);
  }
  return {latest.rbegin(), latest.rend()};
}

Indices Archive::ranked() const {
  Indices order;
  for (std::size_t i = 0; i < size(); ++i) {
    if (!samples[i].pending && !samples[i].outside) order.push_back(i);
  }
  std::stable_sort(order.begin(), order.end(), [&](std::size_t a, std::size_t b) {
    return better(samples[a].score, samples[b].score, problem.constraint_tol);
  });
  return order;
}

bool Archive::has_outputs(const Sample& sample) const {
  return sample.outputs.size() == problem.constraints.size() &&
         std::all_of(sample.outputs.begin(), sample.outputs.end(),
                     [](double output) { return std::isfinite(output); });
}

double Archive::shown_violation(const Sample& sample) const {
  if (!has_outputs(sample)) return 0.0;
  double sum = 0.0;
  for (std::size_t j = 0; j < sample.outputs.size(); ++j) {
    sum += excess(sample.outputs[j], problem.constraints[j]);
  }
  return sum;
}

bool Archive::has_hidden_violation(const Sample& sample) const {
  return !sample.outside && !feasible(sample) && shown_violation(sample) == 0.0;
}

bool Archive::breaks_hidden_constraint(const Sample& sample) const {
  if (std::isnan(objective(sample))) return shown_violation(sample) == 0.0;
  return !seeks_feasibility_ && has_hidden_violation(sample);
}

double Archive::objective(const Sample& sample, std::size_t column) const {
  if (sample.pending || !std::isfinite(sample.score.value)) return kNaN;
  if (column != kNobody) {
    if (column >= sample.outputs.size() || !std::isfinite(sample.outputs[column])) return kNaN;
    return problem.constraints[column].direction < 0 ? -sample.outputs[column]
                                                     : sample.outputs[column];
  }
  if (!seeks_feasibility_) return sample.score.value;
  return sample.score.violation < kInfinity ? sample.score.violation : kNaN;
}

bool Archive::consider(std::size_t i) {
  const Sample& sample = samples[i];
  ++finished_;
  if (sample.outside) return false;
  const bool works = std::isfinite(sample.score.value) && sample.score.violation < kInfinity;
  for (std::size_t k = 0; k < dim(); ++k) {
    if (sample.x[k] != space.axes[k].low && sample.x[k] != space.axes[k].high) continue;
    Bound& bound = bounds_[2 * k + (sample.x[k] == space.axes[k].low ? 0 : 1)];
    bound = std::max(bound, works ? Bound::kWorks : Bound::kFails);
  }
  if (best_ != kNobody &&
      !precedes({samples[i].score, i}, {samples[best_].score, best_}, problem.constraint_tol)) {
    return false;
  }
  best_ = i;
  seeks_feasibility_ = has_hidden_violation(samples[i]);
  return true;
}

bool Archive::finish(std::size_t i, Score score, Vector outputs) {
  samples[i].pending = false;
  samples[i].score = score;
  // Whether a point that gave nothing has its constraints depends on where those were computed.
  if (std::isnan(score.value) && score.violation == kInfinity) outputs.assign(outputs.size(), kNaN);
  samples[i].outputs = std::move(outputs);
  return consider(i);
}

void Archive::serialize(Serializer& serializer) {
  serializer(samples, disagrees, logarithmic_);
  if (!serializer.loading()) return;
  bounds_.assign(bounds_.size(), Bound::kUntried);
  best_ = kNobody;
  finished_ = 0;
  seeks_feasibility_ = false;
  for (std::size_t i = 0; i < size(); ++i) {
    Sample& sample = samples[i];
    Serializer::require(
        sample.given.size() == dim() &&
            (sample.outside ? !sample.pending : admitted(sample.given) == sample.given) &&
            sample.origin <= Origin::kLocalSample && sample.score.violation >= 0.0 &&
            sample.length >= 0.0,
        "sample");
    sample.x = on_scale(sample.given);
    if (!sample.pending) consider(i);
  }
}

}  // namespace pyopso::model
