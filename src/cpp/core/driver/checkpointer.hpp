// Saves a run, and decides when to.
#pragma once

#include <optional>
#include <string>

#include "core/driver/clock.hpp"
#include "core/driver/evaluating/evaluation_log.hpp"
#include "core/driver/evaluating/journal.hpp"

namespace pyopso {

// All that saves is collective.
class Checkpointer {
 public:
  Checkpointer(Setup& setup, const Options& options, const Store& store, RunState& state,
               EvaluationLog& log, Journal& journal, RunClock& clock)
      : setup_(setup),
        options_(options),
        store_(store),
        state_(state),
        ranks_(state.run.ranks),
        log_(log),
        journal_(journal),
        clock_(clock) {}

  void restore(Snapshot& snapshot);
  // Only rank 0 gets the bytes.
  Bytes serialize();
  void save(const std::string& path);

  [[nodiscard]] std::uint32_t votes() const;
  // Saves to the run's own file if the votes call for it.
  void keep_saved(std::uint32_t votes);
  // Saves what a failure has left, if that is sound. Returns what went wrong, if anything.
  std::string save_after(const Error& failure, bool diverged);
  // Removes the run's file, which holds nothing of worth.
  void discard();
  // Other jobs are kept off the run's file from `claim` until `release`, when it ends or fails.
  void claim();
  void release() { setup_.lock.reset(); }

 private:
  Snapshot capture();
  Bytes assemble(Snapshot snapshot);
  void write(const std::string& path, const Bytes& bytes);
  template <class Save>
  void after_delivery(Save save);

  Setup& setup_;
  const Options& options_;
  const Store& store_;
  RunState& state_;
  Ranks& ranks_;
  EvaluationLog& log_;
  Journal& journal_;
  RunClock& clock_;
  double saved_at_ = clock_.now(), fallback_at_ = saved_at_;
  // Where ranks need not keep in step, a recent state in which all stood together.
  std::optional<Snapshot> fallback_;
};

}  // namespace pyopso
