// The check of a tape that anyone may have written.
#pragma once

#include <vector>

#include "rules/tape.hpp"

namespace pyopso {

struct TapeCost {
  double nanoseconds = 0.0;  // Roughly, for one point.
  bool uneven = false;       // Whether the turns of some loop depend on the point.
};

// Refuses a tape that could read or write out of bounds, read a cell before writing it, or pass the
// limits on memory and size.
TapeCost check_tape(const std::vector<std::int32_t>& words, const std::vector<double>& constants);

}  // namespace pyopso
