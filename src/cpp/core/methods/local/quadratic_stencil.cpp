#include "core/methods/local/quadratic_stencil.hpp"

#include <cmath>

namespace pyopso::search {

QuadraticStencil::QuadraticStencil(const Subspace& subspace, const Vector& directions,
                                   const Vector& steps, Vector x)
    : subspace_(subspace),
      directions_(directions),
      steps_(steps),
      dim_(subspace.size()),
      centre_(std::move(x)) {
  for (std::size_t k = 0; k < dim_; ++k) {
    double reach = 0.0;
    for (std::size_t i = 0; i < dim_; ++i)
      reach = std::max(reach, std::fabs(steps[i] * directions[i * dim_ + k]));
    const Axis& axis = subspace.axes[k];
    double& at = centre_[subspace.places[k]];
    at = admit(clamp(at, axis.low + 2.0 * reach * axis.range, axis.high - 2.0 * reach * axis.range),
               axis);
  }
}

// Along direction i, and along j too unless that is the same.
void QuadraticStencil::append_step(std::size_t i, double sign, std::size_t j,
                                   Vector& points) const {
  points.insert(points.end(), centre_.begin(), centre_.end());
  move_by(subspace_, &points[points.size() - centre_.size()], [&](std::size_t k) {
    return sign * steps_[i] * directions_[i * dim_ + k] +
           (j != i ? steps_[j] * directions_[j * dim_ + k] : 0.0);
  });
}

void QuadraticStencil::append_to(Vector& points) const {
  for (std::size_t i = 0; i < dim_; ++i) {
    append_step(i, 1.0, i, points);
    append_step(i, -1.0, i, points);
  }
  for (std::size_t i = 0; i < dim_; ++i) {
    for (std::size_t j = 0; j < i; ++j) append_step(i, 1.0, j, points);
  }
}

bool QuadraticStencil::read(const Vector& centre, const Evaluations& others,
                            CurvedIterate& iterate) const {
  const std::size_t size = dim_ * dim_;
  iterate.jacobian.assign(centre.size() * dim_, 0.0);
  iterate.hessians.assign(centre.size() * size, 0.0);
  const Vector offset = step_between(subspace_, centre_, iterate.x);
  Vector along(size), half(size);
  for (std::size_t n = 0; n < centre.size(); ++n) {
    const auto rise = [&](std::size_t row) {
      return (n == 0 ? others.values[row] : others.outputs[row * others.width + n - 1]) - centre[n];
    };
    double* slopes = &iterate.jacobian[n * dim_];
    double* hessian = &iterate.hessians[n * size];
    for (std::size_t i = 0, pair = 2 * dim_; i < dim_; ++i) {
      add_scaled(slopes, 0.5 * (rise(2 * i) - rise(2 * i + 1)) / steps_[i], &directions_[i * dim_],
                 dim_);
      along[i * dim_ + i] = (rise(2 * i) + rise(2 * i + 1)) / steps_[i] / steps_[i];
      for (std::size_t j = 0; j < i; ++j, ++pair)
        along[i * dim_ + j] = along[j * dim_ + i] =
            (rise(pair) - rise(2 * i) - rise(2 * j)) / steps_[i] / steps_[j];
    }
    // H = D' A D, where A has the curvatures along the directions D.
    std::fill(half.begin(), half.end(), 0.0);
    for (std::size_t at = 0; at < size; ++at)
      add_scaled(&half[at / dim_ * dim_], along[at], &directions_[at % dim_ * dim_], dim_);
    for (std::size_t at = 0; at < size; ++at)
      add_scaled(hessian + at % dim_ * dim_, directions_[at], &half[at / dim_ * dim_], dim_);
    for (std::size_t k = 0; k < dim_; ++k)
      slopes[k] += dot(hessian + k * dim_, offset.data(), dim_);
  }
  const auto finite = [](const Vector& numbers) {
    return std::all_of(numbers.begin(), numbers.end(),
                       [](double one) { return std::fabs(one) < kFarthest; });
  };
  return finite(iterate.jacobian) && finite(iterate.hessians);
}

}  // namespace pyopso::search
