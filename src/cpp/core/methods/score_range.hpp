// How a method tells a plateau.
#pragma once

#include <algorithm>
#include <cmath>

#include "rules/order.hpp"

namespace pyopso {

// The range of some scores, leaving out failures and infinite values.
struct ScoreRange {
  Score least{kInfinity, kInfinity}, most{-kInfinity, 0.0};

  void add(const ScoreRange& other);
  // Whether none of them was better than another.
  [[nodiscard]] bool flat() const;
};

inline void ScoreRange::add(const ScoreRange& other) {
  if (!(other.least.value < kInfinity)) return;
  least = {std::min(least.value, other.least.value),
           std::min(least.violation, other.least.violation)};
  most = {std::max(most.value, other.most.value), std::max(most.violation, other.most.violation)};
}

// A constant objective with constraints asks only for a feasible point, unless it is a penalty.
inline bool ScoreRange::flat() const {
  return least.value >= most.value &&
         (least.violation >= most.violation || least.value >= kFarthest);
}

}  // namespace pyopso
