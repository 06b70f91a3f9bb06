#include "core/methods/model/global_model.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"

namespace pyopso::model {
namespace {

// The range of a parameter's logarithm, and of its steps.
constexpr double kLogParameterRange = 16;
constexpr double kFirstStep = 0.4;
constexpr double kLeastStep = 0.05;
constexpr double kLargestStep = 1;
// A fit with so many steps is the first to its samples.
constexpr int kManySteps = 16;
// The parameters after those of the variables.
constexpr std::size_t kOthers = 4;

// e^-r for r from 0 to 700, in operations that vectorise on every processor.
inline double decay(double r) {
  constexpr double kShifter = 0x1.8p52;
  const double k = (kShifter - r * detail::kLog2E) - kShifter;
  const double rest = (-r - k * detail::kLn2High) - k * detail::kLn2Low;
  return (1.0 + (rest + detail::exponential_tail(rest))) * detail::power_of_two(k);
}

// Lengths grow as the root of the number of variables, as in Hvarfner, Hellsten and Nardi, "Vanilla
// Bayesian optimization performs great in high dimensions".
Vector prior_logs(const Archive& archive) {
  const auto count = static_cast<double>(archive.dim());
  Vector logs(archive.dim(), -logarithm(square(kLengthScale) * count));
  logs.resize(2 * archive.dim(), logarithm(kMismatch / count));
  logs.resize(logs.size() + kOthers - 1, kPriorTrend);
  logs.push_back(archive.noisy() ? kDeclaredNoise : kGlobalNoise);
  return logs;
}

}  // namespace

KernelParameters::KernelParameters(const Archive* archive) {
  if (archive == nullptr) return;
  logs = prior_logs(*archive);
  steps.assign(logs.size(), kFirstStep);
}

bool KernelParameters::fits(const Archive& archive) const {
  const auto in_range = [](double x) { return std::fabs(x) <= kLogParameterRange; };
  return logs.size() == 2 * archive.dim() + kOthers && steps.size() == logs.size() &&
         std::all_of(logs.begin(), logs.end(), in_range) &&
         std::all_of(steps.begin(), steps.end(), in_range);
}

void GlobalModel::add_site(const Vector& x, Sites& sites) const {
  const auto dim = static_cast<double>(dim_);
  const double linear = std::sqrt(12.0 / dim);
  const double quadratic = std::sqrt(80.0 / dim);
  double bowl = 0.0;
  for (std::size_t k = 0; k < dim_; ++k) {
    const Axis& axis = archive_.space.axes[k];
    const double middle = 0.5 * axis.start_low + 0.5 * axis.start_high;
    const double move = clamp((x[k] - middle) / axis.range, -1e15, 1e15);
    // Two labels only ever differ or agree.
    const double ordered = axis.unordered ? 0.0 : move;
    sites.moves.push_back(move);
    sites.stretched.push_back(ordered * std::sqrt(weights_[k]));
    sites.trend.push_back(linear * ordered);
    sites.squares.push_back(quadratic * square(ordered));
    bowl += axis.unordered ? 1.0 / 12.0 : square(move);
  }
  sites.bowls.push_back(12.0 * bowl / dim);
}

GlobalModel::Columns GlobalModel::columns(const Sites& sites, std::size_t first,
                                          std::size_t count) const {
  const auto of = [&](const Vector& rows) { return as_columns(&rows[first * dim_], count, dim_); };
  return {of(sites.moves), of(sites.stretched), of(sites.trend), of(sites.squares),
          as_columns(&sites.bowls[first], count, 1)[0]};
}

GlobalModel::Pairs GlobalModel::pairs(const Sites& sites, std::size_t i,
                                      const Columns& points) const {
  Strip squared = squared_distances(&sites.stretched[i * dim_], points.stretched);
  for (const std::size_t k : choices_) {
    const double own = sites.moves[i * dim_ + k];
    const double weight = weights_[dim_ + k];
    for (std::size_t c = 0; c < kPanelWidth; ++c) {
      squared[c] += points.moves[k][c] != own ? weight : 0.0;
    }
  }
  const Strip products = combine(&sites.trend[i * dim_], points.trend.data(), dim_);
  const Strip squares = combine(&sites.squares[i * dim_], points.squares.data(), dim_);
  for (double& r : squared) r = least(std::sqrt(5.0 * r), 200.0);
  Pairs all;
  for (std::size_t c = 0; c < kPanelWidth; ++c) {
    const double r = squared[c];
    const double fall = decay(r);
    all.matern[c] = (1.0 + r + r * r * (1.0 / 3.0)) * fall;
    // In the squared distance.
    all.slopes[c] = -5.0 / 6.0 * (1.0 + r) * fall;
    all.trends[kLinear][c] = 1.0 + products[c];
    all.trends[kQuadratic][c] = square(1.0 + products[c]);
    all.trends[kDiagonal][c] = 1.0 + products[c] + squares[c];
  }
  return all;
}

// It also has a level, and a bowl that lets the model learn that the edges of the box are poor.
Strip GlobalModel::covariances(const Sites& sites, std::size_t i, const Columns& points) const {
  const Pairs all = pairs(sites, i, points);
  const double* weights = &weights_[2 * dim_];
  const double bowl = kBowlVariance * sites.bowls[i];
  Strip sum;
  for (std::size_t c = 0; c < kPanelWidth; ++c) {
    sum[c] = all.matern[c] + (kLevelVariance + bowl * points.bowls[c]);
    for (std::size_t part = 0; part < kTrends; ++part)
      sum[c] += weights[part] * all.trends[part][c];
  }
  return sum;
}

void GlobalModel::place(const Indices& samples) {
  for (const std::size_t i : samples) add_site(archive_[i].x, sites_);
  regression_.process.grow(sites_.bowls.size(), [&](std::size_t first, std::size_t count) {
    const Columns points = columns(sites_, first, count);
    Panel all(first + count);
    for (std::size_t i = 0; i < all.size(); ++i) all[i] = covariances(sites_, i, points);
    for (std::size_t c = 0; c < count; ++c) all[first + c][c] += weights_.back();
    return all;
  });
}

GlobalModel::GlobalModel(const Archive& archive, Group group, const Indices& members,
                         const Indices& pending, KernelParameters& parameters, int steps)
    : archive_(archive), group_(std::move(group)), dim_(archive.dim()) {
  for (const std::size_t k : archive.space.integers) {
    const double levels = archive.space.axes[k].range;
    if (archive.space.axes[k].unordered || (levels > 2.0 && levels <= kMostLevels))
      choices_.push_back(k);
  }
  for (int step = 0; step < std::max(steps, 1); ++step) {
    weights_ = parameters.logs;
    for (double& weight : weights_) weight = exponential(weight);
    sites_ = {};
    regression_.process.truncate(0);
    place(members);
    // A warp that is chosen before the trend has grown can keep it from growing.
    const bool early = steps >= kManySteps && 2 * step < steps;
    const double penalty = archive.noisy() ? kNoisyWarpPenalty : kWarpPenalty;
    regression_.fit(archive, group_, members, early ? kFarthest : penalty);
    if (step < steps && !regression_.flat()) improve(parameters);
  }
  place(pending);
}

// One step up the posterior density by its signs alone, as in Riedmiller and Braun, "A direct
// adaptive method for faster backpropagation learning: the RPROP algorithm".
void GlobalModel::improve(KernelParameters& parameters) const {
  // Twice the slope of the log likelihood in each weight.
  Panel slopes(weights_.size());
  regression_.for_each_panel([&](std::size_t first, const Panel& scatter, const Panel& precision) {
    const std::size_t count = std::min(kPanelWidth, scatter.size());
    const Columns points = columns(sites_, first, count);
    for (std::size_t row = 0; row < scatter.size(); ++row) {
      const Pairs all = pairs(sites_, first + row, points);
      Strip surprise;
      Strip factors;
      for (std::size_t c = 0; c < kPanelWidth; ++c) {
        surprise[c] = scatter[row][c] - precision[row][c];
        factors[c] = surprise[c] * all.slopes[c];
      }
      const double* own = &sites_.moves[(first + row) * dim_];
      for (std::size_t k = 0; k < dim_; ++k) {
        const Strip others = points.moves[k];
        const double move = own[k];
        for (std::size_t c = 0; c < kPanelWidth; ++c) {
          slopes[k][c] += factors[c] * square(others[c] - move);
        }
      }
      for (const std::size_t k : choices_) {
        for (std::size_t c = 0; c < kPanelWidth; ++c) {
          slopes[dim_ + k][c] += points.moves[k][c] != own[k] ? factors[c] : 0.0;
        }
      }
      for (std::size_t part = 0; part < kTrends; ++part) {
        Strip& slope = slopes[2 * dim_ + part];
        for (std::size_t c = 0; c < kPanelWidth; ++c) slope[c] += surprise[c] * all.trends[part][c];
      }
      if (row < count) slopes.back()[row] += surprise[row];
    }
  });
  const Vector prior = prior_logs(archive_);
  for (std::size_t p = 0; p < prior.size(); ++p) {
    double& log = parameters.logs[p];
    double& step = parameters.steps[p];
    const double spread = p < 2 * dim_           ? kLengthSpread
                          : p + 1 < prior.size() ? kTrendSpread
                                                 : kNoiseSpread;
    const bool unused = p < dim_ && archive_.space.axes[p].unordered;
    const double slope =
        (unused ? 0.0 : 0.5 * total(slopes[p]) * weights_[p]) + (prior[p] - log) / square(spread);
    const double change =
        clamp(std::fabs(step) * (slope * step > 0.0 ? 1.3 : 0.5), kLeastStep, kLargestStep);
    step = slope > 0.0 ? change : -change;
    log = clamp(log + step, -kLogParameterRange, kLogParameterRange);
  }
}

void GlobalModel::predict(const std::vector<Vector>& points, Panel& means,
                          Strip* deviations) const {
  Sites here;
  for (const Vector& x : points) add_site(x, here);
  const Columns own = columns(here, 0, points.size());
  Panel all(deviations != nullptr ? sites_.bowls.size() : regression_.observed());
  for (std::size_t i = 0; i < all.size(); ++i) all[i] = covariances(sites_, i, own);
  for (const Response& response : responses()) {
    means.push_back(combine(response.coefficients.data(), all.data(), regression_.observed()));
  }
  if (deviations == nullptr) return;
  Strip priors{};
  for (std::size_t c = 0; c < points.size(); ++c) priors[c] = covariances(here, c, own)[c];
  *deviations = regression_.process.deviations(priors, std::move(all));
}

// Equation 5.12 of Rasmussen and Williams.
Vector GlobalModel::held_out_errors() const {
  Vector errors = responses()[0].coefficients;
  const std::vector<Panel> precision = regression_.process.precision(errors.size());
  for (std::size_t i = 0; i < errors.size(); ++i) {
    errors[i] /= precision[i / kPanelWidth][i % kPanelWidth][i % kPanelWidth];
  }
  return errors;
}

std::vector<std::vector<Vector>> in_panels(const Archive& archive, const Indices& samples) {
  std::vector<std::vector<Vector>> panels;
  for (std::size_t at = 0; at < samples.size(); ++at) {
    if (at % kPanelWidth == 0) panels.emplace_back();
    panels.back().push_back(archive[samples[at]].x);
  }
  return panels;
}

}  // namespace pyopso::model
