// What the two local searches with derivatives share: an iterate, their best point, and when to
// give up.
#pragma once

#include <memory>

#include "core/methods/local/component_slopes.hpp"

namespace pyopso::search {

// Whether the caller gives derivatives that have not been found wrong.
inline bool has_exact_derivatives(const SearchProblem& problem) {
  return problem.derivatives && problem.findings->check != Findings::kDiffers;
}

class Descent : public Solver {
 public:
  Descent(const SearchProblem& problem, const Vector& start);
  Descent(const Descent&) = delete;
  Descent& operator=(const Descent&) = delete;

  void accept(const Evaluations& evaluations) final;
  [[nodiscard]] bool converged() const final { return finished_; }
  [[nodiscard]] Score best() const final { return best_; }
  [[nodiscard]] Vector best_point() const final { return best_point_; }
  [[nodiscard]] bool at_minimum() const final {
    return finished_ && level_ground_ && best_.violation <= tolerance_;
  }
  void serialize(Serializer& serializer) override;

 protected:
  virtual void take(const Evaluations& evaluations) = 0;

  // Whether the best point of all is its own. Another of the same value may lie far away.
  [[nodiscard]] bool leads() const { return best_point_ == findings_.best_point; }
  [[nodiscard]] bool feasible() const { return iterate_.violation <= tolerance_; }
  // Notes a step's gain. Returns whether several in a row were too small to reach the bar.
  bool hopeless_after(double gain);
  // The iterate moved by `step`, in units of the ranges, and kept within the bounds and any linear
  // constraints with keep_feasible.
  [[nodiscard]] Vector moved(const Vector& step) const;
  // The step that leads from the iterate to `x`.
  [[nodiscard]] Vector step_to(const Vector& x) const {
    return step_between(subspace_, iterate_.x, x);
  }
  // The iterate for the batch's first row, which is at `x`, with such slopes as that has. Those of
  // the value stay 0 in a fit.
  [[nodiscard]] Iterate iterate_at(Vector x, const Evaluations& evaluations) const;
  [[nodiscard]] bool fits(const Iterate& iterate) const;

  const SearchProblem& problem_;
  Findings& findings_;
  const Subspace subspace_;
  const ComponentSlopes slopes_;
  const std::size_t dim_;
  const double tolerance_;
  Iterate iterate_;
  bool finished_ = false;
  // Whether the last step that was tried gained next to nothing.
  bool level_ground_ = false;

 private:
  Score best_{kNaN, kInfinity};
  Vector best_point_;
  std::size_t small_gains_ = 0;
};

// Each evaluates its start first, and keeps a reference to `problem`. A `rough` fit ends once a
// step gains less than one residual is worth, and gives no error bars.
std::unique_ptr<Solver> make_levenberg_marquardt(const SearchProblem& problem, const Vector& start,
                                                 bool rough = false);
std::unique_ptr<Solver> make_gradient_descent(const SearchProblem& problem, const Vector& start);

}  // namespace pyopso::search
