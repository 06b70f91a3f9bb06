#include "core/methods/gradient/sampling.hpp"

#include <cmath>

namespace pyopso::search {
namespace {

// The natural logarithm of the ratio between the largest and the smallest size that is drawn.
constexpr double kDecadesSpan = 9.0;

double draw_over_decades(const Axis& axis, Draws& draws) {
  const double origin = std::clamp(0.0, axis.start_low, axis.start_high);
  const double uniform = within_start(draws.unit(), axis);
  const double end = uniform < origin ? axis.start_low : axis.start_high;
  const double x = origin + (end - origin) * exponential(-kDecadesSpan * draws.unit());
  return clamp(x, axis.start_low, axis.start_high);
}

}  // namespace

void Sampling::point(std::size_t row, double* out) const {
  const std::size_t dim = problem_.axes.size();
  Draws draws(branch(step_key(problem_.seed, Purpose::kMultistart, number_), row));
  // All rows draw the same variables again, so that their values compare like with like.
  Draws common(branch(step_key(problem_.seed, Purpose::kMultistart, number_), kNobody));
  const std::size_t surely = common.index(dim);
  const double share = 0.5 * common.unit();
  const double spread = 0.3 * exponential(-3.0 * common.unit());
  const bool by_decades = kind_ == kDecades || (kind_ == kPartial && common.unit() < 0.5);
  for (std::size_t j = 0; j < dim; ++j) {
    const Axis& axis = problem_.axes[j];
    const bool chosen = idle_.empty() ? common.unit() < share || j == surely
                                      : std::binary_search(idle_.begin(), idle_.end(), j);
    double x = by_decades && draws.unit() < 0.5 ? draw_over_decades(axis, draws)
                                                : within_start(draws.unit(), axis);
    if (kind_ == kNearby)
      x = clamp(start_[j] + spread * axis.range * draws.normal(), axis.low, axis.high);
    out[j] = kind_ == kPartial && !chosen ? start_[j] : settle(x, axis);
  }
}

// The best sample. One that changed nothing of the best point's value has nothing to follow.
std::size_t Sampling::choose(const Evaluations& samples) const {
  const double known = start_value_;
  const auto score = [&](std::size_t row) {
    const bool inert =
        kind_ == kPartial && std::fabs(samples.values[row] - known) <= 1e-3 * std::fabs(known);
    return inert && samples.values[row] >= known ? Score{kNaN, kInfinity} : samples[row].score;
  };
  std::size_t best = 0;
  for (std::size_t row = 1; row < samples_; ++row) {
    if (better(score(row), score(best), problem_.constraint_tol)) best = row;
  }
  return best;
}

// Of the better half, the sample that is furthest from any better one and from the known minima:
// Preuss, "Niching the CMA-ES via nearest-better clustering".
std::size_t Sampling::most_isolated(const Evaluations& samples) const {
  const std::size_t dim = problem_.axes.size();
  Vector points(samples_ * dim);
  for (std::size_t row = 0; row < samples_; ++row) point(row, &points[row * dim]);
  const auto apart = [&](std::size_t row, const double* other) {
    double sum = 0.0;
    for (std::size_t j = 0; j < dim; ++j) {
      const double range = problem_.axes[j].range;
      const double step = range > 0.0 ? (points[row * dim + j] - other[j]) / range : 0.0;
      sum += step * step;
    }
    return sum;
  };
  std::size_t chosen = 0;
  double furthest = -1.0;
  for (std::size_t row = 0; row < samples_; ++row) {
    double nearest = kInfinity;
    std::size_t rank = 0;
    for (std::size_t other = 0; other < samples_; ++other) {
      if (!better(samples[other].score, samples[row].score, problem_.constraint_tol)) continue;
      nearest = std::min(nearest, apart(row, &points[other * dim]));
      ++rank;
    }
    for (const Minima::Minimum& one : problem_.minima->all())
      nearest = std::min(nearest, apart(row, one.x.data()));
    if (2 * rank >= samples_ || !std::isfinite(samples.values[row]) || nearest <= furthest)
      continue;
    furthest = nearest;
    chosen = row;
  }
  return chosen;
}

void Sampling::accept(const Evaluations& evaluations) {
  const bool spreads = problem_.minima_asked > 1 && kind_ != kPartial;
  const std::size_t row = spreads ? most_isolated(evaluations) : choose(evaluations);
  std::vector<Score> scores(samples_);
  for (std::size_t k = 0; k < samples_; ++k) scores[k] = evaluations[k].score;
  const auto middle = scores.begin() + static_cast<std::ptrdiff_t>(samples_ / 2);
  std::nth_element(scores.begin(), middle, scores.end(),
                   [](Score a, Score b) { return better(a, b, 0.0); });
  median_ = *middle;
  chosen_.score = evaluations[row].score;
  chosen_.x.resize(problem_.axes.size());
  point(row, chosen_.x.data());
}

}  // namespace pyopso::search
