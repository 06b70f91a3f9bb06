// The evaluations that have finished since the last checkpoint, in a file beside it.
//
// A resumed run starts from the checkpoint and proposes the same points again. A record answers one
// only if the run, the id and the point are all its own, so no journal can corrupt a run.
#pragma once

#include <atomic>
#include <deque>
#include <mutex>
#include <optional>
#include <unordered_map>

#include "core/driver/run_state.hpp"
#include "core/io/journal_record.hpp"

namespace pyopso {

class Journal {
 public:
  Journal(const Setup& setup, const Store& store, RunState& state)
      : setup_(setup), store_(store), state_(state), ranks_(state.run.ranks) {}

  [[nodiscard]] bool enabled() const { return !setup_.placement.checkpoint.empty(); }
  // Collective. Reads the files that any rank can see, whatever placement wrote them.
  void load();
  // Whether any record that was loaded has yet to be used.
  [[nodiscard]] bool has_answers() const { return !answers_.empty(); }
  // Finishes a row of the open batch from its record, if it has one.
  bool answer(std::size_t row);
  // The id of the first record that has yet to be used, which `forget` or `answer` then takes away.
  std::uint64_t oldest();
  void forget(std::uint64_t id) { state_.progress.forfeited += answers_.erase(id); }

  // A record that was loaded and has its point, or null.
  [[nodiscard]] const JournalRecord* witness() const { return witness_ ? &*witness_ : nullptr; }

  // Writes finished rows of the open batch, or throws. May be called from several threads.
  void append(Rows rows);
  // Follows a save of the run's own checkpoint.
  void clear();

 private:
  [[nodiscard]] std::string stem() const { return setup_.placement.checkpoint + ".journal"; }
  [[nodiscard]] std::string own_path() const {
    return ranks_.rank() == 0 ? stem() : join(stem(), ".", ranks_.rank());
  }
  [[nodiscard]] std::uint32_t point_checksum(std::size_t row) const;

  const Setup& setup_;
  const Store& store_;
  RunState& state_;
  Ranks& ranks_;
  std::unordered_map<std::uint64_t, JournalRecord> answers_;
  std::deque<std::uint64_t> order_;
  std::optional<JournalRecord> witness_;
  std::atomic<bool> wrote_point_ = false;
  std::vector<std::string> loaded_paths_;
  std::mutex lock_;
  std::unique_ptr<OpenFile> file_;
  double synced_at_ = seconds_now();
};

}  // namespace pyopso
