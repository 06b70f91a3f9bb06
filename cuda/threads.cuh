// How threads find their work in a swarm, and how they agree on the best of what they saw.
#pragma once

#include "kernels.hpp"

namespace pyopso::cuda {

constexpr unsigned kAllLanes = 0xffffffffU;

__device__ inline std::size_t thread_number() {
  return std::size_t{blockIdx.x} * blockDim.x + threadIdx.x;
}

__device__ inline std::size_t thread_count() { return std::size_t{gridDim.x} * blockDim.x; }

// The last of `count` items whose `start` is at most `place`. The first one's must be.
template <class Item>
__device__ inline const Item* holder_of(const Item* items, std::size_t count,
                                        std::size_t Item::* start, std::size_t place) {
  while (count > 1) {
    const std::size_t half = count / 2;
    if (items[half].*start <= place) items += half;
    count -= half;
  }
  return items;
}

__device__ inline const Group* group_holding(const SwarmView& view, std::size_t Group::* start,
                                             std::size_t place) {
  return holder_of(view.groups, view.group_count, start, place);
}

// Calls `body(group, slot)` for the particles in the slots from `first` on, `step` apart.
template <class Body>
__device__ inline void each_particle(const SwarmView& view, std::size_t first, std::size_t step,
                                     Body body) {
  for (std::size_t slot = first; slot < view.slots; slot += step) {
    const Group& group = *group_holding(view, &Group::first_slot, slot);
    if (slot - group.first_slot < group.count) body(group, slot);
  }
}

// The same for every particle. Neighbouring threads take neighbouring slots.
template <class Body>
__device__ inline void each_particle(const SwarmView& view, Body body) {
  each_particle(view, thread_number(), thread_count(), body);
}

// Calls `body(group, member, first)` for each thread's share of each particle: its coordinates
// from `first` on, 2^split apart. Neighbouring threads take neighbouring addresses.
template <class Body>
__device__ inline void each_share(const SwarmView& view, Body body) {
  for (std::size_t task = thread_number(); task < view.slots << view.split;
       task += thread_count()) {
    const std::size_t line = task / kBlock;
    const std::size_t slot = (line >> view.split) * kBlock + task % kBlock;
    const Group& group = *group_holding(view, &Group::first_slot, slot);
    const unsigned first = static_cast<unsigned>(line) & ((1U << view.split) - 1);
    if (slot - group.first_slot < group.count) body(group, slot - group.first_slot, first);
  }
}

inline Grid grid_of_shares(const SwarmView& view) {
  return Queue::threads_for(view.slots << view.split);
}

// Calls `body(group, member, j, at)` for coordinate j, at address `at`, of each member of a group.
template <class Body>
__device__ inline void each_coordinate(const SwarmView& view, Body body) {
  each_share(view, [&](const Group group, std::size_t member, unsigned first) {
    const std::size_t start = group.at(group.first_slot + member);
#pragma unroll 1
    for (std::size_t j = first; j < group.width; j += 1U << view.split) {
      body(group, member, j, start + j * kBlock);
    }
  });
}

// A particle's point as the objective sees it. A cooperative one reads the shared context for the
// variables that are not its own, so no thread needs a copy of it.
class Point {
 public:
  __device__ Point(const SwarmView& view, const Group& group, std::size_t slot)
      : own_(view.position + group.at(slot)),
        places_(view.places),
        context_(view.context),
        rounding_(view.rounds ? view.axes : nullptr),
        first_(group.first_variable),
        width_(group.width) {}

  PYOPSO_RULE double operator[](std::size_t j) const {
    if (places_ != nullptr) {
      const std::size_t k = places_[j] - first_;
      return k < width_ ? own_[k * kBlock] : context_[j];
    }
    return rounding_ != nullptr ? settle(own_[j * kBlock], rounding_[j]) : own_[j * kBlock];
  }

 private:
  const double* own_;
  const std::size_t* places_;
  const double* context_;
  const Axis* rounding_;
  std::size_t first_, width_;
};

__device__ inline Score best_of(const SwarmView& view, std::size_t slot) {
  return {view.best_value[slot], view.best_violation[slot]};
}

// Makes a score the personal best's, unless that one is better. The position must then follow.
__device__ inline bool commit_score(const SwarmView& view, std::size_t slot, Score score,
                                    double tolerance) {
  if (better(best_of(view, slot), score, tolerance)) return false;
  view.best_value[slot] = score.value;
  view.best_violation[slot] = score.violation;
  return true;
}

__device__ inline void copy_position(double* __restrict__ to, const double* __restrict__ from,
                                     unsigned width) {
#pragma unroll 8
  for (unsigned j = 0; j < width; ++j) to[j * kBlock] = from[j * kBlock];
}

// Records a particle's value and, unless the tolerance is NaN, commits it.
__device__ inline void take_value(const SwarmView& view, const Group& group, std::size_t slot,
                                  double value, double commit_tolerance) {
  view.value[slot] = value;
  if (view.violation != nullptr) view.violation[slot] = 0.0;
  if (commit_tolerance >= 0.0 && commit_score(view, slot, {value, 0.0}, commit_tolerance)) {
    const std::size_t start = group.at(slot);
    copy_position(view.best_position + start, view.position + start,
                  static_cast<unsigned>(group.width));
  }
}

// The order is total, so the result does not depend on how a reduction pairs its terms.
__device__ inline void add(BestOf& sum, const BestOf& term, double tolerance) {
  if (precedes(term.best, sum.best, tolerance)) sum.best = term.best;
  sum.failures += term.failures;
}

// Every lane of the warp must call this, and each gets the sum.
__device__ inline BestOf warp_sum(BestOf sum, double tolerance) {
  for (int gap = kWarp / 2; gap > 0; gap /= 2) {
    BestOf other;
    other.best.score.value = __shfl_xor_sync(kAllLanes, sum.best.score.value, gap);
    other.best.score.violation = __shfl_xor_sync(kAllLanes, sum.best.score.violation, gap);
    other.best.id = __shfl_xor_sync(kAllLanes, sum.best.id, gap);
    other.failures = __shfl_xor_sync(kAllLanes, sum.failures, gap);
    add(sum, other, tolerance);
  }
  return sum;
}

// The same for a block of whole warps.
__device__ inline BestOf block_sum(BestOf sum, double tolerance) {
  constexpr unsigned kWarps = kThreads / kWarp;
  __shared__ double values[kWarps], violations[kWarps];
  __shared__ std::uint64_t ids[kWarps], failures[kWarps];
  sum = warp_sum(sum, tolerance);
  if (blockDim.x == kWarp) return sum;
  if (threadIdx.x % kWarp == 0) {
    const unsigned warp = threadIdx.x / kWarp;
    values[warp] = sum.best.score.value;
    violations[warp] = sum.best.score.violation;
    ids[warp] = sum.best.id;
    failures[warp] = sum.failures;
  }
  __syncthreads();
  sum = {};
  for (unsigned warp = 0; warp < blockDim.x / kWarp; ++warp) {
    add(sum, {{{values[warp], violations[warp]}, ids[warp]}, failures[warp]}, tolerance);
  }
  __syncthreads();  // The next call writes the same arrays.
  return sum;
}

// The best of one of a group's interleaved parts. The whole block must call this.
__device__ inline BestOf best_of_part(const SwarmView& view, const Group& group, bool bests,
                                      double tolerance, std::size_t part, std::size_t parts) {
  const double* values = (bests ? view.best_value : view.value) + group.first_slot;
  const double* violations = (bests ? view.best_violation : view.violation) + group.first_slot;
  BestOf sum;
  for (std::size_t member = part * blockDim.x + threadIdx.x; member < group.count;
       member += parts * blockDim.x) {
    const Score score{values[member], violations[member]};
    add(sum, {{score, group.first_id + member}, score.value == score.value ? 0U : 1U}, tolerance);
  }
  return block_sum(sum, tolerance);
}

// The whole warps, up to a full block, that cover so many items.
inline unsigned block_for(std::size_t items) {
  return items >= kThreads ? kThreads : static_cast<unsigned>(items / kWarp + 1) * kWarp;
}

}  // namespace pyopso::cuda
