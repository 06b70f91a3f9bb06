// A short step that meets many dense equalities, from factors that are made once for all points.
//
// It takes the shortest step onto the equalities. Then it pins the bound or the inequality that is
// most broken, again and again, each time by the shortest step that keeps all before. A pin is
// never released, so the end need not be the nearest point, and there may be none although one
// exists.
#pragma once

#include <vector>

#include "core/numerics/sparse.hpp"

namespace pyopso {

class DenseProjection {
 public:
  // Whether it would be quicker than a sparse factorisation for each point, and fits in memory.
  static bool pays(const numerics::SparseRows& equalities, std::size_t inequalities,
                   std::size_t width);

  DenseProjection(const numerics::SparseRows& equalities, const numerics::SparseRows& inequalities,
                  std::size_t width);

  // The step that changes the equalities by `changes`, or none. `room` has the limits of each of
  // its elements, and then those of each inequality's change.
  [[nodiscard]] numerics::Vector step(const numerics::Vector& changes,
                                      std::vector<Limits> room) const;

 private:
  // The quantities that have limits: the elements of a step, and then the inequalities' changes
  // over their rows' lengths.
  std::size_t width_, size_;
  numerics::Vector lengths_;
  // For each equality, how the quantities follow a unit change in it alone.
  numerics::Vector responses_;
  // For each quantity, how all follow a push on it that keeps the equalities.
  numerics::Vector couplings_;
};

}  // namespace pyopso
