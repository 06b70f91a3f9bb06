#include "core/methods/model/regression.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>

#include "core/methods/model/constants.hpp"

namespace pyopso::model {
namespace {

struct WarpShape {
  double knee, power;
};
// The first three serve a constraint, and all of them the objective.
constexpr WarpShape kWarpShapes[] = {{1, 1},  {1, 0}, {0.1, 0}, {10, 0},   {0.1, 0.5},
                                     {1, -1}, {1, 2}, {0.1, 2}, {0.01, 0}, {0.1, -1}};
constexpr std::size_t kConstraintShapes = 3;
// Keeps squares and sums of warped values finite.
constexpr double kMostUnits = 1e30;

// In knees. Halving first keeps the difference finite.
double reach_of(const Warp& warp, double value) {
  const double units = (0.5 * value - 0.5 * warp.origin) / (0.5 * warp.unit);
  return std::min(std::fabs(units), kMostUnits) / warp.knee;
}

// The median of the distances from the origin that are not zero.
double typical_offset(const Vector& values, double origin) {
  Vector offsets;
  for (const double value : values) {
    if (value != origin) offsets.push_back(std::fabs(value - origin));
  }
  if (offsets.empty()) return 1.0;
  std::sort(offsets.begin(), offsets.end());
  return clamp(offsets[(offsets.size() - 1) / 2], 1e-300, 1e300);
}

Vector readings(const Archive& archive, const Group& group, std::size_t column,
                const Indices& members) {
  Vector values;
  for (const std::size_t i : members) {
    const Sample& sample = archive[i];
    values.push_back(group.kind == Group::kObjective            ? archive.objective(sample, column)
                     : group.kind == Group::kConstraints        ? sample.outputs[column]
                     : archive.breaks_hidden_constraint(sample) ? 1.0
                                                                : -1.0);
  }
  return values;
}

}  // namespace

double Warp::operator()(double value) const {
  if (std::isinf(value)) return value;
  const double u = reach_of(*this, value);
  const double y = power == 1.0   ? u
                   : power == 2.0 ? u + 0.5 * u * u
                   : power == 0.5 ? 2.0 * u / (std::sqrt(1.0 + u) + 1.0)
                   : power < 0.0  ? u / (1.0 + u)
                   : u < 1e-5     ? u - 0.5 * u * u
                                  : logarithm(1.0 + u);
  return value < origin ? -knee * y : knee * y;
}

double Warp::offset_of(double y) const {
  const double v = std::fabs(y) / knee;
  const double u = power == 1.0   ? v
                   : power == 2.0 ? 2.0 * v / (std::sqrt(1.0 + 2.0 * v) + 1.0)
                   : power == 0.5 ? v + 0.25 * v * v
                   : power < 0.0  ? (v < 1.0 ? v / (1.0 - v) : kInfinity)
                   : v < 1e-5     ? v + 0.5 * v * v
                                  : exponential(v) - 1.0;
  return (y < 0.0 ? -u : u) * knee * unit;
}

double Warp::log_slope(double value) const {
  return power == 1.0 ? 0.0 : (power - 1.0) * logarithm(1.0 + reach_of(*this, value));
}

double most_points(const Archive& archive, double unconstrained) {
  return archive.problem.constraints.empty() ? unconstrained : kConstrainedPoints * unconstrained;
}

std::vector<Group> groups_of(const Archive& archive) {
  std::vector<Group> groups{{Group::kObjective}};
  Indices limited;
  for (std::size_t j = 0; j < archive.problem.constraints.size(); ++j) {
    const Limits& limits = archive.problem.constraints[j];
    if (limits.direction != 0) groups.push_back({Group::kObjective, {j}});
    if (limits.low > -kInfinity || limits.high < kInfinity) limited.push_back(j);
  }
  // One of them may be noisy where another is exact, or depend on other variables.
  if ((archive.noisy() || groups.size() > 1) && limited.size() <= kMostSeparate) {
    for (const std::size_t j : limited) groups.push_back({Group::kConstraints, {j}});
  } else if (!limited.empty()) {
    groups.push_back({Group::kConstraints, limited});
  }
  groups.push_back({Group::kFailures});
  return groups;
}

bool belongs(const Archive& archive, const Group& group, const Sample& sample) {
  if (sample.pending) return false;
  if (group.kind == Group::kFailures) return true;
  return std::all_of(group.columns.begin(), group.columns.end(), [&](std::size_t j) {
    if (group.kind == Group::kObjective) return !std::isnan(archive.objective(sample, j));
    return j < sample.outputs.size() && std::isfinite(sample.outputs[j]);
  });
}

Indices members(const Archive& archive, const Group& group, const Indices& samples) {
  Indices chosen;
  bool needed = group.kind != Group::kFailures;
  for (const std::size_t i : samples) {
    if (!belongs(archive, group, archive[i])) continue;
    chosen.push_back(i);
    needed = needed || archive.breaks_hidden_constraint(archive[i]);
  }
  return needed ? chosen : Indices{};
}

Warp Regression::likeliest(const Vector& values, double origin, std::size_t shapes,
                           double warp_penalty) const {
  const auto count = static_cast<double>(values.size());
  const double unit = typical_offset(values, origin);
  Warp best{origin, unit};
  double highest = -kInfinity;
  for (std::size_t shape = 0; shape < shapes; ++shape) {
    const Warp warp{origin, unit, kWarpShapes[shape].knee, kWarpShapes[shape].power};
    Vector y(values.size());
    double likelihood = shape == 0 ? warp_penalty : 0.0;
    for (std::size_t i = 0; i < y.size(); ++i) {
      y[i] = warp(values[i]);
      // The origin is one of the values, so its own slope would always favour the sharpest knee.
      likelihood += warp.log_slope(values[i] == origin ? origin + unit : values[i]);
    }
    y = process.whiten(std::move(y));
    const double variance = dot(y, y) / count;
    if (!(variance > 0.0 && variance < kInfinity)) continue;
    likelihood -= 0.5 * count * logarithm(variance);
    if (!(likelihood > highest)) continue;
    highest = likelihood;
    best = warp;
  }
  return best;
}

void Regression::fit(const Archive& archive, const Group& group, const Indices& members,
                     double warp_penalty) {
  responses.clear();
  for (const std::size_t j : group.columns) {
    const Vector values = readings(archive, group, j, members);
    Response& response = responses.emplace_back();
    if (group.kind == Group::kObjective) {
      const double least = *std::min_element(values.begin(), values.end());
      response.warp = likeliest(values, least, std::size(kWarpShapes), warp_penalty);
    } else if (group.kind == Group::kFailures) {
      response.limits.high = 0.0;
    } else {
      const Limits& limits = archive.problem.constraints[j];
      const bool low_is_nearer = values[0] - limits.low < limits.high - values[0];
      const double nearer = low_is_nearer ? limits.low : limits.high;
      response.warp = likeliest(values, std::isfinite(nearer) ? nearer : values[0],
                                kConstraintShapes, kWarpPenalty);
      response.limits = {response.warp(limits.low), response.warp(limits.high)};
    }
  }
  update(archive, group, members);
}

void Regression::update(const Archive& archive, const Group& group, const Indices& members) {
  for (std::size_t r = 0; r < responses.size(); ++r) {
    Response& response = responses[r];
    Vector y = readings(archive, group, group.columns[r], members);
    for (double& value : y) value = response.warp(value);
    response.values = y;
    y = process.whiten(std::move(y));
    response.variance = dot(y, y) / static_cast<double>(y.size());
    if (!(response.variance > 0.0 && response.variance < kInfinity)) {
      response.variance = 0.0;
      y.assign(y.size(), 0.0);
    }
    response.coefficients = process.coefficients(std::move(y));
  }
}

bool Regression::flat() const {
  return std::all_of(responses.begin(), responses.end(),
                     [](const Response& response) { return response.variance == 0.0; });
}

// Equation 5.12 of Rasmussen and Williams.
std::vector<Vector> Regression::held_out_errors() const {
  const std::vector<Panel> precision = process.precision(observed());
  std::vector<Vector> all;
  for (const Response& response : responses) {
    Vector& errors = all.emplace_back(response.coefficients);
    for (std::size_t i = 0; i < errors.size(); ++i)
      errors[i] /= precision[i / kPanelWidth][i % kPanelWidth][i % kPanelWidth];
  }
  return all;
}

double Regression::unexplained() const {
  const std::vector<Vector> errors = held_out_errors();
  double sum = 0.0;
  for (std::size_t r = 0; r < responses.size(); ++r) {
    Vector values = responses[r].values;
    std::sort(values.begin(), values.end());
    double missed = 0.0, spread = 0.0;
    for (std::size_t i = 0; i < values.size(); ++i) {
      missed += std::fabs(errors[r][i]);
      spread += std::fabs(values[i] - values[values.size() / 2]);
    }
    sum += missed < spread ? square(missed / spread) : 1.0;
  }
  return sum / static_cast<double>(responses.size());
}

Panel Regression::scatter(std::size_t first) const {
  Panel sum(observed() - first);
  const auto count = static_cast<double>(
      std::count_if(responses.begin(), responses.end(),
                    [](const Response& response) { return response.variance > 0.0; }));
  for (const Response& response : responses) {
    if (response.variance == 0.0) continue;
    const double* a = &response.coefficients[first];
    const double scale = 1.0 / (count * response.variance);
    for (std::size_t i = 0; i < sum.size(); ++i) {
      add_scaled(sum[i].data(), scale * a[i], a, std::min(kPanelWidth, sum.size()));
    }
  }
  return sum;
}

}  // namespace pyopso::model
