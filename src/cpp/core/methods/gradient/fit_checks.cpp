#include "core/methods/gradient/fit_checks.hpp"

#include <cmath>

#include "core/methods/gradient/gauss_newton.hpp"

namespace pyopso::search {
namespace {

// The linear model may miss this share of the change that it predicts.
constexpr double kMostMissed = 0.25;
// Fewer residuals tell nothing.
constexpr std::size_t kLeastForNoise = 20;
// In standard deviations: of the correlation between neighbours, and of the sum over any stretch.
constexpr double kMostCorrelation = 3, kMostDrift = 4.5;

// Complex data alternate between their two parts, so neighbours lie one or two apart.
double correlation(const Kernels& fast, const double* numbers, std::size_t count, double mean) {
  const double level = mean * mean * static_cast<double>(count - 2);
  const double squares =
      fast.dot(numbers, numbers, count) - mean * mean * static_cast<double>(count);
  const double most = std::max(fast.dot(numbers, numbers + 1, count - 2),
                               fast.dot(numbers, numbers + 2, count - 2));
  return squares > 1e-9 * level ? (most - level) / squares : 1.0;
}

}  // namespace

bool leads_to(const Linearization& minimum, const Subspace& subspace, const Vector& x,
              const Vector& residuals) {
  if (!has_slopes(minimum, subspace) || residuals.size() != minimum.residuals.size()) return false;
  Vector step, others = minimum.x;
  for (std::size_t k = 0; k < subspace.size(); ++k) {
    const std::size_t place = subspace.places[k];
    step.push_back((x[place] - minimum.x[place]) / subspace.axes[k].range);
    others[place] = x[place];
    // A strong variable's linear effect would hide a weak one that is somewhere else altogether.
    const double size = std::fabs(minimum.x[place]) / subspace.axes[k].range;
    if (std::fabs(step[k]) > std::clamp(0.5 * size, 0.02, 0.2)) return false;
  }
  if (others != x) return false;
  const Vector change = change_over(minimum, step);
  double missed = 0.0;
  for (std::size_t i = 0; i < change.size(); ++i) {
    const double error = residuals[i] - minimum.residuals[i] - change[i];
    missed += error * error;
  }
  return missed < kMostMissed * kMostMissed * dot(change, change);
}

bool look_like_noise(const Vector& residuals, const Loss& loss) {
  const std::size_t count = residuals.size();
  if (count < kLeastForNoise) return false;
  Vector robust;
  for (std::size_t i = 0; loss.kind != Loss::kLinear && i < count; ++i)
    robust.push_back(residuals[i] * loss.weights(residuals[i]).slope);
  const double* numbers = robust.empty() ? residuals.data() : robust.data();
  const Kernels& fast = kernels();
  const double related = correlation(fast, numbers, count, 0.0);
  if (!(related * std::sqrt(static_cast<double>(count)) < kMostCorrelation)) return false;

  // Each stretch is held to its own scatter, since the noise need not be even.
  constexpr std::size_t kShortest = 16;
  Vector sums(count / kShortest, 0.0), squares(sums.size(), 0.0);
  for (std::size_t i = 0; i < sums.size() * kShortest; ++i) {
    sums[i / kShortest] += numbers[i];
    squares[i / kShortest] += numbers[i] * numbers[i];
  }
  // Among many stretches, one drifts further by chance.
  const double most = kMostDrift * kMostDrift + 2.0 * logarithm(static_cast<double>(sums.size()));
  for (std::size_t size = sums.size(); size >= 2; size /= 2) {
    for (std::size_t i = 0; i + 1 < size; ++i) {
      const double sum = sums[i] + sums[i + 1];
      const double square = squares[i] + squares[i + 1];
      if (sum * sum > most * square) return false;
      if (i % 2 == 0) sums[i / 2] = sum, squares[i / 2] = square;
    }
  }
  return true;
}

bool are_in_order(const Linearization& at) {
  const Kernels& fast = kernels();
  const std::size_t count = at.residuals.size();
  if (count < kLeastForNoise) return false;
  const Vector ones(count, 1.0);
  std::size_t smooth = 0;
  for (std::size_t first = 0; first < at.jacobian.size(); first += count) {
    const double* column = &at.jacobian[first];
    const double mean = fast.dot(column, ones.data(), count) / static_cast<double>(count);
    smooth += correlation(fast, column, count, mean) > 0.4 ? 1 : 0;
  }
  return 10 * smooth * count >= 8 * at.jacobian.size();
}

}  // namespace pyopso::search
