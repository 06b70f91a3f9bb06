// When a run stops, and when it turns to the final polish first.
#pragma once

#include "core/driver/clock.hpp"
#include "core/driver/run_state.hpp"

namespace pyopso {

class StopTest {
 public:
  // `function` is the digest of the run's built-in function, or 0.
  StopTest(const StopRules& rules, RunState& state, const RunClock& clock,
           const std::uint64_t& function)
      : rules_(rules),
        settings_(state.run.settings),
        state_(state),
        clock_(clock),
        function_(function) {}

  [[nodiscard]] const StopRules& rules() const { return rules_; }
  // The rows of the batch in hand that `maxfev` allows.
  [[nodiscard]] std::uint64_t allowance(std::uint64_t unreported_reuses = 0) const {
    const std::uint64_t reused = state_.progress.reused + unreported_reuses;
    const std::uint64_t spent = state_.completed - std::min(state_.completed, reused);
    const std::uint64_t credit = reused - (state_.completed - spent);
    const std::uint64_t left = rules_.maxfev - std::min(rules_.maxfev, spent);
    return left + std::min(credit, kUnlimited - left);
  }
  // How many more rows the known points may answer. A search that proposes so many has converged.
  [[nodiscard]] std::uint64_t reuse_left() const {
    // Those that keep_feasible rejects count here too.
    const std::uint64_t tries =
        std::min<std::uint64_t>(20'000 + 2'000 * settings_.dim(), 1'000'000);
    const std::uint64_t most =
        100 * settings_.problem.known.values.size() +
        (settings_.problem.keeps_feasible ? tries + 100 * state_.progress.nfev : 100'000);
    return most - std::min(most, state_.progress.reused);
  }
  [[nodiscard]] std::uint32_t votes() const;
  // Whether islands must synchronise before their time. Every rank can tell without a message.
  [[nodiscard]] bool limit_is_near(std::uint64_t evaluated) const;
  // Also starts and ends the polish. `cut` says that maxfev left the batch unfinished.
  Status decide(std::uint32_t votes, bool cut);

 private:
  [[nodiscard]] bool polishes() const;
  [[nodiscard]] bool polish_is_due(std::uint64_t evaluated) const;
  [[nodiscard]] Status natural_stop();
  bool start_polish();
  bool start_recheck();

  const StopRules& rules_;
  const Settings& settings_;
  RunState& state_;
  const RunClock& clock_;
  const std::uint64_t& function_;
};

}  // namespace pyopso
