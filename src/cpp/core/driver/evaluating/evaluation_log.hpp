// Takes the evaluations of all ranks to rank 0's recorder.
#pragma once

#include <vector>

#include "core/driver/run_state.hpp"

namespace pyopso {

// Does nothing unless it is `enabled`, which is the same on all ranks.
class EvaluationLog {
 public:
  EvaluationLog(const Recorder& recorder, const bool& enabled, const RunState& state)
      : recorder_(recorder), enabled_(enabled), state_(state), ranks_(state.run.ranks) {}

  // Keeps this rank's finished rows of the open batch, unless that is `large`.
  void append_batch();
  // Keeps the result in a slot, which the search uses in that place.
  void append_trial(std::size_t slot, std::uint64_t order);
  // The same for all that have not been used.
  void append_unused();
  // Keeps those of these rows that took long and still wait for others, which may take hours. They
  // come again with the rest.
  void append_slow(const std::uint32_t* rows, std::size_t count);
  // Whether a delivery is worth its cost after evaluations of so many seconds, if those are known.
  [[nodiscard]] bool due_after(const double* seconds, std::size_t count) const;

  // The rest is collective. `saving` also tells the recorder to write out what it holds back.
  void deliver(bool saving);
  // Delivers a `large` batch piece by piece, since its points could far outweigh the swarm.
  void deliver_large_batch();
  // Delivers what has finished of the open batch or of the trials, and comes again with the rest.
  void deliver_unfinished();
  // Whether the recorder could not write out what it holds, and asked that the checkpoint stay
  // behind too.
  [[nodiscard]] bool holds_back_save() const { return holds_back_save_; }
  // For a run that has failed, and whose first failure is the one to report.
  void deliver_after_failure(bool diverged);

 private:
  [[nodiscard]] bool large() const;
  void append_rows(std::size_t first, std::size_t end);
  void append(std::size_t row, std::uint64_t order, std::uint64_t iteration, const double* point);
  void offer(bool saving);

  const Recorder& recorder_;
  const bool& enabled_;
  bool holds_back_save_ = false;
  const RunState& state_;
  Ranks& ranks_;
  // For each evaluation: a recorder's leading numbers, the point, its number of outputs, its
  // length of details, the outputs, and the details padded to whole numbers.
  std::vector<double> held_;
};

}  // namespace pyopso
