#include "core/base/long_loop.hpp"

#include "core/base/interrupt_poller.hpp"

namespace pyopso {
namespace {

constexpr double kUnpolledSeconds = 0.4, kSecondsPerPoll = 0.05;

thread_local LongLoopWatch* innermost_watch = nullptr;
thread_local LongLoop* outermost_loop = nullptr;

}  // namespace

LongLoop::LongLoop() : outermost_(outermost_loop != nullptr ? *outermost_loop : *this) {
  outermost_loop = &outermost_;
}

LongLoop::~LongLoop() {
  if (&outermost_ == this) outermost_loop = nullptr;
}

void LongLoop::look() {
  work_ = 0;
  LongLoopWatch* watch = innermost_watch;
  if (watch == nullptr || watch->poll_ == nullptr) return;
  const double now = seconds_now();
  if (first_look_ == 0.0) first_look_ = now;
  if (now < first_look_ + kUnpolledSeconds) return;
  if (may_cut_ && now > watch->deadline) throw OutOfTime();
  if (!*watch->poll_ || now < next_poll_) return;
  next_poll_ = now + kSecondsPerPoll;
  if (!(*watch->poll_)()) return;
  watch->tore_ = true;
  fail_callback("the poll", static_cast<int>(Fault::kInterrupted));
}

LongLoopWatch::LongLoopWatch(const std::function<bool()>* poll)
    : poll_(poll), outer_(std::exchange(innermost_watch, this)) {}

LongLoopWatch::~LongLoopWatch() { innermost_watch = outer_; }

bool LongLoopWatch::tore_a_step() { return innermost_watch != nullptr && innermost_watch->tore_; }

}  // namespace pyopso
