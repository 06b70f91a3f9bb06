// Lets Ctrl-C and the time limit end algebra that takes seconds.
//
// Ctrl-C leaves its search's step half made, so the run can then only be read, or resumed from its
// last checkpoint and journal. A loop that ends soon by itself is therefore never interrupted.
#pragma once

#include <cstddef>
#include <exception>
#include <functional>
#include <limits>
#include <utility>

namespace pyopso {

// Loops that run within another count as a part of it.
class LongLoop {
 public:
  LongLoop();
  LongLoop(const LongLoop&) = delete;
  LongLoop& operator=(const LongLoop&) = delete;
  ~LongLoop();

  // Counts so many multiplications. May throw.
  void count(std::size_t work) {
    outermost_.work_ += work;
    if (outermost_.work_ >= kWorkPerLook) outermost_.look();
  }

  // Runs a step that its caller can do without. Returns false if the time limit cut it short.
  template <class Step>
  static bool in_time(Step step) {
    LongLoop loop;
    const bool before = std::exchange(loop.outermost_.may_cut_, true);
    bool whole = true;
    try {
      step();
    } catch (const OutOfTime&) {
      whole = false;
    }
    loop.outermost_.may_cut_ = before;
    return whole;
  }

 private:
  static constexpr std::size_t kWorkPerLook = std::size_t{1} << 22;
  struct OutOfTime : std::exception {};

  void look();

  LongLoop& outermost_;
  std::size_t work_ = 0;
  double first_look_ = 0.0, next_poll_ = 0.0;
  bool may_cut_ = false;
};

// While it lives, the long loops of this thread ask `poll`, unless that is null, whether to end.
class LongLoopWatch {
 public:
  explicit LongLoopWatch(const std::function<bool()>* poll);
  LongLoopWatch(const LongLoopWatch&) = delete;
  LongLoopWatch& operator=(const LongLoopWatch&) = delete;
  ~LongLoopWatch();

  // Whether a loop has been ended under this thread's innermost watch.
  static bool tore_a_step();

  // When the run is out of time, as `seconds_now` counts.
  double deadline = std::numeric_limits<double>::infinity();

 private:
  friend class LongLoop;

  const std::function<bool()>* poll_;
  LongLoopWatch* outer_;
  bool tore_ = false;
};

}  // namespace pyopso
