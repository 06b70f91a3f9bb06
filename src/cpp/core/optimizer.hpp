// The one loop behind every method: make a batch, have it evaluated, meet, and decide whether to
// stop. optimizer.cpp has the loop, meeting.cpp the roll calls, stopping.cpp the decision,
// saving.cpp the checkpoints and sprint.cpp the iterations that a device runs by itself.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "core/evaluation.hpp"
#include "core/opening.hpp"
#include "core/strategy.hpp"

namespace pyopso {

// Under several ranks, all that can change the run is collective except `ask`.
class Optimizer {
 public:
  // Keeps references to all three.
  Optimizer(Request& request, const Platform& platform, const Store& store);
  Optimizer(const Optimizer&) = delete;
  Optimizer& operator=(const Optimizer&) = delete;

  // Takes the run up again after a failure. Running and asking do it by themselves.
  void engage();
  void run(const Objective& objective);

  // The number of points that `ask` gives. Both repeat themselves until those are told.
  std::size_t ask_size();
  // Writes them to `points` or, if that is null, to a buffer of its own.
  const double* ask(double* points);
  // The same in the device's memory.
  std::shared_ptr<Tray> ask_tray();
  void tell(const double* values, const double* violations, std::size_t count);
  // Ends the run for a reason of the caller's, keeping the values of the asked rows marked `done`.
  // Returns what went wrong with the checkpoint, if anything.
  std::string abandon(const Error& reason, const double* values, const unsigned char* done,
                      std::size_t count);

  // Brings the ledger up to date where ranks or islands have gone on since they last met.
  void synchronize();
  // Only rank 0 gets the bytes.
  Bytes serialize();
  void save(const std::string& path);

  [[nodiscard]] bool done() const { return status_ != Status::kRunning; }
  [[nodiscard]] Status status() const { return mishap_.value_or(status_); }
  [[nodiscard]] const Ledger& ledger() const { return ledger_; }
  [[nodiscard]] const Opening& opening() const { return opening_; }
  [[nodiscard]] int threads() const { return threads_->limit(); }
  [[nodiscard]] std::vector<double> population(Field field) const;

 private:
  enum Vote : std::uint8_t {
    kTimeUp = 1,
    kTimeShort = 2,
    kSaveDue = 4,
    kFallbackDue = 8,
    kStopAsked = 16,
  };

  [[nodiscard]] Strategy& active() const { return polish_ ? *polish_ : *main_; }
  [[nodiscard]] Workplace workplace();
  // The rows of the open batch that `maxfev` allows.
  [[nodiscard]] std::uint64_t allowance() const;
  [[nodiscard]] bool skips_errors() const;

  void set_up(const Platform& platform);
  void check_function(const Objective& objective);
  void require_work_for_device() const;
  void open_batch();
  void queue_asked();
  // Whether a swarm may score its own batches.
  [[nodiscard]] bool can_fly(const Objective& objective) const {
    return objective.builtin != nullptr && !opening_.recorded && request_.constraints.empty();
  }
  bool fly(const Objective& objective, Tally& tally);
  [[nodiscard]] std::uint64_t quiet_iterations() const;
  void sprint(const Builtin& function);
  template <class Step>
  void guarded(Step step);
  template <class Step>
  void in_step(Step step);

  void nominate(const Tally& tally);
  void harvest();
  void extend_trail();
  void close_batch(bool flown);
  void advance_clock(std::size_t work);
  std::optional<Error> meet(Errand errand, const Error* failure, const Contender& leader);
  void share_record(bool exchanged);
  void mark(bool counts);
  void notify(bool observable, bool polishing);
  std::string give_up(const Error& failure);
  std::string wind_down(const Error& failure);

  [[nodiscard]] std::uint32_t clock_votes() const;
  [[nodiscard]] bool limit_is_near(std::uint64_t evaluated) const;
  [[nodiscard]] bool polish_is_due(std::uint64_t evaluated) const;
  [[nodiscard]] Status natural_stop() const;
  bool start_polish();
  Status decide(std::uint32_t votes, bool cut);

  void archive(Archive& archive, Shards& shards);
  Snapshot capture();
  void restore(Snapshot& state);
  Bytes assemble(Snapshot state);
  void write(const std::string& path, const Bytes& bytes);
  void deliver_trail(bool saving);
  void deliver_remains();
  template <class Save>
  void after_delivery(Save save);
  void keep_saved(std::uint32_t votes);

  Request& request_;
  Ranks& ranks_;
  const Store& store_;
  Opening opening_;
  const Settings& settings_;
  const StopRules& rules_;
  double memory_;
  Watch watch_;
  std::unique_ptr<Threads> threads_;
  std::unique_ptr<Device> device_;
  std::unique_ptr<Evaluation> evaluation_;
  std::unique_ptr<Strategy> main_, polish_;
  Ledger ledger_;
  Batch batch_;

  std::uint64_t completed_ = 0;  // Evaluations in batches that have closed.
  bool open_ = false;            // Whether `batch_` is the batch in hand.
  bool queued_ = false;          // Whether its windows are laid out for `ask`.
  bool asked_ = false;           // Whether the current window awaits `tell`.
  bool between_iterations_ = false;
  bool decided_ = false;    // Whether the stop rules have seen everything evaluated.
  bool unmet_ = false;      // Whether anything was told since the ranks last met.
  bool scattered_ = false;  // Whether a failure left the ranks at different points of the run.
  Status status_ = Status::kRunning;
  std::optional<Status> mishap_;

  // What this rank has yet to report.
  Report news_;
  std::vector<double> trail_, point_;

  // A limit's reserve pays for one polish, and no point is polished twice.
  bool reserve_spent_ = false;
  std::uint64_t polished_id_ = kNobody;

  double started_, now_, saved_at_, fallback_at_;
  std::size_t unclocked_work_ = 0;
  std::uint64_t sprint_length_ = 4;  // The most iterations in the next sprint.
  // With islands on several ranks, a recent state in which all stood together.
  std::optional<Snapshot> fallback_;
};

// Runs this rank's own part of a batch. If that fails, the others are told before it is rethrown.
template <class Step>
void Optimizer::guarded(Step step) {
  try {
    step();
  } catch (...) {
    const Error failure = current_error();
    throw failure.with_note(give_up(failure));
  }
}

// Runs a step that every rank takes after they have met. A GPU may fail at any call, so where one
// is in use, a further roll call follows.
template <class Step>
void Optimizer::in_step(Step step) {
  if (ranks_.alone() || !opening_.on_gpus) {
    step();
    return;
  }
  try {
    ranks_.together([&](Report& report) {
      report.record = ledger_.record.best;
      step();
    });
  } catch (const Error& failure) {
    scattered_ = true;
    share_record(false);
    throw failure.with_note(wind_down(failure));
  }
}

}  // namespace pyopso
