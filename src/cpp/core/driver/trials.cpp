// The optimizer's work on single evaluations: suggest and observe, and the use of results under
// option "concurrency".
#include <algorithm>
#include <set>

#include "core/base/long_loop.hpp"
#include "core/driver/evaluating/front_rows.hpp"
#include "core/driver/optimizer.hpp"

namespace pyopso {

void Optimizer::require_alone(const char* call) const {
  if (!ranks_.alone()) refuse(Subject{"comm"}, call, " does not apply with comm; use ask and tell");
}

// A run that is to stop waits for all its trials, so that which were evaluated does not depend on
// timing. Where the result does anyway, it waits only for those that were handed out.
std::vector<std::uint32_t> Optimizer::waiting_rows(std::size_t most, bool unsuggested) {
  const Batch& batch = state_.batch;
  const auto waits = [&](std::size_t row) {
    return !batch.done(row) && !(unsuggested && batch.handout(row) == Batch::kOutstanding);
  };
  std::vector<std::uint32_t> rows;
  if (state_.window == nullptr) {
    for (std::uint32_t row = 0;
         state_.open && row < batch.allowed(allowance_) && rows.size() < most; ++row) {
      if (waits(row)) rows.push_back(row);
    }
    return rows;
  }
  const TrialWindow& window = *state_.window;
  const bool by_timing =
      setup_.placement.replay.empty() && (window.by_arrival() || stopping_ == Status::kMaxtime);
  const bool hurries = stopping_ != Status::kRunning && by_timing;
  std::uint64_t& from = unsuggested ? unsuggested_from_ : waiting_from_;
  auto entry = window.outstanding().lower_bound(from);
  const auto end = window.outstanding().end();
  for (; entry != end && !waits(entry->second); ++entry) from = entry->first + 1;
  for (; entry != end && rows.size() < most; ++entry) {
    const auto [id, slot] = *entry;
    if (window.evaluations_before(id) >= setup_.rules.maxfev) break;
    if (waits(slot) && window.in_replay(id) &&
        (!hurries || batch.handout(slot) == Batch::kOutstanding))
      rows.push_back(static_cast<std::uint32_t>(slot));
  }
  return rows;
}

// Whether `suggest` may make trials on demand. A batch that is open is finished first.
bool Optimizer::may_stretch() const {
  if (state_.window != nullptr && state_.window->elastic()) return true;
  if (!settings_.elastic || !setup_.placement.replay.empty() || device_->remote()) return false;
  return state_.window != nullptr || (!state_.open && !state_.aside);
}

void Optimizer::stretch(std::size_t trials) {
  if (stopping_ != Status::kRunning) return;
  if (state_.window == nullptr) {
    state_.turn_elastic();
    intake_.attach(*evaluator_);
  }
  TrialWindow& window = *state_.window;
  const std::uint64_t made =
      std::min(window.evaluations_before(window.next_id()), setup_.rules.maxfev);
  window.want(std::min<std::uint64_t>(trials, setup_.rules.maxfev - made));
  fill_window();
  window.want(0);
  unsaved_trials_ = true;
}

void Optimizer::make_room(std::size_t trials) {
  if (done() || state_.window == nullptr || !settings_.method->can(Ability::kAnyWidth)) return;
  use_trials();
  if (stopping_ != Status::kRunning || waiting_rows(trials, true).size() == trials) return;
  // There would be nothing to make room for.
  if (state_.window->evaluations_before(state_.window->next_id()) >= setup_.rules.maxfev) return;
  state_.window->stop_waiting();
}

void Optimizer::suggest(std::size_t most, std::vector<std::int64_t>& ids,
                        std::vector<double>& points) {
  require_alone("suggest");
  ids.clear();
  points.clear();
  needs_.clear();
  if (done()) return;
  engage();
  if (state_.window != nullptr) {
    // A caller who has nothing out and wants nothing has no workers, and time may run out
    // meanwhile.
    const auto out = [&](const auto& trial) {
      return state_.batch.handout(trial.second) == Batch::kOutstanding;
    };
    if (most == 0) clock_.read();
    const auto& trials = state_.window->outstanding();
    if (most == 0 && stopping_ == Status::kRunning && (stop_.votes() & kTimeUp) != 0 &&
        std::none_of(trials.begin(), trials.end(), out))
      stopping_ = Status::kMaxtime;
    use_trials();
  } else if (!state_.asked && !may_stretch()) {
    ask_size();  // Opens a batch that has something to evaluate, or ends the run.
    queued_ = false;
  }
  std::vector<std::uint32_t> rows = waiting_rows(most, true);
  // A run that has turned elastic cannot be replayed, so a window stays fixed unless it is its
  // size that holds trials back, and not the budget or the search.
  const auto outgrown = [&] {
    const TrialWindow* window = state_.window;
    if (window == nullptr || window->elastic()) return true;
    return window->evaluations_before(window->next_id()) < setup_.rules.maxfev &&
           std::max(most - 1, window->outstanding().size()) >= settings_.problem.concurrency;
  };
  // The journal may answer new trials, so that more must be made.
  while (rows.size() < most && !done() && may_stretch() && outgrown()) {
    const std::uint64_t before =
        state_.window != nullptr ? state_.window->next_id() : state_.completed;
    guarded([&] { stretch(most - rows.size()); });
    state_.asked = queued_ = false;
    use_trials();
    rows = waiting_rows(most, true);
    if (state_.window->next_id() == before) break;
  }
  if (done()) return;
  Batch& batch = state_.batch;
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
  std::set<std::int64_t> seen;
  for (std::size_t k = 0; k < told.count; ++k) {
    const auto id = static_cast<std::uint64_t>(ids[k]);
    std::uint64_t row = state_.open ? id - state_.completed : kNobody;
    bool repeated = id < state_.completed;
    if (state_.window != nullptr) {
      const auto found = state_.window->outstanding().find(id);
      row = found != state_.window->outstanding().end() ? found->second : kNobody;
      repeated = row == kNobody && id < state_.window->next_id();
    }
    const bool held = row < batch.share().count;
    if (repeated || (held && batch.done(row)) || !seen.insert(ids[k]).second) {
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
  log_.append_slow(rows.data(), rows.size());
  if (log_.due_after(told.seconds, told.count)) notify(false, false);
  if (!done() && (state_.window != nullptr || waiting_rows(1).empty())) close(false);
  if (log_.due_after(told.seconds, told.count)) notify(false, false);
  if (std::exchange(unsaved_trials_, false) && !done()) save_if_due(kSaveDue);
}

void Optimizer::count_trial(Progress& progress, std::size_t slot) {
  const Evaluation evaluation = state_.batch.evaluations()[slot];
  const Annotation& annotation = std::as_const(state_.batch).annotation(slot);
  if (annotation.raised && !progress.first_error) progress.first_error = annotation.details;
  if (state_.window->proposal(slot).measures) progress.expect_measurement();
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
    const std::uint64_t before = state_.progress.reused;
    // A polish ends by itself, and must be able to even if the search has used up its tries.
    const std::uint64_t left = state_.has_aside() ? kBetweenPolls : stop_.reuse_left();
    {
      const LongLoop all_as_one;
      state_.window->fill(state_.progress.reused, std::min(left, kBetweenPolls));
    }
    if (state_.progress.reused - before < kBetweenPolls) return;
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
    const bool aside = window.polishes(*slot) || iteration > setup_.rules.maxiter;
    ended = window.use(*slot);
    take_estimate(iteration);
    if (settings_.fixed_iterations) progress.review_failures();
    aside && !progress.history().empty() ? progress.amend() : progress.mark(iteration, ended);
  });
  // The first points are evaluated whatever the limits, as a first batch is.
  const bool gave_up = window.outstanding().empty() && (stop_.votes() & kTimeUp) != 0;
  if (slot || gave_up || stop_.reuse_left() == 0 ||
      (window.outstanding().empty() && progress.reused != 0))
    stopping_ = stop_.decide(votes(), false);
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
    if (waiting_rows(1).empty()) {
      status_ = stopping_;
      log_.append_unused();
      notify(true, status_ == Status::kCallback);
    }
  }
  save_if_due(votes());
}

const Progress& Optimizer::progress(bool all) {
  state_.judge();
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
