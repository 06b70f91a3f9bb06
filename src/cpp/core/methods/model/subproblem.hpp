// The problem that gives a local step: minimise the model of the objective inside a ball, subject
// to the bounds and to the models of the constraints.
#pragma once

#include <optional>
#include <vector>

#include "core/methods/model/local_model.hpp"
#include "core/numerics/quadratic_program.hpp"

namespace pyopso::model {

// The models at one point. Response 0 is the objective, and the rest have limits.
struct Prediction {
  Vector z, values, gradients;
};

class Subproblem {
 public:
  // The first model is the objective's, and the ball lies around `center`. The other arguments
  // must outlive this. Hessians are whole or diagonal, as the frame is.
  Subproblem(const Archive& archive, const Frame& frame, const std::vector<LocalModel>& models,
             Vector center);

  [[nodiscard]] Prediction predict(const Vector& z, bool with_gradients = true) const;
  // The Hessian of the Lagrangian at the centre, averaged over this distance.
  [[nodiscard]] Vector curvature(double distance) const;
  // Sequential quadratic programming from `start`, with a first guess of the Hessian. The ball is
  // widened to hold that start. If it holds no feasible point, this goes towards one.
  Vector minimize(const Vector& start, Vector hessian, double radius);
  // The nearest point that meets the limits, as far as a few steps of this length can find it.
  [[nodiscard]] Vector project(Vector z, double radius) const;
  // The objective plus the penalties for the limits.
  [[nodiscard]] double merit(const Vector& values) const;
  // The same at up to 16 points, and with `deviations` the objective's as `LocalModel` gives them.
  [[nodiscard]] Strip merits(const std::vector<Vector>& points, Strip* deviations) const;
  // The standard deviation of one reading of the Lagrangian.
  [[nodiscard]] double noise() const;
  // Narrows each inequality by the doubt about it at z.
  void keep_margins(const Vector& z);
  // Holds the integers at their values in x.
  void fix_integers(const Vector& x);

  // One for each response after the objective, as of the last `minimize`.
  Vector multipliers, penalties;
  // What that added to the Hessian's diagonal to stay in the ball.
  double damping = 0.0;

 private:
  struct Step {
    Vector move, multipliers;
    double damping;
  };

  [[nodiscard]] QuadraticProgram linearize(const Prediction& at, double share) const;
  [[nodiscard]] std::optional<Step> step(const Prediction& at, const Vector& gradient,
                                         const Vector& hessian, const Vector& offset, double radius,
                                         double guess) const;
  [[nodiscard]] Vector lagrangian_gradient(const Prediction& at) const;

  const Archive& archive_;
  const Frame& frame_;
  const std::vector<LocalModel>& models_;
  std::size_t dim_;
  Vector center_;
  std::vector<Limits> limits_;
  // For each variable that moves, as shares of its range from the origin.
  std::vector<Limits> bounds_;
};

}  // namespace pyopso::model
