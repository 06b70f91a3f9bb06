// The damped steps of a fit, with the scaling of Moré, "The Levenberg-Marquardt algorithm:
// implementation and theory". Under constraints each is a quadratic program, and is judged by an
// exact penalty. Steps are in units of the ranges.
#pragma once

#include <memory>
#include <optional>

#include "core/methods/gradient/gauss_newton.hpp"
#include "core/methods/local/differences.hpp"

namespace pyopso::search {

class FitSteps {
 public:
  // Keeps references to all. `at` has the slopes for the iterate.
  FitSteps(const SearchProblem& problem, const Subspace& subspace, const Iterate& iterate,
           const Linearization& at);

  // Follows new slopes, whose columns have these lengths.
  void rescale(const Vector& norms);
  void make_model();
  // It must go before the slopes change.
  void drop_model() { model_.reset(); }
  [[nodiscard]] GaussNewton& model() const { return *model_; }
  [[nodiscard]] const Vector& scales() const { return scales_; }

  // The step for a target as `GaussNewton` has it, from these outputs, or none. It removes the
  // share `reach` of each violation. With `weighs` it sets the penalties.
  std::optional<Vector> solve(const Vector& target, Vector outputs, double damping,
                              bool weighs = false);
  // Another for a corrected target, unless that is too far from `step` to be a correction.
  std::optional<Vector> corrected(const Vector& step, const Vector& target, const Vector& outputs,
                                  double damping);
  // How far each variable may go.
  [[nodiscard]] std::vector<Limits> room() const;
  // The outputs plus so many times their linear change over a step.
  [[nodiscard]] Vector along(Vector outputs, double times, const Vector& step) const;
  // How much the penalty falls from the iterate to a point with these outputs.
  [[nodiscard]] double relief(const Vector& outputs) const;
  // What the model expects a step to gain, in cost and penalty.
  [[nodiscard]] double expected(const Vector& step, double damping) const {
    return model_->gain(step, damping) + relief(along(iterate_.outputs, 1.0, step));
  }
  // Notes a step that is about to be taken.
  void take(const Vector& step, double gain);
  void serialize(Serializer& serializer);

  double reach = 1.0;

 private:
  const SearchProblem& problem_;
  const Subspace& subspace_;
  const Iterate& iterate_;
  const Linearization& at_;
  const std::size_t dim_;
  std::unique_ptr<GaussNewton> model_;
  Vector scales_, penalties_;
  // How many steps in a row have pushed each variable against a bound.
  std::vector<std::size_t> pushes_;
  double least_weight_ = 1.0;
};

}  // namespace pyopso::search
