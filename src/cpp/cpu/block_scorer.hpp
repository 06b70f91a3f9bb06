// Evaluates a built-in function or a tape on blocks of points, from any thread of a team.
#pragma once

#include <algorithm>
#include <vector>

#include "cpu/buffer.hpp"
#include "cpu/swarm_kernels.hpp"
#include "rules/tape.hpp"

namespace pyopso {

class BlockScorer {
 public:
  // The most blocks that are worth giving at once.
  static constexpr std::size_t kMostBlocks = 16;

  BlockScorer(const SwarmKernels& kernels, int threads)
      : kernels_(kernels), cells_(static_cast<std::size_t>(threads)) {}

  // `values` gets each block's outputs, laid out as a block's coordinates are.
  void operator()(const Builtin& function, const double* blocks, std::size_t count, double* values,
                  int thread) {
    if (function.tape == nullptr) {
      kernels_.evaluate(function, blocks, count, values);
      return;
    }
    const std::size_t size = static_cast<std::size_t>(tape_of(function).header->cells) * kBlock;
    const std::size_t most = function.machine_code != nullptr ? 1 : kMostBlocks;
    const std::size_t together = std::clamp<std::size_t>(kCachedNumbers / size, 1, most);
    Buffer& cells = cells_[static_cast<std::size_t>(thread)];
    if (cells.size() < together * size) cells = Buffer(together * size);
    for (std::size_t block = 0; block < count; block += together) {
      kernels_.run_tape(function, blocks + block * kBlock * function.dim,
                        std::min(together, count - block), cells.data(),
                        values + block * kBlock * function.outputs);
    }
  }

 private:
  // The cells of the blocks that run together should leave room in L1 for their points.
  static constexpr std::size_t kCachedNumbers = 2560;

  const SwarmKernels& kernels_;
  std::vector<Buffer> cells_;  // For each thread.
};

}  // namespace pyopso
