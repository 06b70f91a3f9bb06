#include "core/driver/stop_test.hpp"

#include <algorithm>
#include <cmath>

namespace pyopso {

std::uint32_t StopTest::votes() const {
  const double elapsed = clock_.elapsed();
  return (elapsed >= rules_.maxtime ? kTimeUp : 0) |
         (elapsed >= 0.9 * rules_.maxtime ? kTimeShort : 0);
}

bool StopTest::limit_is_near(std::uint64_t evaluated) const {
  return state_.main->iteration() >= rules_.maxiter || evaluated >= rules_.maxfev ||
         polish_is_due(evaluated) || (state_.run.ranks.alone() && (votes() & kTimeUp) != 0);
}

bool StopTest::polishes() const {
  return settings_.problem.polish && !settings_.method->can(Ability::kOwnPolish);
}

// Whether one more iteration would eat into the evaluations kept for the polish.
bool StopTest::polish_is_due(std::uint64_t evaluated) const {
  if (!polishes() || state_.reserve_spent || rules_.maxfev == kUnlimited) return false;
  const std::uint64_t reserve = std::min<std::uint64_t>(rules_.maxfev / 5, 1000 * settings_.dim());
  return evaluated + settings_.population + reserve > rules_.maxfev + state_.progress.reused;
}

// The reasons to stop that leave room for a polish.
Status StopTest::natural_stop() {
  if (state_.main->iteration() > rules_.maxiter) return Status::kMaxiter;
  if (state_.progress.out_of_patience()) return Status::kPatience;
  const Ending ending = state_.ending();
  const bool agreed =
      ending == Ending::kAgreed && rules_.may_converge && !state_.progress.shut_out();
  if (!agreed && ending < Ending::kFinished && reuse_left() != 0) return Status::kRunning;
  state_.judge();
  return state_.progress.sound() ? Status::kConverged : Status::kFailed;
}

bool StopTest::start_polish() {
  const ScoredId& best = state_.progress.incumbent.best;
  if (best.id == state_.polished_id || !std::isfinite(best.score.value)) return false;
  state_.begin_polish();
  return state_.has_aside();
}

// Long runs of failures are usual where a model is valid only in a small region. What tells that
// from a simulator that has died is whether a point that once worked still does.
bool StopTest::start_recheck() {
  const Progress& progress = state_.progress;
  // A built-in function cannot die, and a device may run a swarm on it for many iterations.
  const bool may_die = rules_.skips_errors || function_ == 0 || state_.main->search() != nullptr;
  const bool due =
      may_die && !state_.rechecking && progress.failures_in_a_row() >= state_.recheck_after;
  if (!due || !progress.usable() || progress.incumbent.best.score.violation == kInfinity)
    return false;
  state_.begin_recheck();
  return true;
}

Status StopTest::decide(std::uint32_t votes, bool cut) {
  const Progress& progress = state_.progress;
  const TrialWindow* window = state_.window;
  state_.review_aside();
  if (progress.breakdown) return Status::kFailed;
  if (progress.met_target()) return Status::kTarget;
  const bool between_steps = state_.between_iterations || settings_.fixed_iterations;
  const bool idle =
      !state_.has_aside() && (window != nullptr || (between_steps && !state_.main->proposed()));
  const Status natural = idle ? natural_stop() : Status::kRunning;
  const bool stops = natural != Status::kRunning;
  // Rows that the known points answered cost nothing, so a batch that was cut may yet go on.
  const bool spent = progress.nfev >= rules_.maxfev || (cut && progress.reused == 0) ||
                     (window != nullptr && window->replay_is_over());
  if (spent) return stops ? natural : Status::kMaxfev;
  if ((votes & kTimeUp) != 0) return stops ? natural : Status::kMaxtime;
  if (idle && start_recheck()) return Status::kRunning;
  if (!idle || !polishes()) return natural;
  const bool due =
      polish_is_due(window != nullptr ? window->next_id() + progress.reused : state_.completed) ||
      (!state_.reserve_spent && (votes & kTimeShort) != 0);
  state_.reserve_spent = state_.reserve_spent || due;
  return (stops || due) && start_polish() ? Status::kRunning : natural;
}

}  // namespace pyopso
