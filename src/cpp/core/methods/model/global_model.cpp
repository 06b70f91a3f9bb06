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
  const std::size_t first = sites.moves.size();
  for (Vector* rows : {&sites.moves, &sites.stretched, &sites.trend, &sites.squares})
    rows->resize(first + dim_);
  double bowl = 0.0;
  for (std::size_t k = 0; k < dim_; ++k) {
    const Axis& axis = archive_.space.axes[k];
    const double middle = 0.5 * axis.start_low + 0.5 * axis.start_high;
    const double move = clamp((x[k] - middle) / axis.range, -1e15, 1e15);
    // Two labels only ever differ or agree.
    const double ordered = axis.unordered ? 0.0 : move;
    sites.moves[first + k] = move;
    sites.stretched[first + k] = ordered * std::sqrt(weights_[k]);
    sites.trend[first + k] = linear * ordered;
    sites.squares[first + k] = quadratic * square(ordered);
    bowl += axis.unordered ? 1.0 / 12.0 : square(move);
  }
  for (const std::size_t k : choices_) sites.labels.push_back(sites.moves[first + k]);
  sites.bowls.push_back(12.0 * bowl / dim);
}

GlobalModel::Columns GlobalModel::columns(const Sites& sites, std::size_t first,
                                          std::size_t count) const {
  const auto of = [&](const Vector& rows, std::size_t length) {
    return as_columns(rows.data() + first * length, count, length);
  };
  return {of(sites.moves, dim_),   of(sites.stretched, dim_),         of(sites.trend, dim_),
          of(sites.squares, dim_), of(sites.labels, choices_.size()), of(sites.bowls, 1)[0]};
}

GlobalModel::Pairs GlobalModel::pairs(std::size_t first, std::size_t many, const Columns& points,
                                      Panel* slopes) const {
  Pairs all{Panel(many), multiply(fast(), &sites_.trend[first * dim_], many, points.trend),
            multiply(fast(), &sites_.squares[first * dim_], many, points.squares)};
  double* squared = numbers(all.matern.data());
  fast().squared_distances(squared, &sites_.stretched[first * dim_], dim_, many,
                           numbers(points.stretched.data()), dim_);
  if (!choices_.empty()) {
    Vector weights;
    for (const std::size_t k : choices_) weights.push_back(weights_[dim_ + k]);
    fast().add_mismatches(squared, &sites_.labels[first * weights.size()], many,
                          numbers(points.labels.data()), weights.data(), weights.size());
  }
  if (slopes != nullptr) slopes->resize(many);
  fast().matern(squared, slopes != nullptr ? numbers(slopes->data()) : nullptr, many);
  return all;
}

inline std::array<double, GlobalModel::kTrends> GlobalModel::trends(double product,
                                                                    double squares) {
  return {1.0 + product, square(1.0 + product), 1.0 + product + squares};
}

// It also has a level, and a bowl that lets the model learn that the edges of the box are poor.
inline double GlobalModel::covariance(double matern, double product, double squares,
                                      double bowls) const {
  const std::array<double, kTrends> parts = trends(product, squares);
  double sum = matern + (kLevelVariance + kBowlVariance * bowls);
  for (std::size_t part = 0; part < kTrends; ++part) sum += weights_[2 * dim_ + part] * parts[part];
  return sum;
}

Panel GlobalModel::covariances(const Columns& points, std::size_t sites) const {
  Pairs all = pairs(0, sites, points);
  for (std::size_t i = 0; i < sites; ++i) {
    Strip row;
    for (std::size_t c = 0; c < kPanelWidth; ++c) {
      row[c] = covariance(all.matern[i][c], all.products[i][c], all.squares[i][c],
                          sites_.bowls[i] * points.bowls[c]);
    }
    all.matern[i] = row;
  }
  return std::move(all.matern);
}

void GlobalModel::place(const Indices& samples) {
  for (const std::size_t i : samples) add_site(archive_[i].x, sites_);
  regression_.process.grow(sites_.bowls.size(), [&](std::size_t first, std::size_t count) {
    Panel all = covariances(columns(sites_, first, count), first + count);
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
    Panel falls;
    const Pairs all = pairs(first, scatter.size(), points, &falls);
    for (std::size_t row = 0; row < scatter.size(); ++row) {
      Strip surprise;
      Strip factors;
      for (std::size_t c = 0; c < kPanelWidth; ++c) {
        surprise[c] = scatter[row][c] - precision[row][c];
        factors[c] = surprise[c] * falls[row][c];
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
      for (std::size_t c = 0; c < kPanelWidth; ++c) {
        const auto parts = trends(all.products[row][c], all.squares[row][c]);
        for (std::size_t part = 0; part < kTrends; ++part)
          slopes[2 * dim_ + part][c] += surprise[c] * parts[part];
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
  Panel all = covariances(columns(here, 0, points.size()),
                          deviations != nullptr ? sites_.bowls.size() : regression_.observed());
  for (const Response& response : responses()) {
    means.push_back(
        combine(fast(), response.coefficients.data(), all.data(), regression_.observed()));
  }
  if (deviations == nullptr) return;
  Strip priors{};
  for (std::size_t c = 0; c < points.size(); ++c) {
    const auto own = [&](const Vector& rows) {
      return dot(&rows[c * dim_], &rows[c * dim_], dim_);
    };
    priors[c] = covariance(1.0, own(here.trend), own(here.squares), square(here.bowls[c]));
  }
  *deviations = regression_.process.deviations(priors, std::move(all));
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
