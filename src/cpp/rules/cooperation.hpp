// The cooperative method's own rules: scattering a sub-swarm and merging the groups' findings.
#pragma once

#include "rules/axis.hpp"
#include "rules/elementary.hpp"
#include "rules/order.hpp"
#include "rules/random.hpp"

namespace pyopso {

// Places coordinate `j` of particle `id` afresh: anywhere, to find other wells, or near the
// context at a distance drawn on a log scale, to refine the present one.
template <class F>
PYOPSO_RULE void scatter(F& x, F& v, double context, const Axis& axis, std::uint64_t key,
                         BitsOf<F> id, std::uint64_t j) {
  constexpr double kOctaves = 24.0;
  const BitsOf<F> particle_key = branch(key, id);
  const BitsOf<F> draw = branch(particle_key, j);
  const F radius =
      axis.range * detail::power_of_two(nearest(-kOctaves * low_unit<F>(particle_key)));
  const F near = clamp(context + radius * (2.0 * high_unit<F>(draw) - 1.0), axis.low, axis.high);
  x = high_unit<F>(particle_key) < 0.5 ? near : within_start(high_unit<F>(draw), axis);
  v = splat<F>(0.0);
}

// Slices that each help can hurt together, so several ways of merging them are evaluated.
constexpr std::size_t kMerges = 8;

// How far merge number `merge` moves a group from the context to its candidate. `gain` is what the
// candidate gained alone, and `top_gain` the most that any group's did.
PYOPSO_RULE double merge_step(std::size_t merge, double gain, double top_gain) {
  double step = 1.0;
  double least_share = 0.0;
  switch (merge) {
    case 0:
      break;
    case 1:
      step = 0.5;
      break;
    case 2:
      least_share = 0.25;
      break;
    case 3:
      step = 0.125;
      break;
    case 4:
      least_share = 0.5;
      break;
    case 5:
      step = 0.25;
      break;
    case 6:
      step = 0.03125;
      break;
    default:
      step = 0.0078125;
      break;
  }
  return gain > 0.0 && !(gain < least_share * top_gain) ? step : 0.0;
}

// The number of merges worth evaluating when that many groups found a better slice.
PYOPSO_RULE std::size_t merge_count(std::size_t improved) {
  if (improved < 2) return 0;
  return improved - 1 < kMerges ? improved - 1 : kMerges;
}

PYOPSO_RULE double blend(double context, double candidate, double step, const Axis& axis) {
  if (step == 0.0) return context;
  if (step == 1.0) return candidate;
  return clamp(context + step * (candidate - context), axis.low, axis.high);
}

// What a candidate gained on the context: positive only if it is better, and finite.
PYOPSO_RULE double gain_over(double context_value, double value) {
  if (!better(Score{value, 0.0}, Score{context_value, 0.0}, 0.0)) return 0.0;
  const double gain = context_value - value;
  return gain < kFarthest ? gain : kFarthest;
}

// What to add to a group's personal best values when the context's value changes, so that they
// stay comparable with new scores. Exact for a separable function and an estimate for any other.
// NaN, which forgets them, where the values are not finite.
PYOPSO_RULE double rebase(double old_value, double new_value, double gain, double step) {
  const double shift = new_value - (old_value - step * gain);
  return magnitude(shift) < kInfinity ? shift : kNaN;
}

}  // namespace pyopso
