// The one definition of "nearer": squared Euclidean distance, then id.
//
// Squared differences are added in coordinate order, unfused. Each step rounds monotonically, so a
// point that is no farther along any coordinate never comes out farther.
#pragma once

#include "rules/lanes.hpp"

namespace pyopso {

// One coordinate's step of the sum, which starts at zero.
template <class F>
PYOPSO_RULE F add_squared_gap(F sum, F a, F b) {
  return sum + square(a - b);
}

// The default one is farther than any particle, even one whose distance overflowed.
struct Neighbor {
  double distance = kInfinity;
  std::uint32_t id = ~std::uint32_t{0};
};

PYOPSO_RULE bool nearer(const Neighbor& a, const Neighbor& b) {
  return a.distance < b.distance || (a.distance == b.distance && a.id < b.id);
}

}  // namespace pyopso
