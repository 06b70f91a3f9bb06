// The screen's repair of nonlinear equalities: the shortest step that meets their linearisation,
// again and again. Each round calls the constraints once for all the points that are left.
#include <algorithm>
#include <numeric>

#include "core/driver/feasibility/screen.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso {
namespace {

constexpr int kNewtonRounds = 40;
// As a share of a variable's range. An error in the slopes only slows the steps, but noise in them
// would make the repaired point jitter.
constexpr double kSlopeStep = 1e-6;
constexpr double kLongestStep = 0.5;
// Slopes serve for as long as each step leaves less than this share of the residual.
constexpr double kGoodContraction = 0.1;
// The steps go on to this share of the tolerance, or until they gain no more.
constexpr double kFinalShare = 1e-6;

double slope_step(const Axis& axis, double x) {
  const double step = kSlopeStep * axis.range;
  return clamp(x + step <= axis.high ? x + step : x - step, axis.low, axis.high);
}

}  // namespace

std::vector<double> Screen::residuals(const std::vector<double>& points) {
  const std::size_t count = points.size() / dim_;
  std::vector<double> all(count * equations_.size());
  const double* values = nullptr;
  for (std::size_t e = 0; count != 0 && e < equations_.size(); ++e) {
    const auto [place, i] = equations_[e];
    const Constraint& constraint = state_.components.constraints()[place];
    if (e == 0 || place != equations_[e - 1].constraint) {
      values = evaluator_.compute(constraint, points.data(), count).data();
    }
    for (std::size_t k = 0; k < count; ++k) {
      const double value = values[k * constraint.limits.size() + i];
      all[k * equations_.size() + e] =
          constraint.traits[i].weight * (value - constraint.limits[i].low);
    }
  }
  return all;
}

// For each point, a row over the movable variables for each equation, in units of their ranges.
std::vector<double> Screen::jacobians(const std::vector<double>& points,
                                      const std::vector<double>& residuals) {
  const std::size_t width = movable_.size();
  const std::size_t count = equations_.size();
  const std::size_t rows = points.size() / dim_ * width;
  std::vector<double> all(rows * count);
  for (std::size_t first = 0; first < rows; first += window_rows(dim_)) {
    const std::size_t end = std::min(rows, first + window_rows(dim_));
    std::vector<double> ends;
    for (std::size_t row = first; row < end; ++row) {
      ends.insert(ends.end(), &points[row / width * dim_], &points[row / width * dim_] + dim_);
      const std::size_t k = movable_[row % width];
      double& x = ends[(row - first) * dim_ + k];
      x = slope_step(problem_.axes[k], x);
    }
    const std::vector<double> there = this->residuals(ends);
    for (std::size_t at = 0; at < there.size(); ++at) {
      const std::size_t row = first + at / count;
      const std::size_t k = movable_[row % width];
      const double span = ends[(row - first) * dim_ + k] - points[row / width * dim_ + k];
      const std::size_t equation = row / width * count + at % count;
      const double slope = (there[at] - residuals[equation]) / span * problem_.axes[k].range;
      all[equation * width + row % width] = std::isfinite(slope) ? slope : 0.0;
    }
  }
  return all;
}

void Screen::newton_step(double* x, const double* residuals, const double* jacobian) const {
  const std::vector<Axis>& axes = problem_.axes;
  const std::size_t width = movable_.size();
  numerics::SparseRows rows;
  std::vector<Limits> changes, room;
  for (std::size_t e = 0; e < equations_.size(); ++e) {
    rows.add_row(jacobian + e * width, width);
    changes.push_back({-residuals[e], -residuals[e]});
  }
  const Repair* kept = problem_.linear && problem_.linear->kept ? &*problem_.linear->kept : nullptr;
  for (std::size_t i = 0; kept != nullptr && i < kept->rows().size(); ++i) {
    for (const auto& [k, a] : kept->rows()[i]) {
      const auto found = std::lower_bound(movable_.begin(), movable_.end(), k);
      if (found == movable_.end() || *found != k) continue;
      rows.add(static_cast<std::size_t>(found - movable_.begin()), a * axes[k].range);
    }
    rows.end_row();
    const double value = dot(kept->rows()[i], x);
    changes.push_back({kept->limits()[i].low - value, kept->limits()[i].high - value});
  }
  for (const std::size_t k : movable_) {
    room.push_back({(axes[k].low - x[k]) / axes[k].range, (axes[k].high - x[k]) / axes[k].range});
  }
  const std::vector<double> step =
      numerics::Projection(rows, width).solve(std::vector(width, 0.0), room, changes, 30).x;
  const double share = std::min(1.0, kLongestStep / numerics::largest(step.data(), width));
  for (std::size_t n = 0; n < width; ++n) {
    const Axis& axis = axes[movable_[n]];
    const double moved = x[movable_[n]] + share * step[n] * axis.range;
    if (!std::isnan(moved)) x[movable_[n]] = clamp(moved, axis.low, axis.high);
  }
  if (kept != nullptr) (*kept)(x);
}

void Screen::solve_equations(double* points, std::size_t count) {
  const std::size_t size = equations_.size();
  const std::size_t slopes_size = size * movable_.size();
  const double tolerance = problem_.constraint_tol;
  // `points` holds the best of each so far, and `x` where its steps have led.
  std::vector<double> x(points, points + count * dim_);
  std::vector<double> least(count, kInfinity);
  std::vector<double> last(count, 0.0);
  std::vector<double> slopes(count * slopes_size);
  std::vector<std::size_t> left(count);
  std::iota(left.begin(), left.end(), std::size_t{0});
  const auto append = [](std::vector<double>& to, const double* from, std::size_t numbers) {
    to.insert(to.end(), from, from + numbers);
  };
  for (int round = 0; round < kNewtonRounds && !left.empty(); ++round) {
    poller_.check(seconds_now());
    std::vector<double> asked;
    for (const std::size_t k : left) append(asked, &x[k * dim_], dim_);
    const std::vector<double> found = residuals(asked);
    std::vector<std::size_t> going, stale;
    std::vector<double> going_residuals, stale_points, stale_residuals;
    for (std::size_t n = 0; n < left.size(); ++n) {
      const std::size_t k = left[n];
      const double* own = &found[n * size];
      if (!std::all_of(own, own + size, [](double one) { return std::isfinite(one); })) continue;
      const double error = numerics::largest(own, size);
      if (error < least[k]) std::copy_n(&x[k * dim_], dim_, points + k * dim_);
      least[k] = std::min(least[k], error);
      const bool slow = error > kGoodContraction * last[k];
      const bool stuck = round > 0 && (error == last[k] || (slow && error <= tolerance));
      last[k] = error;
      if (error <= kFinalShare * tolerance || stuck) continue;
      going.push_back(k);
      append(going_residuals, own, size);
      if (!slow) continue;
      stale.push_back(k);
      append(stale_points, &x[k * dim_], dim_);
      append(stale_residuals, own, size);
    }
    const std::vector<double> fresh = jacobians(stale_points, stale_residuals);
    for (std::size_t n = 0; n < stale.size(); ++n) {
      std::copy_n(&fresh[n * slopes_size], slopes_size, &slopes[stale[n] * slopes_size]);
    }
    for (std::size_t n = 0; n < going.size(); ++n) {
      newton_step(&x[going[n] * dim_], &going_residuals[n * size], &slopes[going[n] * slopes_size]);
    }
    left = std::move(going);
  }
}

}  // namespace pyopso
