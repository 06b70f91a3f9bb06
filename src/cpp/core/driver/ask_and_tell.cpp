// The optimizer's work for a caller who evaluates whole batches.
#include "core/driver/optimizer.hpp"

namespace pyopso {

void Optimizer::queue_asked() {
  queue(state_.batch.share().whole, ranks_.alone());
  queued_ = true;
}

std::size_t Optimizer::ask_size() {
  if (done() && !queued_) {
    fail(Fault::kState, "ask was called on a finished run. ", state_.progress.message(status_));
  }
  engage();
  if (!queued_ && state_.window != nullptr) use_trials();
  while (!queued_) {
    guarded([&] {
      if (!done()) open_batch();
      done() ? state_.batch.queue({}, 1) : queue_asked();
    });
    // A batch may have been answered whole. If the run ends so, this ask is for no points.
    queued_ = done() || !ranks_.alone() || state_.batch.window().count != 0;
    if (queued_) break;
    clock_.read();
    close(false);
    if (!done()) guarded([&] { poller_.check(clock_.now()); });
  }
  asked_at_ = journal_.enabled() ? seconds_now() : kNaN;
  return state_.batch.window().count;
}

const double* Optimizer::ask(double* points) {
  ask_size();
  const double* written = points;
  Batch& batch = state_.batch;
  guarded([&] {
    require_work_for_device();
    if (points == nullptr) {
      written = evaluator_->prepare(state_.active(), batch.window(), batch);
    } else {
      evaluator_->prepare(state_.active(), batch.window(), batch, points);
    }
  });
  state_.asked = true;
  note_needs(batch.window());
  return written;
}

std::shared_ptr<DeviceBatch> Optimizer::ask_on_device() {
  evaluator_->require_device_memory();
  ask_size();
  std::shared_ptr<DeviceBatch> served;
  guarded(
      [&] { served = evaluator_->serve(state_.active(), state_.batch.window(), state_.batch); });
  state_.asked = true;
  return served;
}

void Optimizer::tell(const Told& told) {
  Batch& batch = state_.batch;
  const auto check = [&] {
    if (!state_.asked) fail(Fault::kState, "tell must follow ask, once for each ask");
    if (told.count != batch.window().count) {
      refuse("tell needs a value for each of the ", batch.window().count, " points asked; got ",
             told.count);
    }
    for (std::size_t k = 0; told.states != nullptr && k < told.count; ++k) {
      if (told.states[k] == Told::kPending) refuse("tell needs every point to be finished");
    }
    intake_.check(batch.window().at, told);
  };
  // Alone, a wrong call changes nothing. Among ranks, the others may be waiting for this one.
  if (ranks_.alone() || done() || failure_) {
    check();
  } else {
    guarded(check);
  }
  const double each = (clock_.read() - asked_at_) / static_cast<double>(told.count);
  guarded([&] { intake_.take(batch.window().at, told, each); });
  state_.asked = false;
  synchronizer_.stale = !done();
  if (batch.next_window()) return;
  queued_ = false;
  if (!done()) close(false);
}

void Optimizer::keep(std::size_t first, const Told& told) {
  if (!state_.asked) fail(Fault::kState, "keep must come between ask and tell");
  const Rows rows = state_.batch.window();
  if (first > rows.count || told.count > rows.count - first) {
    refuse("keep was given points ", first, " to ", first + told.count, " of ", rows.count);
  }
  intake_.check(rows.at + first, told);
  intake_.take(rows.at + first, told, kInfinity);
  synchronizer_.stale = true;
  log_.append_slow(rows.at + first, told.count);
  if (log_.due_after(told.seconds, told.count)) notify(false, false);
}

std::string Optimizer::abandon(const Error& reason, const Told& told) {
  if (done() || failure_) return {};
  if (state_.asked && told.count == state_.batch.window().count && components_.told().empty() &&
      !settings_.problem.differentiable()) {
    intake_.take(state_.batch.window().at, told, 0.0);
  }
  return give_up(reason);
}

}  // namespace pyopso
