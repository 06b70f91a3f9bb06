#include "core/methods/model/climb.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"

namespace pyopso::model {
namespace {

// Changes some of the variables, each by about `scale` of its length.
Vector mutated(const Archive& archive, const Vector& lengths, Vector x, double scale,
               Draws& draws) {
  const std::size_t surely = draws.index(x.size());
  const double chance = draws.unit();
  for (std::size_t k = 0; k < x.size(); ++k) {
    if (k != surely && draws.unit() >= chance) continue;
    const Axis& axis = archive.space.axes[k];
    const double move = scale * lengths[k] * axis.range * draws.normal();
    if (axis.unordered) {
      if (k == surely || draws.unit() < scale) x[k] = within_start(draws.unit(), axis);
    } else if (!axis.integral || k != surely) {
      const Limits reach = archive.reach(k, x[k]);
      x[k] = clamp(x[k] + move, reach.low, reach.high);
    } else if (axis.range <= kMostLevels && draws.unit() < 0.5) {
      x[k] = within_start(draws.unit(), axis);
    } else {
      x[k] += move + (move < 0.0 ? -0.5 : 0.5);
    }
  }
  return x;
}

// Whether a sample has the same integers and almost the same continuous variables.
bool beside_sample(const Archive& archive, const Vector& x) {
  return std::any_of(archive.samples.begin(), archive.samples.end(), [&](const Sample& sample) {
    for (std::size_t k = 0; k < x.size(); ++k) {
      const Axis& axis = archive.space.axes[k];
      if (std::fabs(x[k] - sample.x[k]) > (axis.integral ? 0.0 : kGlobalSpacing * axis.range)) {
        return false;
      }
    }
    return true;
  });
}

// The sum of the moves from `from` that gained, each variable by the mean of those that changed it.
Vector joined(const Archive& archive, const Vector& from, const std::vector<Vector>& gainers) {
  Vector x = from;
  for (std::size_t k = 0; k < x.size(); ++k) {
    double count = 0.0;
    for (const Vector& gainer : gainers) {
      if (gainer[k] == from[k]) continue;
      count += 1.0;
      x[k] = archive.space.axes[k].unordered ? gainer[k] : x[k] + (gainer[k] - x[k]) / count;
    }
  }
  return x;
}

}  // namespace

std::optional<Vector> climb(const Archive& archive, const Forecast& forecast, const Climb& task,
                            Draws& draws) {
  Vector lengths(archive.dim());
  for (std::size_t k = 0; k < lengths.size(); ++k) lengths[k] = forecast.length(k);
  std::optional<Vector> best;
  double highest = -kInfinity;
  std::vector<Vector> points;
  for (std::size_t panel = 0; panel < task.panels; ++panel) {
    const double progress = static_cast<double>(panel) / static_cast<double>(task.panels);
    const bool climbs = progress >= kClimbFrom && best;
    while (points.size() < kPanelWidth) {
      if (climbs && best) {
        points.push_back(
            mutated(archive, lengths, *best, exponential(-1.0 - 3.0 * draws.unit()), draws));
      } else if (progress >= kNearFrom && progress < kClimbFrom && task.parent) {
        Vector parent = task.parent();
        const double scale = exponential(-3.0 * draws.unit());
        points.push_back(mutated(archive, lengths, std::move(parent), scale, draws));
      } else {
        points.push_back(archive.random_point(draws));
      }
    }
    for (Vector& x : points) {
      if (task.branch) x[task.branch->variable] = task.branch->label;
      x = archive.admitted(std::move(x));
    }
    const Strip values = task.criterion(points);
    const std::optional<Vector> from = best;
    const double before = highest;
    std::vector<Vector> gainers;
    for (std::size_t c = 0; c < kPanelWidth; ++c) {
      if (climbs && values[c] > before) gainers.push_back(points[c]);
      if ((best && !(values[c] > highest)) || beside_sample(archive, points[c])) continue;
      best = points[c];
      highest = std::isnan(values[c]) ? -kInfinity : values[c];
    }
    points.clear();
    if (from && gainers.size() > 1) points.push_back(joined(archive, *from, gainers));
  }
  return best;
}

}  // namespace pyopso::model
