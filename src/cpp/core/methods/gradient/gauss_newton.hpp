// The linear model of a fit's residuals, and its damped steps.
//
// Steps come from the normal equations, which cost a fraction of a QR factorisation. Their rounding
// errors square the Jacobian's condition number, so where that is large and the damping does not
// cover it, the factor comes from a QR factorisation instead: the semi-normal equations of Björck,
// "Stability analysis of the method of seminormal equations for linear least squares problems".
#pragma once

#include <optional>

#include "core/numerics/kernels.hpp"
#include "core/numerics/quadratic_program.hpp"
#include "core/problem/findings.hpp"
#include "core/problem/loss.hpp"

namespace pyopso::search {

using namespace numerics;

// What the slopes make of the residuals over a step, which is in units of the ranges.
Vector change_over(const Linearization& at, const Vector& step);

class GaussNewton {
 public:
  // Keeps a reference to `at`. Damping weighs each variable by its entry in `scales`, which are
  // positive. A robust loss weighs a residual by its curvature, as in Triggs et al., "Bundle
  // adjustment: a modern synthesis", but by no less than `least_weight` times its slope.
  GaussNewton(const Linearization& at, const Loss& loss, Vector scales, double least_weight);

  // Half the gradient of the cost along the scaled variables, as the steps below take it.
  [[nodiscard]] const Vector& target() const { return target_; }
  // Follows a change of the residuals in `at` that leaves its slopes and their weights alone.
  void aim_again();
  // The target with what the model missed of the residuals after `step` added: the second-order
  // correction of Transtrum and Sethna, "Improvements to the Levenberg-Marquardt algorithm for
  // nonlinear least-squares minimization".
  [[nodiscard]] Vector corrected_target(const Vector& step, const Vector& residuals) const;

  // The damped step. A variable that would leave its room is held at the edge.
  [[nodiscard]] Vector step(const Vector& target, double damping,
                            const std::vector<Limits>& room) const;
  // The same as a program to add constraints to. Its objective is half the cost over `unit`.
  [[nodiscard]] QuadraticProgram program(const Vector& target, double damping, double unit) const;
  // The fall in cost that the model expects of a step that had this damping.
  [[nodiscard]] double gain(const Vector& step, double damping) const;
  // A step's length as the damping weighs it.
  [[nodiscard]] double length(const Vector& step) const;

  // The least share of any column's squared length that those before it cannot make up for.
  [[nodiscard]] double independence() const;
  // An R whose R'R is J'J of the scaled and weighted Jacobian, column by column.
  [[nodiscard]] const Vector& root() const;
  // For each variable, how far it can move in units of its range, with the others following, before
  // the cost rises by 1.
  [[nodiscard]] Vector spreads() const;

 private:
  [[nodiscard]] Vector along_columns(const Vector& numbers) const;
  [[nodiscard]] bool needs_root(double damping) const;
  [[nodiscard]] const std::optional<Vector>& plain_factor() const;
  [[nodiscard]] Vector times_root(const Vector& scaled) const;
  [[nodiscard]] Vector solve(const std::vector<std::size_t>& free, const Vector& right,
                             double damping) const;

  const Linearization& at_;
  const Kernels& fast_;
  Loss loss_;
  std::size_t dim_;
  // The weights are empty if all are 1.
  Vector scales_, weights_, gram_, target_;
  // These are made when first needed. The first is the Cholesky factor of `gram_`, if it has one.
  mutable std::optional<std::optional<Vector>> plain_factor_;
  mutable Vector root_;
};

}  // namespace pyopso::search
