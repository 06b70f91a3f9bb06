// Checks the points that a discrete search has loaded.
#pragma once

#include <vector>

#include "core/methods/discrete/domain.hpp"
#include "core/methods/solver.hpp"

namespace pyopso::discrete {

inline bool are_points(const Domain& domain, const Vector& points, std::size_t count) {
  if (points.size() != count * domain.dim()) return false;
  for (std::size_t row = 0; row < count; ++row) {
    if (!domain.admits(&points[row * domain.dim()])) return false;
  }
  return true;
}

}  // namespace pyopso::discrete
