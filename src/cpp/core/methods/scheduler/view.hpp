// The problem as one job sees it: with some variables on a logarithmic scale, and with its
// permutations and subsets held at given values.
//
// The scale is for values that lie many decades below their bounds. Variable x becomes
// t = sign(x) log(1 + |x| / floor), which is linear below the floor and so passes through zero.
#pragma once

#include "core/methods/subspace.hpp"

namespace pyopso::search {

// The floor that a variable's bounds suggest, or 0 if they span few decades.
double floor_from_bounds(const Axis& axis);
// The floor for a variable whose value has turned out to be tiny or to have no effect, or 0 if it
// has no decades to search.
double floor_from_evidence(const Axis& axis);

class View {
 public:
  // There is a floor for each variable, of which 0 leaves it as it is, or none. `held` is a whole
  // point, or empty.
  View(const SearchProblem& problem, Vector floors, const Vector& held);
  View(const View&) = delete;
  View& operator=(const View&) = delete;

  [[nodiscard]] const SearchProblem& problem() const { return scaled_; }
  [[nodiscard]] const Subspace& free() const { return free_; }
  // Both change a whole point in place.
  void to_scale(double* point) const;
  void to_problem(double* point) const;

 private:
  const std::vector<Axis>& axes_;
  Vector floors_;
  SearchProblem scaled_;
  Subspace free_;
};

}  // namespace pyopso::search
