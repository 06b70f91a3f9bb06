// The ellipsoid of a trust region, and the coordinates in which it is a ball. With few variables it
// turns freely. With many, there are never enough points to learn that from, and each matrix here
// is only its diagonal.
#pragma once

#include "core/methods/model/archive.hpp"

namespace pyopso::model {

// The product of a vector and a square matrix, which may be given as its diagonal.
Vector times(const Vector& matrix, const Vector& vector);

// The coordinates z of one fit.
struct Frame {
  // The variables that move.
  Indices moving;
  // The point z = 0.
  Vector origin;
  // Row k of `axes` times z is the move of variable moving[k], as a share of its range. The other
  // is its inverse.
  Vector axes, inverse;

  [[nodiscard]] std::size_t dim() const { return moving.size(); }
  [[nodiscard]] bool turned() const { return axes.size() != dim(); }
  // Whether the point agrees with the origin in the variables that do not move.
  [[nodiscard]] bool holds(const Vector& x) const;
  [[nodiscard]] Vector coordinates(const Archive& archive, const Vector& x) const;
  // Inside the bounds, and settled.
  [[nodiscard]] Vector point(const Archive& archive, const Vector& z) const;
  // Makes a unit of z this many times as long.
  void stretch(double factor);
};

// The ellipsoid is u' inverse(shape) u <= radius^2, for moves u as shares of the ranges.
class Shape {
 public:
  explicit Shape(std::size_t dim = 0);

  // How far variable k reaches in an ellipsoid of radius 1.
  [[nodiscard]] double reach(std::size_t k) const {
    return std::sqrt(matrix_[turns() ? k * dim_ + k : k]);
  }
  [[nodiscard]] Frame frame(const Archive& archive, Indices moving, Vector origin) const;
  // Takes this power of the Hessian out of the frame, whose axes have been stretched by `unit`.
  // Curvature counts for little beside the damping, since the slope then decides the step.
  void adapt(const Frame& frame, double unit, const Vector& hessian, double damping, double power);
  [[nodiscard]] bool fits(std::size_t dim) const;
  void serialize(Serializer& serializer) { serializer(dim_, matrix_); }

 private:
  [[nodiscard]] bool turns() const { return matrix_.size() != dim_; }

  std::size_t dim_;
  Vector matrix_;
};

// The nearest matrix, or diagonal, whose eigenvalues are clearly positive.
Vector made_convex(const Vector& hessian, std::size_t dim);

}  // namespace pyopso::model
