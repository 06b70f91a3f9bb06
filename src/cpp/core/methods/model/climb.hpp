// Finds the point that a criterion likes best: among random ones, among those near good samples,
// and then by climbing from the best of these.
#pragma once

#include <functional>
#include <optional>

#include "core/methods/model/forecast.hpp"

namespace pyopso::model {

// One label of one choice.
struct Branch {
  std::size_t variable;
  double label;
};

struct Climb {
  // For up to 16 points. More is better.
  std::function<Strip(const std::vector<Vector>&)> criterion;
  // Draws a good point to start near. May be null.
  std::function<Vector()> parent;
  // The panels of 16 candidates in all.
  std::size_t panels = 0;
  // Every candidate lies in it, if there is one.
  std::optional<Branch> branch;
};

// A point that is clear of every sample, or none if no candidate was.
std::optional<Vector> climb(const Archive& archive, const Forecast& forecast, const Climb& task,
                            Draws& draws);

}  // namespace pyopso::model
