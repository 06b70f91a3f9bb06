// The variables of a problem, from its bounds and the options that describe them.
#pragma once

#include <vector>

#include "core/options.hpp"
#include "rules/axis.hpp"

namespace pyopso {

struct Bounds {
  std::vector<double> lower, upper;

  [[nodiscard]] std::size_t dim() const { return lower.size(); }
  static void check_dim(std::size_t dim);
  // Refuses, naming the variable, bounds that hold no point or are too wide to compute with.
  void check() const;
  void archive(Archive& archive) { archive(lower, upper); }
};

std::vector<Axis> make_axes(const Bounds& bounds, const Options& options);

// The points of option x0, row by row, checked against the bounds and settled.
std::vector<double> starting_points(const Bounds& bounds, const std::vector<Axis>& axes,
                                    const Options& options);

}  // namespace pyopso
