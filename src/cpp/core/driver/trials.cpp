// The optimizer's work on single evaluations: suggest and observe, and the use of results under
// option "concurrency".
#include <algorithm>

#include "core/driver/evaluating/front_rows.hpp"
#include "core/driver/optimizer.hpp"

namespace pyopso {

void Optimizer::require_alone(const char* call) const {
  if (!ranks_.alone()) refuse(Subject{"comm"}, call, " does not apply with comm; use ask and tell");
}

// A run that is to stop waits for all its trials, so that which were evaluated does not depend on
// timing. Where the result does anyway, it waits only for those that were handed out.
std::vector<std::uint32_t> Optimizer::waiting_rows() const {
  const Batch& batch = state_.batch;
  std::vector<std::uint32_t> rows;
  if (state_.window == nullptr) {
    for (std::uint32_t row = 0; state_.open && row < batch.allowed(allowance_); ++row) {
      if (!batch.done(row)) rows.push_back(row);
    }
    return rows;
  }
  const bool by_timing =
      setup_.placement.replay.empty() && (settings_.asynchronous || stopping_ == Status::kMaxtime);
  const bool hurries = stopping_ != Status::kRunning && by_timing;
  for (const auto& [id, slot] : state_.window->outstanding()) {
    if (batch.done(slot) || id >= setup_.rules.maxfev || !state_.window->in_replay(id)) continue;
    if (!hurries || batch.handout(slot) == Batch::kOutstanding)
      rows.push_back(static_cast<std::uint32_t>(slot));
  }
  return rows;
}

void Optimizer::suggest(std::size_t most, std::vector<std::int64_t>& ids,
                        std::vector<double>& points) {
  require_alone("suggest");
  ids.clear();
  points.clear();
  needs_.clear();
  if (done()) return;
  if (!state_.asked) {
    ask_size();  // Opens a batch that has something to evaluate, or ends the run.
    queued_ = false;
  }
  if (done()) return;
  Batch& batch = state_.batch;
  std::vector<std::uint32_t> rows;
  for (const std::uint32_t row : waiting_rows()) {
    if (rows.size() < most && batch.handout(row) != Batch::kOutstanding) rows.push_back(row);
  }
  std::vector<std::uint32_t> rising = rows;
  std::sort(rising.begin(), rising.end());
  const std::size_t dim = settings_.dim();
  guarded([&] {
    require_work_for_device();
    const double* made =
        evaluator_->prepare(state_.active(), {rising.data(), rising.size()}, batch);
    for (const std::uint32_t row : rows) {
      const double* point =
          made + (std::lower_bound(rising.begin(), rising.end(), row) - rising.begin()) * dim;
      points.insert(points.end(), point, point + dim);
      ids.push_back(static_cast<std::int64_t>(state_.id_of(row)));
    }
  });
  for (const std::uint32_t row : rows) batch.suggest(row);
  note_needs({rows.data(), rows.size()});
}

void Optimizer::observe(const std::int64_t* ids, const Told& told) {
  require_alone("observe");
  Batch& batch = state_.batch;
  std::vector<std::uint32_t> rows;
  for (std::size_t k = 0; k < told.count; ++k) {
    const auto id = static_cast<std::uint64_t>(ids[k]);
    std::uint64_t row = state_.open ? id - state_.completed : kNobody;
    bool repeated = id < state_.completed;
    if (state_.window != nullptr) {
      const auto found = state_.window->outstanding().find(id);
      row = found != state_.window->outstanding().end() ? found->second : kNobody;
      repeated = row == kNobody && id < state_.window->used() + state_.window->outstanding().size();
    }
    const bool held = row < batch.share().count;
    if (repeated || (held && batch.done(row)) || std::count(ids, ids + k, ids[k]) != 0) {
      refuse("trial ", ids[k], " has been observed already");
    }
    if (!held || batch.handout(row) == Batch::kNeverSuggested)
      refuse("trial ", ids[k], " was never suggested");
    rows.push_back(static_cast<std::uint32_t>(row));
  }
  intake_.check(rows.data(), told);
  if (rows.empty()) return;
  engage();
  // After loading, a batch has not been queued, and may have more rows than a new limit allows.
  if (state_.window == nullptr && allowance_ == 0) allowance_ = stop_.allowance();
  guarded([&] { intake_.take(rows.data(), told, kInfinity); });
  state_.asked = queued_ = false;
  synchronizer_.stale = true;
  clock_.read();
  if (!done() && (state_.window != nullptr || waiting_rows().empty())) close(false);
}

void Optimizer::count_trial(Progress& progress, std::size_t slot) {
  const Evaluation evaluation = state_.batch.evaluations()[slot];
  ++progress.nfev;
  progress.njev += state_.batch.differentiated(slot) ? 1 : 0;
  progress.nfail += evaluation.status == EvaluationStatus::kFailed ? 1 : 0;
  state_.nominate(progress, {evaluation.score, state_.id_of(slot)}, slot, point_);
  add_to_front(state_, slot, progress);
}

// Points that are rejected or known free their slot at once, so this may take long.
void Optimizer::fill_window() {
  constexpr std::uint64_t kBetweenPolls = 8;
  for (;;) {
    const std::uint64_t reused = state_.window->fill(std::min(stop_.reuse_left(), kBetweenPolls));
    state_.progress.reused += reused;
    if (reused < kBetweenPolls) return;
    poller_.check(clock_.read());
    if ((stop_.votes() & kTimeUp) != 0) return;
  }
}

// Returns whether there was a result to use.
bool Optimizer::use_next_trial() {
  TrialWindow& window = *state_.window;
  Progress& progress = state_.progress;
  std::optional<std::size_t> slot;
  bool ended = false;
  guarded([&] {
    fill_window();
    slot = window.ready();
    if (!slot && intake_.answer_trials()) slot = window.ready();
    if (!slot) return;
    if (scales_.learning(window.used())) scales_.learn_from_trial(*slot);
    count_trial(progress, *slot);
    log_.append_trial(*slot, window.used());
    if (window.inserted(*slot)) {
      state_.rechecking = false;
      const Annotation& annotation = std::as_const(state_.batch).annotation(*slot);
      if (state_.batch.evaluations()[*slot].status == EvaluationStatus::kFailed) {
        progress.breakdown = annotation.raised ? annotation.details : "";
      }
    }
    const std::uint64_t iteration = window.iteration();
    ended = window.use(*slot);
    progress.mark(iteration, ended);
  });
  // The first points are evaluated whatever the limits, as a first batch is.
  const bool gave_up = window.outstanding().empty() && (stop_.votes() & kTimeUp) != 0;
  if (slot || stop_.reuse_left() == 0 || window.exhausted() || gave_up)
    stopping_ = stop_.decide_on_trials(votes(), ended);
  if (ended && stopping_ == Status::kRunning && notify(true, false)) stopping_ = Status::kCallback;
  return slot.has_value();
}

void Optimizer::use_trials() {
  if (done()) return;
  while (stopping_ == Status::kRunning && use_next_trial()) {
  }
  if (stopping_ != Status::kRunning) {
    guarded([&] {
      while (intake_.answer_trials()) {
      }
    });
    if (waiting_rows().empty()) {
      status_ = stopping_;
      log_.append_unused();
      notify(true, status_ == Status::kCallback);
    }
  }
  save_if_due(votes());
}

const Progress& Optimizer::progress(bool all) {
  const std::vector<std::size_t> unused = state_.window != nullptr && (all || done())
                                              ? state_.window->unused()
                                              : std::vector<std::size_t>{};
  if (unused.empty()) return state_.progress;
  Progress& progress = with_unused_.emplace(state_.progress);
  for (const std::size_t slot : unused) count_trial(progress, slot);
  progress.history().empty() ? progress.mark(0, false) : progress.amend();
  return progress;
}

}  // namespace pyopso
