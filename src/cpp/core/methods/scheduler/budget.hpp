// The evaluations that a run has spent, and those that it plans for.
#pragma once

#include <algorithm>

#include "core/methods/constants.hpp"
#include "core/methods/strategy.hpp"

namespace pyopso::search {

class Budget {
 public:
  // Keeps a reference to the run's tally.
  Budget(const RunContext& run, double variables)
      : reused_(run.tally->reused),
        first_(run.settings.problem.budgeted ? limit(run.settings.problem.evaluations,
                                                     run.settings.problem.iterations, run.settings)
                                             : 0.0),
        present_(limit(run.rules->maxfev, run.rules->maxiter, run.settings)),
        budgeted_(run.rules->budgeted),
        targeted_(!std::isnan(run.rules->target)),
        least_(std::max(kFirstHorizon * variables,
                        kFirstRounds * static_cast<double>(run.settings.problem.concurrency))) {}

  void charge(double rows) { handed_out_ += rows; }
  // Rows count from when they are handed out, unless they turn out to need no evaluation.
  [[nodiscard]] double spent() const {
    return std::max(handed_out_ - static_cast<double>(reused_), 0.0);
  }
  // The limit that the run began with, or 0.
  [[nodiscard]] double first_limit() const { return first_; }
  // Whether no limit of the user's lies ahead.
  [[nodiscard]] bool open_ended() const {
    return spent() >= first_ && (!budgeted_ || spent() >= present_);
  }
  // The limit that the run began with, and then the one that it was resumed with. Without either it
  // is a multiple of what is spent, so that the search is never far from a good answer.
  [[nodiscard]] double horizon() const {
    if (!open_ended()) return spent() < first_ ? first_ : present_;
    const double growing = std::max(least_, kHorizonGrowth * spent());
    return spent() < present_ ? std::min(growing, present_) : growing;
  }
  [[nodiscard]] bool will_be_spent() const { return !open_ended() && !targeted_; }
  [[nodiscard]] double left() const { return horizon() - spent(); }

  void serialize(Serializer& serializer) {
    serializer(handed_out_);
    Serializer::require(handed_out_ >= 0.0 && handed_out_ < 0x1p62, "budget");
  }

 private:
  // Iteration 0 counts too.
  static double limit(std::uint64_t evaluations, std::uint64_t iterations,
                      const Settings& settings) {
    return std::min(static_cast<double>(evaluations), (static_cast<double>(iterations) + 1.0) *
                                                          static_cast<double>(settings.population));
  }

  const std::uint64_t& reused_;
  double first_, present_;
  bool budgeted_, targeted_;
  double least_;
  double handed_out_ = 0.0;
};

}  // namespace pyopso::search
