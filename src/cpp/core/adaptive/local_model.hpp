// What tells the polish where to look from a site, and which point to take.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>

#include "core/adaptive/differences.hpp"

namespace pyopso::adaptive {

// The points x + a direction + a^2 bend for step lengths a, in units of the ranges.
struct Path {
  Vector direction, bend;
};

// The length of a first step, before any curvature is known.
inline double first_step(std::size_t dim) {
  return 0.025 * std::sqrt(static_cast<double>(std::max<std::size_t>(dim, 16)));
}

class LocalModel {
 public:
  virtual ~LocalModel() = default;

  // Learns from `step`, which led to `site` and is empty if the site has not moved, and sets the
  // direction. Returns false if there is none.
  virtual bool aim(const Site& site, const Vector& step, Path& path) = 0;
  // Sets the bend, given the readings after a whole step.
  virtual void correct(const Site& /*site*/, const Vector& /*readings*/, Path& /*path*/) {}
  // How much better than the site a point is: positive if it may be taken, and possibly NaN.
  [[nodiscard]] virtual double gain(const Site& site, const Vector& readings,
                                    double violation) const = 0;
  // Whether gains are in violation alone.
  [[nodiscard]] virtual bool restoring() const { return false; }
  virtual void archive(Archive& archive) = 0;
};

// Limited-memory BFGS within the bounds.
std::unique_ptr<LocalModel> make_descent(const SearchProblem& problem, const Frame& frame);
// Sequential quadratic programming, for problems with constraint components.
std::unique_ptr<LocalModel> make_sqp(const SearchProblem& problem, const Frame& frame);

}  // namespace pyopso::adaptive
