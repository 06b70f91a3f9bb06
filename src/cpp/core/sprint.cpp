// Lets a remote device run the iterations in which the host would have nothing to decide, and then
// enters them in the ledger. An ordinary iteration follows each sprint and applies the stop rules.
#include <algorithm>

#include "core/optimizer.hpp"

namespace pyopso {
namespace {

// Ctrl-C, maxtime and checkpoints wait for a sprint, so its length is fitted to this time.
constexpr double kSprintSeconds = 0.02;
constexpr std::uint64_t kLongestSprint = 1024;

}  // namespace

// The iterations from now on after which no rule but the target and the clock can stop the run.
std::uint64_t Optimizer::quiet_iterations() const {
  if (open_ || polish_ || (main_->meets() && opening_.observed)) return 0;
  const Reach reach = main_->reach();
  // Islands look at the patience only when they sync.
  const std::uint64_t end =
      std::min(rules_.maxiter, main_->meets() ? ledger_.patience_ends() : kUnlimited);
  std::uint64_t count = 0;
  while (count < std::min(reach.iterations, sprint_length_) && main_->iteration() + count < end &&
         !limit_is_near(completed_ + (count + 1) * reach.evaluations)) {
    ++count;
  }
  return count;
}

void Optimizer::sprint(const Builtin& function) {
  const std::uint64_t iterations = quiet_iterations();
  if (iterations == 0) return;
  const bool meets = main_->meets();
  const Share share = main_->share();
  std::uint64_t iteration = main_->iteration();
  point_ = ledger_.record.x;  // The record must stay whole if the device fails.
  Sprint sprint{function,
                iterations,
                completed_,
                share.total,
                meets ? rules_.target : kNaN,
                settings_.problem.constraint_tol,
                ledger_.record.best,
                point_.data(),
                {},
                {}};
  const double started = seconds_now();
  main_->sprint(sprint);
  ledger_.record.x = point_;
  now_ = seconds_now();
  const double fitting = static_cast<double>(iterations) * kSprintSeconds / (now_ - started + 1e-9);
  sprint_length_ = static_cast<std::uint64_t>(
      std::clamp(fitting, 1.0, static_cast<double>(std::min(4 * sprint_length_, kLongestSprint))));

  for (const Lap& lap : sprint.laps) {
    ledger_.record.best = lap.record;
    news_.evaluations += lap.evaluations - (share.total - share.count);
    news_.failures += lap.failures;
    news_.iteration = iteration++;
    completed_ += lap.evaluations;
    if (!meets) continue;
    // A swarm that meets in every iteration sprints only when it is alone.
    meet(Errand::kBatch, nullptr, {});
    mark(true);
  }
}

}  // namespace pyopso
