#include "core/driver/feasibility/screen.hpp"

#include <algorithm>
#include <numeric>

#include "core/methods/scheduler/ledger.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso {

Screen::Screen(RunState& state, Synchronizer& synchronizer, Evaluator& evaluator,
               InterruptPoller& poller)
    : state_(state),
      synchronizer_(synchronizer),
      evaluator_(evaluator),
      poller_(poller),
      problem_(state.run.settings.problem),
      dim_(problem_.axes.size()),
      repairs_(problem_.linear && !(state.run.settings.method->can(Ability::kAnyWidth) &&
                                    search::never_repeats(problem_))) {
  const std::vector<Constraint>& constraints = state.components.constraints();
  for (std::size_t place = 0; place < constraints.size(); ++place) {
    for (std::size_t i = 0; i < constraints[place].traits.size(); ++i) {
      if (problem_.solves_for(state.components.first_column(place) + i)) {
        equations_.push_back({place, i});
      }
    }
  }
  for (std::size_t k = 0; k < dim_; ++k) {
    const Axis& axis = problem_.axes[k];
    if (!axis.integral && !axis.log_integer && axis.range > 0.0) movable_.push_back(k);
  }
}

void Screen::repair(double* points, Rows rows) {
  for (std::size_t k = 0; repairs_ && k < rows.count; ++k) {
    problem_.linear->keep(points + k * dim_);
    poller_.check(seconds_now());
  }
  // The points of all their Jacobians must fit in a window.
  const std::size_t most = std::max<std::size_t>(window_rows(dim_) / dim_, 1);
  for (std::size_t k = 0; !equations_.empty() && !movable_.empty() && k < rows.count; k += most) {
    solve_equations(points + k * dim_, std::min(most, rows.count - k));
  }
  evaluator_.constrain(points, rows, state_.batch, Evaluator::Which::kKept);
}

// An inequality has no tolerance here, beyond the rounding of a linear one's sum.
bool keeps_feasible(const SearchProblem& problem, const double* point, const double* outputs) {
  for (std::size_t j = 0; j < problem.traits.size(); ++j) {
    const ComponentTraits& traits = problem.traits[j];
    const Limits& limits = problem.constraints[j];
    const double outside = traits.kept ? excess(outputs[j], limits) : 0.0;
    if (outside == 0.0) continue;
    if (!(traits.weight * outside <= problem.constraint_tol)) return false;
    if (limits.low == limits.high) continue;
    if (!traits.linear() || outside > rounding_of(problem.linear->rows[traits.row], point)) {
      return false;
    }
  }
  return true;
}

void Screen::repair_batch() {
  Batch& batch = state_.batch;
  const std::size_t count = batch.share().count;
  if (count == 0 || batch.repaired() != nullptr) return;
  std::vector<double> points(count * dim_);
  std::vector<std::uint32_t> rows(count);
  std::iota(rows.begin(), rows.end(), 0U);
  state_.active().points(0, count, points.data());
  for (std::size_t first = 0; first < count; first += window_rows(dim_)) {
    repair(&points[first * dim_], {&rows[first], std::min(window_rows(dim_), count - first)});
  }
  batch.set_repaired(std::move(points));
}

// Until something has been evaluated, the least violating of them is the run's best point.
void Screen::reject_rows(std::size_t count) {
  repair_batch();
  Batch& batch = state_.batch;
  BestOf found;
  for (std::size_t row = 0; row < count; ++row) {
    if (batch.done(row) || admits(row, batch.repaired() + row * dim_)) continue;
    batch.reject(row);
    synchronizer_.count_reused();
    const ScoredId scored{batch.evaluations()[row].score, row};
    if (precedes(scored, found.best, problem_.constraint_tol)) found.best = scored;
  }
  if (found.best.id == kNobody) return;
  synchronizer_.nominate(found);
  synchronizer_.stale = true;
}

bool Screen::admit_trial(std::vector<double>& point, std::size_t slot) {
  std::vector<double> repaired = point;  // A constraint may fail halfway.
  const auto row = static_cast<std::uint32_t>(slot);
  repair(repaired.data(), {&row, 1});
  point = std::move(repaired);
  if (admits(slot, point.data())) return true;
  state_.batch.reject(slot);
  const Evaluation rejected = state_.batch.evaluations()[slot];
  Incumbent& incumbent = state_.progress.incumbent;
  if (precedes({rejected.score, kKnownId}, incumbent.best, problem_.constraint_tol)) {
    incumbent = {{rejected.score, kKnownId},
                 point,
                 {rejected.outputs, rejected.outputs + state_.run.outputs()},
                 {}};
  }
  return false;
}

}  // namespace pyopso
