// When the optimizer stops, and when it turns to the polish first.
#include <algorithm>
#include <cmath>

#include "core/optimizer.hpp"

namespace pyopso {

std::uint32_t Optimizer::clock_votes() const {
  const double elapsed = now_ - started_;
  std::uint32_t votes = 0;
  if (elapsed >= rules_.maxtime) votes |= kTimeUp;
  if (elapsed >= 0.9 * rules_.maxtime) votes |= kTimeShort;
  if (ranks_.rank() != 0) return votes;
  if (now_ - saved_at_ >= opening_.placement.checkpoint_every) votes |= kSaveDue;
  if (now_ - fallback_at_ >= 1.0) votes |= kFallbackDue;
  return votes;
}

// Whether islands must meet before their next sync. Every rank can tell without a message.
bool Optimizer::limit_is_near(std::uint64_t evaluated) const {
  return main_->iteration() >= rules_.maxiter || evaluated >= rules_.maxfev ||
         polish_is_due(evaluated) || (ranks_.alone() && (clock_votes() & kTimeUp) != 0);
}

// Whether one more iteration would eat into the evaluations kept for the polish.
bool Optimizer::polish_is_due(std::uint64_t evaluated) const {
  if (!settings_.problem.polish || reserve_spent_ || rules_.maxfev == kUnlimited) return false;
  const std::uint64_t reserve = std::min<std::uint64_t>(rules_.maxfev / 5, 1000 * settings_.dim());
  return evaluated + settings_.flight.particles + reserve > rules_.maxfev;
}

// The reasons to stop that leave room for a polish.
Status Optimizer::natural_stop() const {
  if (main_->iteration() > rules_.maxiter) return Status::kMaxiter;
  if (ledger_.out_of_patience()) return Status::kPatience;
  return rules_.may_converge && main_->converged() ? Status::kConverged : Status::kRunning;
}

bool Optimizer::start_polish() {
  const Record& record = ledger_.record;
  if (record.best.id == polished_id_ || !std::isfinite(record.best.score.value)) return false;
  polish_ = make_hosted(workplace(), make_polish(settings_.problem, record.x, record.best.score));
  if (polish_->converged()) polish_.reset();
  return polish_ != nullptr;
}

// `cut` says that maxfev left the batch unfinished.
Status Optimizer::decide(std::uint32_t votes, bool cut) {
  if (ledger_.met_target()) return Status::kTarget;
  if (polish_ && polish_->converged()) {
    polish_.reset();
    polished_id_ = ledger_.record.best.id;
  }
  const bool idle = !polish_ && between_iterations_ && !main_->proposed();
  const Status natural = idle ? natural_stop() : Status::kRunning;
  const bool stops = natural != Status::kRunning;
  if (cut || ledger_.nfev >= rules_.maxfev) return stops ? natural : Status::kMaxfev;
  if ((votes & kTimeUp) != 0) return stops ? natural : Status::kMaxtime;
  // The adaptive method polishes by itself.
  if (!idle || !settings_.problem.polish || settings_.method == Method::kAdaptive) return natural;
  const bool due = polish_is_due(completed_) || (!reserve_spent_ && (votes & kTimeShort) != 0);
  reserve_spent_ = reserve_spent_ || due;
  return (stops || due) && start_polish() ? Status::kRunning : natural;
}

}  // namespace pyopso
