#include "core/methods/local/differences.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "rules/random.hpp"

namespace pyopso::search {
namespace {

constexpr std::size_t kLevels = kProbeRows - 1;
constexpr double kFarthestProbe = 0.1;
// No simple fraction, or rounded values would often fall on an exact line.
constexpr double kProbeRatio = 0.1037;
constexpr double kStepFactor = 0.5;

double probe_distance(std::size_t level) {
  double distance = kFarthestProbe;
  for (std::size_t k = 0; k < level; ++k) distance *= kProbeRatio;
  return distance;
}

// The value comes first, then the components of the constraints.
double output(const Evaluation& evaluation, std::size_t which) {
  return which == 0 ? evaluation.score.value : evaluation.outputs[which - 1];
}

}  // namespace

Vector step_between(const Subspace& subspace, const Vector& from, const Vector& to) {
  Vector step(subspace.size());
  for (std::size_t k = 0; k < step.size(); ++k)
    step[k] = (to[subspace.places[k]] - from[subspace.places[k]]) / subspace.axes[k].range;
  return step;
}

Vector outputs_of(const Evaluations& evaluations, std::size_t row, std::size_t components) {
  Vector outputs(components + 1);
  for (std::size_t j = 0; j <= components; ++j) outputs[j] = output(evaluations[row], j);
  return outputs;
}

void place_probe(const Subspace& subspace, std::uint64_t key, std::size_t row, double* x) {
  if (row == 0) return;
  const double distance = probe_distance(row - 1);
  for (std::size_t k = 0; k < subspace.size(); ++k) {
    const Axis& axis = subspace.axes[k];
    const std::size_t place = subspace.places[k];
    const std::uint64_t draw = branch(key, k);
    double reach = (0.5 + low_unit<double>(draw)) * (draw >> 63 != 0 ? axis.range : -axis.range);
    const double farthest = x[place] + kFarthestProbe * reach;
    if (farthest < axis.low || farthest > axis.high) reach = -reach;
    x[place] = clamp(x[place] + distance * reach, axis.low, axis.high);
  }
}

// A slope over the distance t is off by about curvature * t + noise / t. So slopes at neighbouring
// levels agree best near the best step, and neither quantity has to be estimated.
double steadiest_step(const Subspace& subspace, const Evaluations& probe, std::size_t components) {
  std::array<double, kLevels - 1> unsteadiness{};
  bool varies = false;
  for (std::size_t which = 0; which <= components; ++which) {
    std::array<double, kLevels> quotients{};
    double scale = 0.0;
    for (std::size_t level = 0; level < kLevels; ++level) {
      const double rise = output(probe[level + 1], which) - output(probe[0], which);
      quotients[level] = rise / probe_distance(level);
      if (scale == 0.0 && std::isfinite(quotients[level])) scale = std::fabs(quotients[level]);
    }
    if (scale == 0.0) continue;
    varies = true;
    for (std::size_t level = 0; level + 1 < kLevels; ++level) {
      double change = std::fabs(quotients[level] - quotients[level + 1]) / scale;
      // No rise at all means that rounding hid it. That only gets worse closer in.
      if (quotients[level + 1] == 0.0 && which == 0) change = kInfinity;
      unsteadiness[level] = std::max(unsteadiness[level], std::isnan(change) ? kInfinity : change);
    }
  }
  if (!varies) return 0.0;
  std::size_t chosen = 0;
  double least_error = kInfinity;
  for (std::size_t level = 0; level + 1 < kLevels; ++level) {
    // Noise can make two slopes agree by chance, but seldom three.
    const double error = unsteadiness[level] + (level > 0 ? 0.1 * unsteadiness[level - 1] : 0.0);
    if (error < least_error) {
      least_error = error;
      chosen = level;
    }
  }
  // The probe moved every variable at once, and a difference moves one.
  return kStepFactor * probe_distance(chosen + 1) * std::sqrt(static_cast<double>(subspace.size()));
}

double noise_in_value(const Evaluations& probe) {
  // What is left of each rise once the slope of the level before is taken out.
  std::array<double, 3> residuals{};
  for (std::size_t i = 0; i < residuals.size(); ++i) {
    const double* values = probe.values + kLevels - i;
    const double residual =
        std::fabs((values[0] - probe.values[0]) - kProbeRatio * (values[-1] - probe.values[0]));
    residuals[i] = residual < kInfinity ? residual : 0.0;
  }
  return norm(residuals.data(), residuals.size()) / std::sqrt(3.0);
}

double Stencil::displaced(const Axis& axis, double x, bool second) const {
  const double reach = std::max(std::min(step, 0.25) * axis.range, 0x1p-51 * std::fabs(x));
  const bool down = central ? second : x + reach > axis.high;
  return clamp(down ? x - reach : x + reach, axis.low, axis.high);
}

void Stencil::place(const Subspace& subspace, std::size_t first, std::size_t row, double* x) const {
  const std::size_t k = first + row / rows_per_variable();
  x[subspace.places[k]] = displaced(subspace.axes[k], x[subspace.places[k]], row % 2 == 1);
}

void Stencil::read(const Subspace& subspace, std::size_t first, std::size_t count,
                   const Evaluations& evaluations, const std::vector<std::size_t>& outputs,
                   Iterate& iterate) const {
  for (std::size_t k = first; k < first + count; ++k) {
    const Axis& axis = subspace.axes[k];
    const double x = iterate.x[subspace.places[k]];
    const std::size_t row = (k - first) * rows_per_variable();
    for (std::size_t n = 0; n < outputs.size(); ++n) {
      const std::size_t which = outputs[n];
      // The iterate stands in for an end that gave no usable number.
      std::array<double, 2> at{x, x};
      std::array<double, 2> seen{iterate.outputs[which], iterate.outputs[which]};
      for (std::size_t end = 0; end < rows_per_variable(); ++end) {
        const double number = output(evaluations[row + end], which);
        if (!std::isfinite(number)) continue;
        at[end] = displaced(axis, x, end == 1);
        seen[end] = number;
      }
      const double slope = (seen[0] - seen[1]) / ((at[0] - at[1]) / axis.range);
      iterate.jacobian[n * subspace.size() + k] = std::isfinite(slope) ? slope : 0.0;
    }
  }
}

}  // namespace pyopso::search
