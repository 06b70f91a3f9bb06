// The variables that one part of the search moves.
#pragma once

#include <cstddef>
#include <vector>

#include "core/search.hpp"

namespace pyopso::adaptive {

struct Frame {
  // Every variable that has more than one value.
  static Frame free(const SearchProblem& problem) { return Frame(problem, true); }
  // Those of them that are not integers.
  static Frame continuous(const SearchProblem& problem) { return Frame(problem, false); }

  [[nodiscard]] std::size_t size() const { return axes.size(); }

  std::vector<Axis> axes;
  // Where each of them stands in a whole point.
  std::vector<std::size_t> places;
  // Which of them are integers.
  std::vector<std::size_t> integers;

 private:
  Frame(const SearchProblem& problem, bool with_integers) {
    for (std::size_t k = 0; k < problem.axes.size(); ++k) {
      const Axis& axis = problem.axes[k];
      if (axis.range == 0.0 || (axis.integral && !with_integers)) continue;
      if (axis.integral) integers.push_back(axes.size());
      axes.push_back(axis);
      places.push_back(k);
    }
  }
};

}  // namespace pyopso::adaptive
