#include "core/methods/scheduler/view.hpp"

#include <cmath>
#include <utility>

#include "core/methods/constants.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::search {
namespace {

double on_log_scale(double x, double floor) {
  return std::copysign(logarithm(floor + std::fabs(x)) - logarithm(floor), x);
}

bool has_decades(const Axis& axis) { return !axis.integral && axis.range > 0.0; }

// How near to zero a variable may start.
double nearest_to_zero(const Axis& axis) {
  return std::fabs(clamp(0.0, axis.start_low, axis.start_high));
}

}  // namespace

double floor_from_bounds(const Axis& axis) {
  const double nearest = nearest_to_zero(axis);
  const double farthest = std::max(-axis.start_low, axis.start_high);
  if (!has_decades(axis)) return 0.0;
  if (nearest > 0.0) return farthest >= kWideRatio * nearest ? std::max(nearest, 1e-300) : 0.0;
  return farthest >= kWideBound ? kWideFloor : 0.0;
}

double floor_from_evidence(const Axis& axis) {
  if (!has_decades(axis) || nearest_to_zero(axis) > 0.0) return floor_from_bounds(axis);
  return std::max(std::min(kDeepFloor * axis.range, kWideFloor), 1e-300);
}

namespace {

// Sets the floors that cannot be used to 0.
SearchProblem as_seen(const SearchProblem& problem, Vector& floors, const Vector& held) {
  SearchProblem scaled = problem;
  scaled.x0 = {};
  scaled.known = {};
  for (std::size_t k = 0; k < floors.size(); ++k) {
    if (floors[k] == 0.0) continue;
    if (problem.linear && problem.linear->involved[k]) {
      // Rows are not linear on a log scale. Where they must be, the variable keeps its own.
      if (problem.keeps_feasible || problem.linear->sparse) {
        floors[k] = 0.0;
        continue;
      }
      scaled.linear = nullptr;
    }
    Axis& axis = scaled.axes[k];
    const bool endless = axis.range != axis.high - axis.low;
    for (double* end : {&axis.low, &axis.high, &axis.start_low, &axis.start_high}) {
      *end = on_log_scale(*end, floors[k]);
    }
    axis.range = endless ? axis.start_high - axis.start_low : axis.high - axis.low;
  }
  if (held.empty()) return scaled;
  for (const Arrangement& one : std::exchange(scaled.arrangements, {})) {
    for (std::size_t j = one.first; j < one.first + one.count; ++j)
      scaled.axes[j] = {held[j], held[j], held[j], held[j], 0.0, 0.0, kNaN, kNaN, false};
  }
  return scaled;
}

}  // namespace

View::View(const SearchProblem& problem, Vector floors, const Vector& held)
    : axes_(problem.axes),
      floors_(std::move(floors)),
      scaled_(as_seen(problem, floors_, held)),
      free_(Subspace::free(scaled_)) {}

void View::to_scale(double* point) const {
  for (std::size_t k = 0; k < floors_.size(); ++k) {
    if (floors_[k] == 0.0) continue;
    point[k] = clamp(on_log_scale(point[k], floors_[k]), scaled_.axes[k].low, scaled_.axes[k].high);
  }
}

void View::to_problem(double* point) const {
  for (std::size_t k = 0; k < floors_.size(); ++k) {
    if (floors_[k] == 0.0) continue;
    const double t = point[k];
    // In two halves, since the whole exponential may overflow.
    const double half = exponential(0.5 * std::fabs(t));
    const double x = std::copysign(floors_[k] * half * half - floors_[k], t);
    point[k] = t <= scaled_.axes[k].low    ? axes_[k].low
               : t >= scaled_.axes[k].high ? axes_[k].high
                                           : clamp(x, axes_[k].low, axes_[k].high);
  }
}

}  // namespace pyopso::search
