// Coordinate ascent on the dual. With a diagonal Hessian, given multipliers fix each variable on
// its own: x = clamp((A' multipliers - g) / h).
#include <algorithm>
#include <cmath>

#include "core/base/long_loop.hpp"
#include "core/numerics/quadratic_program.hpp"
#include "rules/lanes.hpp"

namespace pyopso::numerics {
namespace {

constexpr int kSweeps = 200;
constexpr int kRootSteps = 80;
constexpr double kAccuracy = 1e-10;

class DualAscent {
 public:
  explicit DualAscent(const QuadraticProgram& program)
      : program_(program), dim_(program.gradient.size()), force_(dim_, 0.0) {
    add_scaled(force_.data(), -1.0, program.gradient.data(), dim_);
    solution_.x.resize(dim_);
    solution_.multipliers.assign(program.limits.size(), 0.0);
  }

  QuadraticSolution solve() {
    LongLoop loop;
    for (int sweep = 0; sweep < kSweeps; ++sweep) {
      double moved = 0.0;
      bool reachable = true;
      for (std::size_t j = 0; j < program_.limits.size(); ++j) {
        reachable &= balance(j, moved);
        loop.count(4 * dim_);
      }
      for (std::size_t k = 0; k < dim_; ++k) solution_.x[k] = variable(k, 0.0);
      const double size = norm(solution_.x);
      // An outer iteration makes up for a rough solution.
      solution_.solved = reachable && moved <= 1e-2 * size;
      if (!reachable || moved <= kAccuracy * size) break;
    }
    return solution_;
  }

 private:
  [[nodiscard]] double variable(std::size_t k, double extra_force) const {
    const Limits& bounds = program_.bounds[k];
    return clamp((force_[k] + extra_force) / program_.hessian[k], bounds.low, bounds.high);
  }

  // The row's value if its multiplier were `change` larger, and how fast that rises.
  double response(const double* row, double change, double& slope) const {
    double value = 0.0;
    slope = 0.0;
    for (std::size_t k = 0; k < dim_; ++k) {
      if (row[k] == 0.0) continue;
      const double x = variable(k, change * row[k]);
      value += row[k] * x;
      if (x > program_.bounds[k].low && x < program_.bounds[k].high) {
        slope += row[k] * row[k] / program_.hessian[k];
      }
    }
    return value;
  }

  // Sets one multiplier to its best value, given the others, and raises `moved` to the change in
  // the row's value. Returns whether the row can meet its limits at all.
  bool balance(std::size_t j, double& moved) {
    const double* row = &program_.rows[j * dim_];
    const Limits& limits = program_.limits[j];
    double& multiplier = solution_.multipliers[j];
    double slope = 0.0;
    const double before = response(row, 0.0, slope);
    double change = -multiplier;
    double value = multiplier == 0.0 ? before : response(row, change, slope);
    const double level = clamp(value, limits.low, limits.high);
    const double first_gap = std::fabs(level - value);

    // Newton's method on a rising, piecewise linear function, within a bracket.
    Limits bracket{-kInfinity, kInfinity};
    double stride = first_gap * program_.hessian[0];
    for (int step = 0; step < kRootSteps && std::fabs(level - value) > 1e-14 * first_gap; ++step) {
      (value < level ? bracket.low : bracket.high) = change;
      double next = change + (level - value) / slope;
      if (!(next > bracket.low && next < bracket.high)) next = 0.5 * (bracket.low + bracket.high);
      if (!std::isfinite(next)) next = change + (value < level ? stride : -stride);
      if (next == change) break;
      stride *= 2.0;
      change = next;
      value = response(row, change, slope);
    }
    multiplier += change;
    add_scaled(force_.data(), change, row, dim_);
    moved = std::max(moved, std::fabs(value - before));
    return std::fabs(level - value) <= 1e-3 * first_gap + 1e-15;
  }

  const QuadraticProgram& program_;
  std::size_t dim_;
  // A' multipliers - g
  Vector force_;
  QuadraticSolution solution_;
};

}  // namespace

QuadraticSolution solve_dual_ascent(const QuadraticProgram& program) {
  assert(program.sizes_agree() && program.hessian.size() == program.gradient.size());
  return DualAscent(program).solve();
}

}  // namespace pyopso::numerics
