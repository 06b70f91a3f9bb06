#include "core/numerics/normal.hpp"

#include <cmath>

#include "rules/elementary.hpp"

namespace pyopso::numerics {
namespace {

constexpr double kLogRootTwoPi = 0.9189385332046728;
// Nearer than this a series converges quickly, and beyond it a continued fraction.
constexpr double kTail = 2.5;
constexpr double kFarthestTail = 1e100;

double log_density(double z) { return -0.5 * z * z - kLogRootTwoPi; }

// P(Z < z) = 1/2 + density(z) (z + z^3 / 3 + z^5 / 15 + ...).
double central_cdf(double z) {
  double term = z;
  double sum = z;
  for (double odd = 3.0; std::fabs(term) > 1e-9; odd += 2.0) {
    term *= z * z / odd;
    sum += term;
  }
  return 0.5 + exponential(log_density(z)) * sum;
}

// The c of Laplace's fraction P(Z > t) = density(t) / (t + c), c = 1 / (t + 2 / (t + 3 / ...)).
double tail_fraction(double t) {
  double fraction = 0.0;
  for (int k = 16; k > 0; --k) fraction = k / (t + fraction);
  return fraction;
}

}  // namespace

double log_normal_cdf(double z) {
  if (z > 6.0) return 0.0;
  if (std::fabs(z) < kTail) return logarithm(central_cdf(z));
  const double t = std::fabs(z) < kFarthestTail ? std::fabs(z) : kFarthestTail;
  const double log_tail = log_density(t) - logarithm(t + tail_fraction(t));
  return z > 0.0 ? logarithm(1.0 - exponential(log_tail)) : log_tail;
}

double log_expected_improvement(double z) {
  if (std::fabs(z) < kTail) return logarithm(exponential(log_density(z)) + z * central_cdf(z));
  const double t = std::fabs(z) < kFarthestTail ? std::fabs(z) : kFarthestTail;
  const double fraction = tail_fraction(t);
  const double log_tail = log_density(t) + logarithm(fraction / (t + fraction));
  return z > 0.0 ? logarithm(t + exponential(log_tail)) : log_tail;
}

// Both ends are taken in the nearer tail, where their probabilities do not cancel.
double log_normal_between(double low, double high) {
  const bool mirrored = low > -high;
  const double far = mirrored ? -high : low;
  const double whole = log_normal_cdf(mirrored ? -low : high);
  if (std::isinf(far)) return whole;
  return whole + logarithm(std::max(1.0 - exponential(log_normal_cdf(far) - whole), 1e-12));
}

}  // namespace pyopso::numerics
