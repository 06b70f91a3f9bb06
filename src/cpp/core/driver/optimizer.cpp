#include "core/driver/optimizer.hpp"

#include <algorithm>
#include <utility>

namespace pyopso {

// ---- Failures ----

// Runs a step that every rank takes after they have synchronised. A GPU may fail at any call, so
// where one is in use, a further roll call follows.
template <class Step>
void Optimizer::in_step(Step step) {
  if (ranks_.alone() || !setup_.on_gpus) {
    step();
    return;
  }
  try {
    ranks_.together([&](Report& report) {
      report.incumbent = state_.progress.incumbent.best;
      step();
    });
  } catch (const Error& failure) {
    synchronizer_.diverged = true;
    synchronizer_.share_incumbent(false);
    throw failure.with_note(wind_down(failure));
  }
}

// Takes a failure of this rank's to the next roll call.
std::string Optimizer::give_up(const Error& failure) {
  poller_.mute(false);
  if (!ranks_.broken()) {
    try {
      if (!ranks_.alone()) open_batch();
      synchronizer_.harvest();
    } catch (const std::exception&) {
      state_.open = false;  // The roll call then finds that the ranks have diverged.
    }
    synchronizer_.synchronize(SyncReason::kGivingUp, votes(), &failure);
  }
  return wind_down(failure);
}

// Follows a failure that every rank knows of.
std::string Optimizer::wind_down(const Error& failure) {
  failure_ = failure.fault() == Fault::kInterrupted ? Status::kInterrupted : Status::kFailed;
  state_.asked = queued_ = false;
  log_.deliver_after_failure(synchronizer_.diverged);
  std::string trouble = checkpointer_.save_after(failure, synchronizer_.diverged);
  checkpointer_.release();
  return trouble;
}

std::string Optimizer::fail_before_running(const Error& failure) {
  if (failure.subject().option != "known" || journal_.has_answers()) {
    return done() ? "" : wind_down(failure);
  }
  // A checkpoint would bring the same known points back, whatever the next run was given.
  state_.progress.incumbent = Progress(settings_, setup_.rules).incumbent;
  if (state_.progress.front) state_.progress.front.emplace(settings_.problem);
  checkpointer_.discard();
  return wind_down({Fault::kCheckpoint, failure.what()});
}

void Optimizer::engage() {
  if (synchronizer_.diverged) {
    fail(Fault::kState, "an error stopped the ranks at different iterations, so this optimizer ",
         "cannot go on; resume from its checkpoint");
  }
  if (failure_ && ranks_.alone()) checkpointer_.claim();
  failure_.reset();
}

// ---- Running on an objective ----

void Optimizer::run(const Objective& objective) {
  engage();
  if (done() || ranks_.alone()) {
    check_objective(objective);
  } else {
    guarded([&] { check_objective(objective); });
  }
  state_.asked = queued_ = false;
  if (state_.window != nullptr) use_trials();
  const bool loops = device_->remote() && can_fuse(objective);
  while (!done()) {
    bool fused = false;
    guarded([&] {
      poller_.check(clock_.now());
      if (loops) device_loop_.run(objective.builtin->view(settings_.sign));
      fused = fused_step(objective);
      if (!fused) evaluate_batch(objective);
    });
    clock_.count_work(fused ? state_.active().share().total * objective.builtin->work()
                            : RunClock::kWorkPerReading);
    close(fused);
  }
}

bool Optimizer::fused_step(const Objective& objective) {
  DeviceSteps* steps = state_.active().on_device();
  if (steps == nullptr || state_.open || !can_fuse(objective)) return false;
  BestOf found;
  allowance_ = stop_.allowance();
  poller_.mute(!ranks_.alone());
  const bool fused = steps->fused_step(objective.builtin->view(settings_.sign), allowance_, found);
  poller_.mute(false);
  if (!fused) return false;
  synchronizer_.count(state_.active().share().count, 0);
  synchronizer_.nominate(found);
  return true;
}

void Optimizer::evaluate_batch(const Objective& objective) {
  open_batch();
  Batch& batch = state_.batch;
  const bool whole = (objective.pointwise() && request_.constraints.empty()) ||
                     (objective.batched() && batch.share().whole);
  queue(whole, true);
  do {
    evaluator_->evaluate(objective, state_.active(), batch.window(), batch);
    if (!whole) poller_.check(seconds_now());
  } while (batch.next_window());
}

// ---- The two ends of a batch ----

void Optimizer::open_batch() {
  if (state_.open) return;
  // A rank that stopped short of its move would not stand where the others do.
  poller_.mute(!ranks_.alone());
  state_.active().propose();
  poller_.mute(false);
  if (state_.active().measures()) state_.progress.expect_measurement();
  state_.open_batch();
}

void Optimizer::queue(bool whole, bool alone) {
  Batch& batch = state_.batch;
  const std::size_t window = whole ? kUnlimited : window_rows(settings_.dim());
  if (state_.window != nullptr) {
    if (state_.window->elastic() && waiting_rows(1).empty())
      stretch(std::max<std::size_t>(state_.window->share().count, 1));
    std::vector<std::uint32_t> rows = waiting_rows();
    std::sort(rows.begin(), rows.end());
    batch.queue(std::move(rows), window);
    return;
  }
  allowance_ = stop_.allowance();
  // Each row that is answered makes room for one more. A rank that is alone takes that up at once,
  // so that a batch is the same when it is asked again after loading.
  for (std::size_t answered = 0; answered < batch.allowed(allowance_);) {
    answered = batch.allowed(allowance_);
    if (screen_) screen_->reject_rows(answered);
    if (intake_.has_answers()) intake_.answer_rows(answered);
    if (ranks_.alone()) allowance_ = stop_.allowance(synchronizer_.unreported_reuses());
  }
  batch.queue(allowance_, window, alone);
}

void Optimizer::close_batch(bool fused) {
  Strategy& strategy = state_.active();
  RankExchange& across = strategy.across_ranks();
  const Share share = strategy.share();
  const bool whole = share.total <= allowance_;
  const bool regular = whole && across.synchronizes();
  ScoredId leader;
  if (scales_.learning(state_.completed)) {
    synchronizer_.stale = true;
    synchronize(true);  // A rank that has failed is waiting at a roll call.
    scales_.learn_from_batch();
  }
  guarded([&] {
    synchronizer_.harvest();
    if (whole && !fused) strategy.absorb(state_.batch);
    if (whole) leader = across.leader();
    log_.append_batch();
  });
  const auto advance = [&] {
    const std::uint64_t iteration = state_.main->iteration();
    const bool ended = strategy.advance(state_.progress.incumbent);
    if (!state_.aside) state_.between_iterations = ended;
    take_estimate(iteration);
    if (settings_.fixed_iterations) state_.progress.review_failures();
    if (state_.progress.front) state_.progress.front->add_pending();
    state_.completed += share.total;
    state_.open = state_.decided = false;
    return ended;
  };
  if (whole && !regular && !stop_.limit_is_near(state_.completed + share.total)) {
    advance();
    synchronizer_.stale = true;
    return;
  }

  synchronizer_.set_iteration(state_.main->iteration());
  if (const auto failure =
          synchronizer_.synchronize(SyncReason::kBatch, votes(), nullptr, leader)) {
    if (fused) {
      open_batch();
      strategy.on_device()->fused_values(state_.batch.adopt());
    }
    throw failure->with_note(wind_down(*failure));
  }
  const std::uint32_t pooled = ranks_.votes();
  if (whole) in_step([&] { across.exchange(fused ? nullptr : &state_.batch); });
  synchronizer_.share_incumbent(whole);
  try {
    log_.deliver_large_batch();
  } catch (const Error& failure) {
    synchronizer_.mark(false);
    throw failure.with_note(wind_down(failure));
  }
  if (whole && state_.rechecking) synchronizer_.review_recheck();
  bool ended = false;
  if (whole) in_step([&] { ended = advance(); });
  synchronizer_.mark(ended && regular);
  const bool aside = state_.aside != nullptr;
  status_ = stop_.decide(pooled, !whole);
  state_.decided = true;
  if (notify(ended || done(), aside) && !done()) status_ = Status::kCallback;
  save_if_due(pooled);
}

void Optimizer::take_estimate(std::uint64_t iteration) {
  if (!settings_.problem.noise) return;
  if (std::optional<Estimate> estimate = state_.main->search()->take_estimate())
    state_.progress.take(std::move(*estimate), iteration);
}

void Optimizer::save_if_due(std::uint32_t pooled) {
  try {
    checkpointer_.keep_saved(done() ? pooled | kSaveDue : pooled);
  } catch (const Error&) {
    failure_ = Status::kFailed;
    checkpointer_.release();
    throw;
  }
  if (done()) checkpointer_.release();
}

bool Optimizer::notify(bool observable, bool aside) {
  if (!setup_.recorded && !(observable && setup_.observed)) return false;
  aside = aside || state_.progress.nit() == 0;
  try {
    log_.deliver(false);
    ranks_.together([&](Report& report) {
      for (const Observer& observer : request_.observers) {
        if (!observable || (aside && !observer.from_start)) continue;
        const int code = observer.notify();
        if (code < 0) fail_callback("the observer", -std::max(code, -255));
        if (code > 0) report.votes = kStopAsked;
      }
    });
  } catch (const Error& failure) {
    throw failure.with_note(wind_down(failure));
  }
  return (ranks_.votes() & kStopAsked) != 0;
}

// ---- Reading and saving ----

void Optimizer::synchronize(bool observing) {
  if (!synchronizer_.stale || (failure_ && ranks_.broken())) return;
  if (state_.window == nullptr) {
    guarded([&] { synchronizer_.harvest(); });
    if (const auto failure = synchronizer_.synchronize(SyncReason::kResult, votes())) {
      throw failure->with_note(wind_down(*failure));
    }
  }
  if (observing || done() || failure_) return;
  try {
    log_.deliver_unfinished();
  } catch (const Error& failure) {
    throw failure.with_note(wind_down(failure));
  }
}

std::vector<double> Optimizer::population(Field field) const {
  std::vector<double> numbers = state_.main->population(field);
  if (field == Field::kBestValue) {
    for (double& value : numbers) value *= settings_.sign;
  }
  return numbers;
}

Bytes Optimizer::serialize() {
  if (synchronizer_.diverged) engage();
  synchronize();
  return checkpointer_.serialize();
}

void Optimizer::save(const std::string& path) {
  if (synchronizer_.diverged) engage();
  synchronize();
  if (!done() && !failure_) log_.deliver_large_batch();
  checkpointer_.save(path);
  if (done() || failure_) checkpointer_.release();
}

}  // namespace pyopso
