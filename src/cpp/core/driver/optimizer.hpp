// The one loop behind every method: make a batch, have it evaluated, synchronise, and decide
// whether to stop. It also sees that a failure on one rank ends the run on all. trials.cpp has the
// part that works one evaluation at a time.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "core/driver/checkpointer.hpp"
#include "core/driver/device_loop.hpp"
#include "core/driver/evaluating/intake.hpp"
#include "core/driver/feasibility/output_scales.hpp"
#include "core/driver/feasibility/screen.hpp"
#include "core/driver/verification/witness.hpp"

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
  std::shared_ptr<DeviceBatch> ask_on_device();
  // What each of the points last asked or suggested must give.
  [[nodiscard]] const std::vector<Need>& needs() const { return needs_; }
  void tell(const Told& told);
  // Takes the results of some asked points, from `first` on, ahead of `tell`.
  void keep(std::size_t first, const Told& told);
  // Ends the run for a reason of the caller's. Returns what went wrong with the checkpoint, if
  // anything.
  std::string abandon(const Error& reason, const Told& told);

  // Up to `most` points that have not been suggested, and their ids. For a rank that is alone.
  void suggest(std::size_t most, std::vector<std::int64_t>& ids, std::vector<double>& points);
  // Uses results out of turn from now on, if they keep `suggest` from giving so many points.
  void make_room(std::size_t trials);
  // The number that repeats the run, or 0.
  [[nodiscard]] std::size_t concurrency() const {
    return state_.window != nullptr && state_.window->elastic() ? 0 : settings_.problem.concurrency;
  }
  void observe(const std::int64_t* ids, const Told& told);
  // Lets those that are outstanding be suggested again.
  void recall() {
    state_.batch.recall();
    unsuggested_from_ = 0;
  }

  void learn_sizes(const std::vector<std::size_t>& sizes) { state_.learn_sizes(sizes); }
  void stop_recording() { setup_.recorded = false; }
  void set_fingerprint(std::string text) { setup_.identity.fingerprint = std::move(text); }

  // Brings the progress up to date where ranks or islands have gone on since they last
  // synchronised. Unless an observer asks, the recorder gets all that the progress then counts.
  void synchronize(bool observing = false);
  // Only rank 0 gets the bytes.
  Bytes serialize();
  void save(const std::string& path);

  [[nodiscard]] bool done() const { return status_ != Status::kRunning; }
  [[nodiscard]] Status status() const { return failure_.value_or(status_); }
  // With `all`, it takes in results that have arrived and that the search has not yet used.
  const Progress& progress(bool all);
  [[nodiscard]] bool saw_noise() const {
    return state_.main->search() != nullptr && state_.main->search()->saw_noise();
  }
  // The evaluations before this place in the order of use will not be recorded again.
  [[nodiscard]] std::uint64_t settled() const {
    return state_.window != nullptr ? state_.window->used() : state_.completed;
  }
  [[nodiscard]] const Components& components() const { return components_; }
  [[nodiscard]] const Setup& setup() const { return setup_; }
  // When `maxtime` runs out, as `seconds_now` counts.
  [[nodiscard]] double deadline() const {
    return clock_.now() - clock_.elapsed() + setup_.rules.maxtime;
  }
  [[nodiscard]] int threads() const { return threads_->limit(); }
  [[nodiscard]] std::vector<double> population(Field field) const;
  [[nodiscard]] std::vector<double> found_groups() const { return state_.main->found_groups(); }

  // These are for a `Verification`.
  RunState& state() { return state_; }
  [[nodiscard]] const Evaluator& evaluator() const { return *evaluator_; }
  std::vector<Witness> witnesses() {
    return find_witnesses(state_, progress(true), journal_, known_);
  }
  void check_objective(const Objective& objective);
  // Follows a failure that every rank knows of, and returns what `abandon` does.
  std::string fail_before_running(const Error& failure);

 private:
  void build(const Platform& platform);
  void resume();
  void require_work_for_device() const;

  void open_batch();
  // Queues the rows that are to be evaluated now, once those that need not be have been answered.
  void queue(bool whole, bool alone);
  void queue_asked();
  void note_needs(Rows rows) {
    needs_.assign(rows.count, Need::kValue);
    for (std::size_t k = 0; settings_.problem.differentiable() && k < rows.count; ++k)
      needs_[k] = state_.batch.need(rows.at[k]);
  }
  // Follows the evaluation of all that was queued.
  void close(bool fused) { state_.window != nullptr ? use_trials() : close_batch(fused); }
  // Whether a swarm may score its own batches.
  [[nodiscard]] bool can_fuse(const Objective& objective) const {
    return objective.builtin != nullptr && !setup_.recorded && request_.constraints.empty() &&
           known_.empty();
  }
  bool fused_step(const Objective& objective);
  void evaluate_batch(const Objective& objective);
  void close_batch(bool fused);
  // Returns whether an observer asked to stop.
  bool notify(bool observable, bool aside);
  void save_if_due(std::uint32_t pooled);

  // Up to `most` of the rows that wait to be evaluated, by id.
  [[nodiscard]] std::vector<std::uint32_t> waiting_rows(std::size_t most = kUnlimited,
                                                        bool unsuggested = false);
  [[nodiscard]] bool may_stretch() const;
  void stretch(std::size_t trials);
  void take_estimate(std::uint64_t iteration);
  void count_trial(Progress& progress, std::size_t slot);
  void fill_window();
  bool use_next_trial();
  void use_trials();
  void require_alone(const char* call) const;
  [[nodiscard]] std::uint32_t votes() const { return stop_.votes() | checkpointer_.votes(); }

  template <class Step>
  void guarded(Step step);
  template <class Step>
  void in_step(Step step);
  std::string give_up(const Error& failure);
  std::string wind_down(const Error& failure);

  Request& request_;
  Ranks& ranks_;
  Setup setup_;
  const Settings& settings_ = setup_.settings;
  InterruptPoller poller_;
  std::unique_ptr<Threads> threads_;
  std::unique_ptr<Device> device_;
  std::unique_ptr<Evaluator> evaluator_;
  RunContext context_;
  Components components_{request_.constraints, setup_.settings.problem};
  KnownIndex known_;
  RunState state_{context_, setup_.rules, components_};
  OutputScales scales_{request_, setup_, state_};
  RunClock clock_;
  StopTest stop_{setup_.rules, state_, clock_, setup_.identity.function_digest};
  Synchronizer synchronizer_{
      state_, setup_.identity.function_digest,
      !request_.constraints.empty() || request_.options.has(Option::kObjective)};
  EvaluationLog log_{request_.recorder, setup_.recorded, state_};
  DeviceLoopDriver device_loop_{state_, stop_, synchronizer_, clock_, setup_.observed};
  Journal journal_;
  Intake intake_{state_, journal_, synchronizer_, known_, setup_.recorded};
  std::optional<Screen> screen_;  // Under keep_feasible.
  Checkpointer checkpointer_;

  bool queued_ = false;  // Whether the open batch's windows are laid out for `ask`.
  Status status_ = Status::kRunning;
  std::optional<Status> failure_;
  std::uint64_t allowance_ = 0;  // As it was when the batch in hand was queued.
  double asked_at_ = kNaN;
  // Why a run with trials outstanding will end, once they are in.
  Status stopping_ = Status::kRunning;
  // No trial before the first id awaits its result, and none before the second its suggestion.
  std::uint64_t waiting_from_ = 0, unsuggested_from_ = 0;
  // Whether trials have been made on demand since the last save. A journal could not bring them
  // back.
  bool unsaved_trials_ = false;
  std::optional<Progress> with_unused_;
  std::vector<Need> needs_;
  std::vector<double> point_ = std::vector<double>(settings_.dim());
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

}  // namespace pyopso
