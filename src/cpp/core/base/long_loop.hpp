// Lets Ctrl-C end one piece of algebra that takes seconds.
//
// That leaves its search's step half made, so the run can then only be read, or resumed from its
// last checkpoint and journal. A loop that ends soon by itself is therefore never interrupted.
#pragma once

#include <cstddef>
#include <functional>

namespace pyopso {

class LongLoop {
 public:
  // Counts so many multiplications. May throw.
  void count(std::size_t work) {
    work_ += work;
    if (work_ >= kWorkPerLook) look();
  }

 private:
  static constexpr std::size_t kWorkPerLook = std::size_t{1} << 22;

  void look();

  std::size_t work_ = 0;
  double next_poll_ = 0.0;  // 0 until the first look.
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

 private:
  friend class LongLoop;

  const std::function<bool()>* poll_;
  LongLoopWatch* outer_;
  bool tore_ = false;
};

}  // namespace pyopso
