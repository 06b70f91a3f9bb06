// Keeps the objective from the points that break a constraint with keep_feasible.
//
// Every point that a search proposes passes through here. It is first repaired: by `Repair` for
// linear components, and by Newton's method for nonlinear equalities. If it still breaks one, it is
// rejected. The search is then told NaN and its violation, and no evaluation is counted.
#pragma once

#include "core/base/interrupt_poller.hpp"
#include "core/driver/evaluating/evaluator.hpp"
#include "core/driver/synchronizer.hpp"

namespace pyopso {

// Whether a point with these outputs meets every constraint that has keep_feasible.
bool keeps_feasible(const SearchProblem& problem, const double* point, const double* outputs);

class Screen {
 public:
  Screen(RunState& state, Synchronizer& synchronizer, Evaluator& evaluator,
         InterruptPoller& poller);

  // Gives the open batch its repaired points, unless it has them, and their kept components.
  void repair_batch();
  // Answers those of this rank's first rows that must not be evaluated.
  void reject_rows(std::size_t count);
  // Both steps, for a trial that is to have this slot. Returns whether it may be evaluated.
  bool admit_trial(std::vector<double>& point, std::size_t slot);

 private:
  // A nonlinear equality.
  struct Equation {
    std::size_t constraint, component;
  };

  void repair(double* points, Rows rows);
  [[nodiscard]] bool admits(std::size_t row, const double* point) const {
    return keeps_feasible(problem_, point, state_.batch.evaluations()[row].outputs);
  }
  void solve_equations(double* points, std::size_t count);
  // For each point, how far each equation is from its limit.
  std::vector<double> residuals(const std::vector<double>& points);
  std::vector<double> jacobians(const std::vector<double>& points,
                                const std::vector<double>& residuals);
  void newton_step(double* x, const double* residuals, const double* jacobian) const;

  RunState& state_;
  Synchronizer& synchronizer_;
  Evaluator& evaluator_;
  InterruptPoller& poller_;
  const SearchProblem& problem_;
  std::size_t dim_;
  // A search that never repeats a point repairs its own, since two may be repaired to one.
  bool repairs_;
  std::vector<Equation> equations_;
  // The variables that Newton's method moves.
  std::vector<std::size_t> movable_;
};

}  // namespace pyopso
