// The sizes of populations, given the evaluations that a run may use.
#pragma once

#include "core/methods/population/run_plan.hpp"
#include "rules/elementary.hpp"

namespace pyopso::search {

inline double power(double base, double exponent) {
  return exponential(exponent * logarithm(base));
}

// That of an evolution strategy, from Hansen's tutorial.
inline double usual_size(double dim) { return 4.0 + 3.0 * logarithm(dim); }

// A population that shrinks from `first`, and is at least `least` for most of its length.
inline void size_shrinking_run(double first, double least, double dim, RunPlan& run) {
  const double most =
      clamp(kMostCoordinates / dim, double{kShortRestartSize}, double{kMostMembers});
  first = clamp(std::max(first, 1.5 * least), double{kLastSize}, most);
  run.first_size = static_cast<std::size_t>(first);
  run.last_size = static_cast<std::size_t>(clamp(0.5 * least, double{kLastSize}, first));
}

inline void size_covariance_run(double size, double least, double dim, RunPlan& run) {
  const double most = clamp(kMostCoordinates / dim, usual_size(dim), double{kMostMembers});
  run.first_size = run.last_size =
      static_cast<std::size_t>(clamp(std::max(size, least), usual_size(dim), most));
}

}  // namespace pyopso::search
