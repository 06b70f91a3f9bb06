// Ascent on the dual, where multipliers fix each variable: x = clamp(target + A' multipliers). A
// sweep sets one multiplier at a time, as in Hildreth, "A quadratic programming procedure", and so
// finds the rows that bind. A damped Newton step then solves for all of those at once, which sweeps
// alone do too slowly along a chain of rows.
#include "core/numerics/projection.hpp"

#include <algorithm>
#include <utility>

#include "core/base/long_loop.hpp"
#include "rules/lanes.hpp"

namespace pyopso::numerics {
namespace {

constexpr int kRowSteps = 80;
// As a share of the size of x.
constexpr double kExact = 4e-15, kRough = 1e-9;
constexpr double kFirstDamping = 1e-6, kLeastDamping = 1e-11, kDampingFactor = 100;
constexpr int kBacktracks = 12;

class DualIterate {
 public:
  DualIterate(const SparseRows& rows, Vector target, const std::vector<Limits>& bounds,
              const std::vector<Limits>& limits)
      : multipliers(rows.size(), 0.0),
        x(target.size()),
        rows_(rows),
        bounds_(bounds),
        limits_(limits),
        unclamped_(std::move(target)) {
    for (std::size_t k = 0; k < x.size(); ++k) x[k] = clamped(k, unclamped_[k]);
  }

  // Sets one multiplier to its best value, given the others.
  void balance(std::size_t i) {
    double value = dot(rows_[i], x.data());
    if (rows_[i].size() == 0 || value == level(i, value)) return;
    double change = -multipliers[i];
    double slope = 0.0;
    value = response(i, change, slope);
    const double goal = clamp(value, limits_[i].low, limits_[i].high);
    if (goal != value) {
      // Newton's method on a rising, piecewise linear function, from where it stands.
      Limits bracket = value < goal ? Limits{change, kInfinity} : Limits{-kInfinity, change};
      if (change != 0.0 && bracket.low < 0.0 && bracket.high > 0.0) {
        change = 0.0;
        value = response(i, change, slope);
      }
      double stride = std::fabs(goal - value);
      const double close = 1e-15 * std::max(stride, std::fabs(goal));
      for (int step = 0; step < kRowSteps && std::fabs(goal - value) > close; ++step) {
        (value < goal ? bracket.low : bracket.high) = change;
        double next = change + (goal - value) / slope;
        if (next == change) break;
        if (!(next > bracket.low && next < bracket.high)) next = 0.5 * (bracket.low + bracket.high);
        if (!std::isfinite(next)) {
          stride = distance_to_room(i, change, goal - value);
          if (!(stride < kInfinity)) break;
          next = change + std::copysign(stride + std::fabs(goal - value), goal - value);
        }
        if (next == change) break;
        change = next;
        value = response(i, change, slope);
      }
    }
    multipliers[i] += change;
    for (const auto& [k, a] : rows_[i]) x[k] = clamped(k, unclamped_[k] += change * a);
  }

  // Sets how far each row is from where it should be, and returns the most as a share of x.
  double measure() {
    residuals_.resize(rows_.size());
    double most = 0.0;
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      const double value = dot(rows_[i], x.data());
      residuals_[i] = rows_[i].size() == 0 ? 0.0 : level(i, value) - value;
      if (!std::isfinite(residuals_[i])) return kNaN;
      const auto terms = static_cast<double>(std::max<std::size_t>(rows_[i].size(), 1));
      most = std::max(most, std::fabs(residuals_[i]) / terms);
    }
    return most == 0.0 ? 0.0 : most / largest(x.data(), x.size());
  }

  // Follows `measure`.
  void newton_step(const AugmentedSystem& system) {
    std::vector<char> used(x.size() + rows_.size());
    for (std::size_t k = 0; k < x.size(); ++k) used[k] = static_cast<char>(free(k, unclamped_[k]));
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      used[x.size() + i] = static_cast<char>(multipliers[i] != 0.0 || equality(i));
    }
    const Vector direction = system.solve(rows_, used, damping_, residuals_);
    int backtracks = 0;
    double length = 1.0;
    while (backtracks < kBacktracks && !try_step(direction, length)) {
      length *= 0.25;
      ++backtracks;
    }
    if (backtracks == 0) damping_ = std::max(damping_ / kDampingFactor, kLeastDamping);
    if (backtracks > 2) damping_ = std::min(damping_ * kDampingFactor, 1.0);
  }

  Vector multipliers, x;

 private:
  [[nodiscard]] double clamped(std::size_t k, double z) const {
    return clamp(z, bounds_[k].low, bounds_[k].high);
  }
  [[nodiscard]] bool free(std::size_t k, double z) const {
    return z > bounds_[k].low && z < bounds_[k].high;
  }
  [[nodiscard]] bool equality(std::size_t i) const { return limits_[i].low == limits_[i].high; }
  // The value that the row must have, given its multiplier.
  [[nodiscard]] double level(std::size_t i, double value) const {
    if (multipliers[i] == 0.0) return clamp(value, limits_[i].low, limits_[i].high);
    return multipliers[i] > 0.0 ? limits_[i].low : limits_[i].high;
  }

  // The row's value if its multiplier were `change` larger, and how fast that rises.
  double response(std::size_t i, double change, double& slope) const {
    double value = 0.0;
    slope = 0.0;
    for (const auto& [k, a] : rows_[i]) {
      const double z = unclamped_[k] + change * a;
      value += a * clamped(k, z);
      slope += free(k, z) ? a * a : 0.0;
    }
    return value;
  }

  // With all its variables on bounds: how much further the multiplier must go to free one.
  [[nodiscard]] double distance_to_room(std::size_t i, double change, double way) const {
    double least = kInfinity;
    for (const auto& [k, a] : rows_[i]) {
      const double z = unclamped_[k] + change * a;
      const double gap = (a > 0.0) == (way > 0.0) ? bounds_[k].low - z : z - bounds_[k].high;
      if (gap >= 0.0 && bounds_[k].low < bounds_[k].high)
        least = std::min(least, gap / std::fabs(a));
    }
    return least;
  }

  // The dual's gain is summed from changes, since its own value would drown that in rounding.
  bool try_step(const Vector& direction, double length) {
    Vector changes(rows_.size());
    Vector moved = unclamped_;
    double gain = 0.0;
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      changes[i] = length * direction[i];
      if (changes[i] == 0.0) continue;
      const bool crosses = (multipliers[i] > 0.0) != (multipliers[i] + changes[i] > 0.0);
      if (crosses && !equality(i)) changes[i] = -multipliers[i];
      gain += changes[i] * residuals_[i];
      add_scaled(moved.data(), changes[i], rows_[i]);
    }
    for (std::size_t k = 0; k < x.size(); ++k) {
      const double next = clamped(k, moved[k]);
      gain -= (next - x[k]) * ((moved[k] - next) + 0.5 * (next - x[k]));
    }
    if (!(gain > 0.0)) return false;
    unclamped_ = std::move(moved);
    for (std::size_t k = 0; k < x.size(); ++k) x[k] = clamped(k, unclamped_[k]);
    add_scaled(multipliers.data(), 1.0, changes.data(), changes.size());
    return true;
  }

  const SparseRows& rows_;
  const std::vector<Limits>&bounds_, &limits_;
  Vector unclamped_, residuals_;
  double damping_ = kFirstDamping;
};

}  // namespace

Projection::Projection(const SparseRows& rows, std::size_t width) {
  for (std::size_t i = 0; i < rows.size(); ++i) {
    lengths_.push_back(rows[i].size() == 0 ? 1.0 : norm(rows[i]));
    for (const auto& [k, a] : rows[i]) rows_.add(k, a / lengths_.back());
    rows_.end_row();
  }
  if (rows.size() > 1 && !system_.emplace(rows_, width).usable()) system_.reset();
}

QuadraticSolution Projection::solve(const Vector& target, const std::vector<Limits>& bounds,
                                    std::vector<Limits> limits, std::size_t rounds) const {
  const std::size_t count = rows_.size();
  for (std::size_t i = 0; i < count; ++i) {
    limits[i] = {limits[i].low / lengths_[i], limits[i].high / lengths_[i]};
  }
  DualIterate iterate(rows_, target, bounds, limits);
  double error = iterate.measure();
  LongLoop loop;
  for (std::size_t round = 0; round < rounds && error > kExact; ++round) {
    loop.count(100 * rows_.entries());
    if (system_ && round > 0) iterate.newton_step(*system_);
    for (std::size_t i = 0; i < count; ++i) iterate.balance(round % 2 == 0 ? i : count - 1 - i);
    const double before = std::exchange(error, iterate.measure());
    if (count == 1 || (error < 1e3 * kExact && error >= before)) break;
  }
  for (std::size_t i = 0; i < count; ++i) iterate.multipliers[i] /= lengths_[i];
  return {error <= kRough, std::move(iterate.x), std::move(iterate.multipliers)};
}

Limits narrowed(Limits limits, Limits reach, double margin) {
  const double room = std::min(limits.high, reach.high) - std::max(limits.low, reach.low);
  margin = std::min(margin, 0.25 * room);
  return margin > 0.0 ? Limits{limits.low + margin, limits.high - margin} : limits;
}

}  // namespace pyopso::numerics
