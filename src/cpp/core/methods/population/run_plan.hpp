// How large and how long a run with a population is to be.
#pragma once

#include "core/methods/constants.hpp"
#include "core/methods/solver.hpp"

namespace pyopso::search {

struct RunPlan {
  // Which run of the search this is. The first starts from `x0`.
  std::uint64_t number = 0;
  std::size_t first_size = 1, last_size = 1;
  // The run ends when it has used either.
  double evaluations = kInfinity, batches = kInfinity;
  // The best score of earlier runs, and the difference in value that is too small to pursue.
  Score incumbent;
  double resolution = 0.0;
  // Only a covariance run uses and saves these. While it is ahead of the incumbent it may take
  // `overrun` times its length, and it learns `learning` times as fast as in the paper.
  double overrun = 1.0, learning = kLearning;
  // Whether infeasible points are ranked by `ViolationSum`. It is not saved.
  bool sums_violations = true;

  void serialize(Serializer& serializer) {
    serializer(number, first_size, last_size, evaluations, batches, incumbent, resolution);
  }
};

// The largest population that any plan may have.
inline std::size_t most_members(const SearchProblem& problem) {
  return std::max({kMostMembers, problem.particles, problem.x0.size() / problem.axes.size()});
}

}  // namespace pyopso::search
