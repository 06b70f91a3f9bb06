// A kernel's threads, as fibres. Blocks, the warps of a block and the lanes of a warp each run in a
// shuffled order, and each runs as far ahead of the rest as its barriers let it.
#include <algorithm>
#include <array>
#include <memory>
#include <numeric>

#include "fibre.hpp"
#include "machine.hpp"

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulation {
namespace {

constexpr unsigned kLanes = 32;

enum class State : std::uint8_t { kReady, kAtWarpBarrier, kAtBlockBarrier, kDone };

void thread_main();

struct Thread {
  Fibre fibre{thread_main};
  State state = State::kDone;
  Site site{};
  std::uint64_t word = 0;
};

Fibre scheduler;
std::array<std::unique_ptr<Thread>, 1024> threads;
Thread* running = nullptr;
const std::function<void()>* kernel = nullptr;
std::array<std::uint64_t, kLanes> words{};  // Of the running warp's last meeting.
std::array<char, 256> dropped_file{};
int dropped_line = 0;

// The orders differ from one use to the next, and are the same in every run of a test.
class Shuffle {
 public:
  explicit Shuffle(unsigned size) : size_(size) {
    static std::uint64_t state = 1;
    state = state * 6364136223846793005ULL + 1442695040888963407ULL;
    start_ = (state >> 48) % size;
    step_ = (state >> 24) % size;
    while (std::gcd(step_, size_) != 1) ++step_;
  }
  unsigned operator[](unsigned k) const {
    return static_cast<unsigned>((start_ + k * step_) % size_);
  }

 private:
  std::uint64_t size_, start_, step_;
};

void pause(State state, Site site) {
  running->state = state;
  running->site = site;
  running->fibre.yield_to(scheduler);
}

void thread_main() {
  running->fibre.arrive(scheduler);
  for (;;) {
    (*kernel)();
    pause(State::kDone, {});
  }
}

bool is_dropped(Site site) {
  if (site.line != dropped_line) return false;
  const char* slash = std::strrchr(site.file, '/');
  return std::strcmp(slash != nullptr ? slash + 1 : site.file, dropped_file.data()) == 0;
}

// Whether threads [first, end) wait at one barrier of that kind, which then lets them go.
bool released(unsigned first, unsigned end, State barrier) {
  unsigned waiting = 0;
  Site site{};
  for (unsigned t = first; t < end; ++t) {
    if (threads[t]->state != barrier) continue;
    if (waiting == 0) site = threads[t]->site;
    waiting += threads[t]->site.line == site.line ? 1 : 0;
  }
  if (waiting == 0) return false;
  if (waiting != (barrier == State::kAtWarpBarrier ? kLanes : end - first)) {
    condemn("not every thread reached the barrier at " + std::string(site.file) + ":" +
            std::to_string(site.line));
  }
  for (unsigned t = first; t < end; ++t) threads[t]->state = State::kReady;
  return true;
}

// Until all its lanes have ended or wait for the block.
void run_warp(unsigned first, unsigned end) {
  do {
    for (unsigned t = first; t < end; ++t) words[t - first] = threads[t]->word;
    const Shuffle lanes(end - first);
    for (unsigned k = 0; k < end - first; ++k) {
      threadIdx.x = first + lanes[k];
      running = threads[threadIdx.x].get();
      scheduler.yield_to(running->fibre);
    }
  } while (released(first, end, State::kAtWarpBarrier));
}

}  // namespace

void run_grid(unsigned blocks, unsigned size, const std::function<void()>& body) {
  kernel = &body;
  gridDim.x = blocks;
  blockDim.x = size;
  for (unsigned t = 0; t < size; ++t) {
    if (!threads[t]) threads[t] = std::make_unique<Thread>();
  }
  const unsigned warp_count = (size + kLanes - 1) / kLanes;
  const Shuffle order(blocks);
  for (unsigned b = 0; b < blocks; ++b) {
    blockIdx.x = order[b];
    do {
      const Shuffle warps(warp_count);
      for (unsigned w = 0; w < warp_count; ++w) {
        run_warp(warps[w] * kLanes, std::min(size, (warps[w] + 1) * kLanes));
      }
    } while (released(0, size, State::kAtBlockBarrier));
  }
}

void meet_block(Site site) {
  if (!is_dropped(site)) pause(State::kAtBlockBarrier, site);
}

const std::uint64_t* meet_warp(unsigned mask, std::uint64_t word, Site site) {
  if (mask != ~0U) condemn("only whole warps can meet");
  running->word = word;
  pause(State::kAtWarpBarrier, site);
  return words.data();
}

// From now on the barrier on that line does nothing, as if it had been deleted.
EXPORTED void emulation_drop_barrier(const char* file, int line) {
  std::snprintf(dropped_file.data(), dropped_file.size(), "%s", file);
  dropped_line = line;
}

}  // namespace emulation
