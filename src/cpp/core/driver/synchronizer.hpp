// Brings what each rank has evaluated into the run's progress.
#pragma once

#include <optional>
#include <vector>

#include "core/driver/run_state.hpp"

namespace pyopso {

class Synchronizer {
 public:
  // `function` is the digest of the run's built-in function, which the ranks must share. `detailed`
  // says that the incumbent has outputs or details for them to share too.
  Synchronizer(RunState& state, const std::uint64_t& function, bool detailed)
      : state_(state),
        ranks_(state.run.ranks),
        function_(function),
        detailed_(detailed),
        point_(state.run.settings.dim()) {}

  // Adds to what this rank has yet to report.
  void count(std::uint64_t evaluations, std::uint64_t failures) {
    pending_.evaluations += evaluations;
    pending_.failures += failures;
  }
  void count_reused() { ++pending_.reused; }
  [[nodiscard]] std::uint64_t unreported_reuses() const { return pending_.reused; }
  void set_iteration(std::uint64_t iteration) { pending_.iteration = iteration; }
  // Takes in the best of this rank's rows of the batch in hand.
  void nominate(const BestOf& found);
  // Counts and nominates the rows of the open batch that are newly done.
  void harvest();

  // Collective. Returns the error that all ranks must now raise, if any.
  std::optional<Error> synchronize(SyncReason reason, std::uint32_t votes,
                                   const Error* failure = nullptr, const ScoredId& leader = {});
  // Gives every rank the best of the incumbents that the last roll call carried.
  void share_incumbent(bool exchanged);
  // Collective, after the recheck's batch: notes a breakdown if it failed.
  void review_recheck();
  // Brings the history up to date, as `Progress::mark` does.
  void mark(bool counts);

  // Whether anything was evaluated since the ranks last synchronised.
  bool stale = false;
  // Whether a failure left the ranks at different points of the run.
  bool diverged = false;

 private:
  std::optional<Error> agree_on_sizes();
  void share_first_error();

  RunState& state_;
  Ranks& ranks_;
  const std::uint64_t& function_;
  bool detailed_;
  bool sizes_agreed_ = false;
  Report pending_;
  std::vector<double> point_;
};

}  // namespace pyopso
