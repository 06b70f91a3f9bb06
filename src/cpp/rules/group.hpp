// Where a group's particles lie in memory, on the host and on a device alike.
#pragma once

#include "rules/lanes.hpp"

namespace pyopso {

using Slot = std::uint32_t;

// An island, a sub-swarm, or this rank's part of the only swarm.
struct Group {
  std::size_t base_id, size;    // The whole group's particles.
  std::size_t first_id, count;  // Those on this rank.
  std::size_t first_slot;
  std::size_t first_variable, width;  // Its variables, as places in `Layout::axes`.
  std::size_t offset;                 // Where its coordinates begin.

  [[nodiscard]] constexpr std::size_t blocks() const { return (count + kBlock - 1) / kBlock; }
  [[nodiscard]] constexpr std::size_t at(std::size_t slot) const {
    return offset + (slot - first_slot) / kBlock * width * kBlock + slot % kBlock;
  }
};

}  // namespace pyopso
