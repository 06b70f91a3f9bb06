#include "core/methods/model/frame.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"
#include "core/numerics/eigen.hpp"

namespace pyopso::model {
namespace {

bool is_shape(const Vector& matrix) {
  return std::all_of(matrix.begin(), matrix.end(), [](double x) { return std::fabs(x) < 1e100; });
}

// A diagonal has no vectors.
Eigensystem eigensystem_of(const Vector& matrix, std::size_t dim) {
  return matrix.size() == dim ? Eigensystem{matrix, {}} : symmetric_eigen(matrix, dim);
}

// The sum of values[p] v_p v_p' over the rows v_p.
Vector compose(const Eigensystem& system) {
  const auto& [values, rows] = system;
  if (rows.empty()) return values;
  const std::size_t dim = values.size();
  Vector matrix(dim * dim, 0.0);
  for (std::size_t p = 0; p < dim; ++p) {
    for (std::size_t k = 0; k < dim; ++k) {
      for (std::size_t j = 0; j < dim; ++j) {
        matrix[k * dim + j] += values[p] * (rows[p * dim + k] * rows[p * dim + j]);
      }
    }
  }
  return matrix;
}

// Keeps the values within a ratio of the largest, and makes their product 1.
void normalize(Vector& values, double ratio) {
  const double most = std::max(largest(values.data(), values.size()), 1e-300);
  double log_product = 0.0;
  for (double& value : values) {
    value = std::max(value / most, 1.0 / ratio);
    log_product += logarithm(value);
  }
  const double mean = exponential(log_product / static_cast<double>(values.size()));
  for (double& value : values) value /= mean;
}

}  // namespace

Vector times(const Vector& matrix, const Vector& vector) {
  const std::size_t dim = vector.size();
  Vector product(dim);
  for (std::size_t k = 0; k < dim; ++k) {
    product[k] =
        matrix.size() == dim ? matrix[k] * vector[k] : dot(&matrix[k * dim], vector.data(), dim);
  }
  return product;
}

Vector made_convex(const Vector& hessian, std::size_t dim) {
  Eigensystem system = eigensystem_of(hessian, dim);
  const double floor = 1e-6 * largest(system.values.data(), dim) + 1e-12;
  for (double& value : system.values) value = std::max(value, 0.0) + floor;
  return compose(system);
}

bool Frame::holds(const Vector& x) const {
  if (dim() == x.size()) return true;
  Vector held = x;
  for (const std::size_t at : moving) held[at] = origin[at];
  return held == origin;
}

Vector Frame::coordinates(const Archive& archive, const Vector& x) const {
  Vector moves(dim());
  for (std::size_t k = 0; k < dim(); ++k) {
    const std::size_t at = moving[k];
    moves[k] = clamp((x[at] - origin[at]) / archive.space.axes[at].range, -1e15, 1e15);
  }
  return times(inverse, moves);
}

Vector Frame::point(const Archive& archive, const Vector& z) const {
  const Vector moves = times(axes, z);
  // A step to a bound misses it by its rounding.
  const double rounding = 1e-11 * largest(moves.data(), dim());
  Vector x = origin;
  for (std::size_t k = 0; k < dim(); ++k) {
    const Axis& axis = archive.space.axes[moving[k]];
    double& value = x[moving[k]];
    const Limits reach = archive.reach(moving[k], value);
    value += moves[k] * axis.range;
    if (value - reach.low < rounding * axis.range) value = reach.low;
    if (reach.high - value < rounding * axis.range) value = reach.high;
  }
  return archive.admitted(std::move(x));
}

void Frame::stretch(double factor) {
  for (double& entry : axes) entry *= factor;
  for (double& entry : inverse) entry /= factor;
}

Shape::Shape(std::size_t dim)
    : dim_(dim), matrix_(dim <= kMostTurned ? scaled_identity(dim, 1.0) : Vector(dim, 1.0)) {}

Frame Shape::frame(const Archive& archive, Indices moving, Vector origin) const {
  const std::size_t dim = moving.size();
  Vector part;
  for (const std::size_t k : moving) {
    if (!turns()) part.push_back(matrix_[k]);
    for (std::size_t j = 0; turns() && j < dim; ++j) part.push_back(matrix_[k * dim_ + moving[j]]);
  }
  Eigensystem system = eigensystem_of(part, dim);
  normalize(system.values,
            archive.problem.constraints.empty() ? kShapeLimit : kConstrainedShapeLimit);
  Frame frame{std::move(moving), std::move(origin), part, part};
  for (std::size_t p = 0; p < dim; ++p) {
    const double length = std::sqrt(system.values[p]);
    if (!frame.turned()) {
      frame.axes[p] = length;
      frame.inverse[p] = 1.0 / length;
    }
    for (std::size_t k = 0; frame.turned() && k < dim; ++k) {
      frame.axes[k * dim + p] = system.vectors[p * dim + k] * length;
      frame.inverse[p * dim + k] = system.vectors[p * dim + k] / length;
    }
  }
  return frame;
}

void Shape::adapt(const Frame& frame, double unit, const Vector& hessian, double damping,
                  double power) {
  const std::size_t dim = frame.dim();
  Eigensystem system = eigensystem_of(hessian, dim);
  for (double& value : system.values) value = std::fabs(value) + damping;
  normalize(system.values, kShapeStep);
  for (std::size_t p = 0; p < dim; ++p) {
    system.values[p] = exponential(-power * logarithm(system.values[p]));
    if (!frame.turned()) {
      system.values[p] *= square(frame.axes[p] / unit);
      continue;
    }
    double* row = &system.vectors[p * dim];
    const Vector moves = times(frame.axes, Vector(row, row + dim));
    for (std::size_t k = 0; k < dim; ++k) row[k] = moves[k] / unit;
  }
  const Vector part = compose(system);
  if (!is_shape(part)) return;
  if (!turns()) {
    for (std::size_t k = 0; k < dim; ++k) matrix_[frame.moving[k]] = part[k];
    return;
  }
  for (std::size_t at = 0; at < matrix_.size(); ++at) {
    if (at / dim_ != at % dim_) matrix_[at] = 0.0;
  }
  for (std::size_t k = 0; k < dim; ++k) {
    for (std::size_t j = 0; j < dim; ++j) {
      matrix_[frame.moving[k] * dim_ + frame.moving[j]] = part[k * dim + j];
    }
  }
}

bool Shape::fits(std::size_t dim) const {
  return dim_ == dim && matrix_.size() == Shape(dim).matrix_.size() && is_shape(matrix_);
}

}  // namespace pyopso::model
