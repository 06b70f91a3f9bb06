#include "core/methods/model/local_model.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/base/long_loop.hpp"
#include "core/methods/model/constants.hpp"

namespace pyopso::model {
namespace {

// The range of a weight's logarithm, with the spline's at 0.
constexpr double kLogWeightRange = 24;
// The most that one fit changes it.
constexpr double kLogWeightStep = 3;

double far_noise(double radius) { return square(square(square(radius))); }

}  // namespace

Vector LocalModel::first_weights() {
  return {kPriorConstant, kPriorLinear, kPriorBowl,  kPriorDiagonal, kPriorQuadratic,
          kPriorCubic,    0.0,          kPriorNoise, kPriorFarNoise};
}

bool LocalModel::are_weights(const Vector& log_weights) {
  return log_weights.size() == kTerms &&
         std::all_of(log_weights.begin(), log_weights.end(),
                     [](double weight) { return std::fabs(weight) <= kLogWeightRange; });
}

void LocalModel::add_site(const Vector& z, Sites& sites) const {
  sites.z.insert(sites.z.end(), z.begin(), z.end());
  for (const double move : times(directions_, z)) sites.squares.push_back(square(move));
  sites.radii.push_back(std::sqrt(dot(z, z)));
}

LocalModel::Columns LocalModel::columns(const Sites& sites, std::size_t first,
                                        std::size_t count) const {
  return {as_columns(&sites.z[first * dim_], count, dim_),
          as_columns(&sites.squares[first * dim_], count, dim_),
          as_columns(&sites.radii[first], count, 1)[0]};
}

// For two points with this inner product, that of their squares, and the radii a and b. The
// spline's covariance is their distance cubed, given its value and slope at the origin.
inline LocalModel::Terms LocalModel::terms(double product, double squares, double a, double b) {
  const double t = product;
  const double apart = std::sqrt(greatest(a * a + b * b - 2.0 * t, 0.0));
  const double spline = apart * apart * apart - (a * a * a + b * b * b) + 3.0 * (a + b) * t;
  return {1.0, t, square(a * b), squares, t * t, t * t * t, spline};
}

inline double LocalModel::weighted(const Terms& terms) const {
  double sum = 0.0;
  for (std::size_t term = 0; term < kNoise; ++term) sum += weights_[term] * terms[term];
  return sum;
}

Panel LocalModel::covariances(const Columns& points, std::size_t sites) const {
  Panel all = multiply(fast(), sites_.z.data(), sites, points.z);
  const Panel squares = multiply(fast(), sites_.squares.data(), sites, points.squares);
  for (std::size_t i = 0; i < sites; ++i) {
    const double radius = sites_.radii[i];
    Strip row;
    for (std::size_t c = 0; c < kPanelWidth; ++c) {
      row[c] = weighted(terms(all[i][c], squares[i][c], radius, points.radii[c]));
    }
    all[i] = row;
  }
  return all;
}

void LocalModel::place(const Indices& samples) {
  regression_.process.truncate(members_.size());
  sites_.z.resize(members_.size() * dim_);
  sites_.squares.resize(members_.size() * dim_);
  sites_.radii.resize(members_.size());
  for (const std::size_t i : samples) add_site(frame_.coordinates(archive_, archive_[i].x), sites_);
  regression_.process.grow(sites_.radii.size(), [&](std::size_t first, std::size_t count) {
    Panel all = covariances(columns(sites_, first, count), first + count);
    for (std::size_t c = 0; c < count; ++c) {
      all[first + c][c] += noise() + weights_[kFarNoise] * far_noise(sites_.radii[first + c]);
    }
    return all;
  });
}

void LocalModel::sum_squares() {
  square_sums_.clear();
  for (const Response& response : responses()) {
    Vector& sum = square_sums_.emplace_back(dim_, 0.0);
    for (std::size_t i = 0; i < members_.size(); ++i) {
      add_scaled(sum.data(), response.coefficients[i], &sites_.squares[i * dim_], dim_);
    }
  }
}

LocalModel::LocalModel(const Archive& archive, const Frame& frame, Group group,
                       const Indices& members, const Vector& log_weights)
    : archive_(archive),
      frame_(frame),
      group_(std::move(group)),
      dim_(frame.dim()),
      directions_(frame.axes) {
  const std::size_t width = frame.turned() ? dim_ : 1;
  for (std::size_t k = 0; k < dim_; ++k) {
    const double length = norm(&directions_[k * width], width);
    for (std::size_t j = 0; j < width; ++j) directions_[k * width + j] /= length;
  }
  for (std::size_t term = 0; term < kTerms; ++term) weights_[term] = exponential(log_weights[term]);
  place(members);
  members_ = members;
  regression_.fit(archive, group_, members_,
                  archive.noisy() ? kNoisyWarpPenalty : kLocalWarpPenalty);
  sum_squares();
}

void LocalModel::add(const Indices& samples) {
  Indices added;
  for (const std::size_t i : samples) {
    if (belongs(archive_, group_, archive_[i])) added.push_back(i);
  }
  if (added.empty()) return;
  place(added);
  members_.insert(members_.end(), added.begin(), added.end());
  regression_.update(archive_, group_, members_);
  sum_squares();
}

void LocalModel::await(const Indices& pending) { place(pending); }

// One step of the fixed-point iteration in MacKay, "Bayesian interpolation": each weight is
// multiplied by what its term explains, over the degrees of freedom that it takes.
void LocalModel::learn(Vector& log_weights) const {
  if (flat()) return;
  std::array<Strip, kTerms> explained{};
  std::array<Strip, kTerms> freedom{};
  regression_.for_each_panel([&](std::size_t first, const Panel& scatter, const Panel& precision) {
    const std::size_t count = std::min(kPanelWidth, scatter.size());
    const Columns points = columns(sites_, first, count);
    const std::size_t rows = scatter.size();
    const Panel all_products = multiply(fast(), &sites_.z[first * dim_], rows, points.z);
    const Panel all_squares = multiply(fast(), &sites_.squares[first * dim_], rows, points.squares);
    for (std::size_t row = 0; row < rows; ++row) {
      const Strip products = all_products[row];
      const Strip squares = all_squares[row];
      const Strip own = scatter[row];
      const Strip inverse = precision[row];
      const double radius = sites_.radii[first + row];
      for (std::size_t c = 0; c < kPanelWidth; ++c) {
        const Terms pair = terms(products[c], squares[c], radius, points.radii[c]);
        for (std::size_t term = 0; term < kNoise; ++term) {
          explained[term][c] += own[c] * pair[term];
          freedom[term][c] += inverse[c] * pair[term];
        }
      }
    }
    for (std::size_t c = 0; c < count; ++c) {
      explained[kNoise][c] += scatter[c][c];
      freedom[kNoise][c] += precision[c][c];
      explained[kFarNoise][c] += scatter[c][c] * far_noise(points.radii[c]);
      freedom[kFarNoise][c] += precision[c][c] * far_noise(points.radii[c]);
    }
  });
  const Vector prior = first_weights();
  for (std::size_t term = 0; term < kTerms; ++term) {
    const double pull = kWeightPull * (prior[term] - log_weights[term]);
    const double up = std::max(0.0, weights_[term] * total(explained[term])) + std::max(0.0, pull);
    const double down = std::max(0.0, weights_[term] * total(freedom[term])) + std::max(0.0, -pull);
    const double ratio = (up + kWeightDamping) / (down + kWeightDamping);
    if (!(ratio > 0.0 && ratio < kInfinity)) continue;
    log_weights[term] += clamp(logarithm(ratio), -kLogWeightStep, kLogWeightStep);
  }
  const double spline = log_weights[kSpline];
  for (double& weight : log_weights) {
    weight = clamp(weight - spline, -kLogWeightRange, kLogWeightRange);
  }
}

void LocalModel::predict(const Vector& z, Vector& values, Vector* gradients) const {
  const std::size_t size = members_.size();
  const double radius = std::sqrt(dot(z, z));
  LongLoop().count(size * (gradients != nullptr ? dim_ * responses().size() : dim_));
  const double per_radius = radius > 0.0 ? 1.0 / radius : 0.0;
  // The gradient of the covariance with site i is along[i] z_i + outward[i] z, and the diagonal's.
  Vector covariances(size);
  Vector along(size);
  Vector outward(size);
  for (std::size_t i = 0; i < size; ++i) along[i] = fast().dot(z.data(), &sites_.z[i * dim_], dim_);
  const std::array<double, kTerms> w = weights_;
  for (std::size_t i = 0; i < size; ++i) {
    const double t = along[i];
    const double other = sites_.radii[i];
    const double apart = std::sqrt(greatest(radius * radius + other * other - 2.0 * t, 0.0));
    covariances[i] = weighted(terms(t, 0.0, radius, other));
    along[i] = w[kLinear] + (2.0 * w[kQuadratic] + 3.0 * w[kCubic] * t) * t +
               3.0 * w[kSpline] * (radius + other - apart);
    outward[i] =
        2.0 * w[kBowl] * square(other) + 3.0 * w[kSpline] * (apart - radius + t * per_radius);
  }
  const Vector moves = times(directions_, z);
  for (std::size_t r = 0; r < responses().size(); ++r) {
    const Vector& a = responses()[r].coefficients;
    Vector pulls = times(square_sums_[r], moves);
    values.push_back(dot(a, covariances) + w[kDiagonal] * dot(pulls, moves));
    if (gradients == nullptr) continue;
    gradients->resize(gradients->size() + dim_, 0.0);
    double* gradient = &(*gradients)[gradients->size() - dim_];
    for (std::size_t i = 0; i < size; ++i) {
      fast().add_scaled(gradient, a[i] * along[i], &sites_.z[i * dim_], dim_);
    }
    add_scaled(gradient, dot(a, outward), z.data(), dim_);
    if (!frame_.turned()) add_scaled(gradient, 2.0 * w[kDiagonal], pulls.data(), dim_);
    for (std::size_t k = 0; frame_.turned() && k < dim_; ++k) {
      add_scaled(gradient, 2.0 * w[kDiagonal] * pulls[k], &directions_[k * dim_], dim_);
    }
  }
}

void LocalModel::predict(const std::vector<Vector>& points, Panel& values,
                         Strip* deviations) const {
  Sites here;
  for (const Vector& z : points) add_site(z, here);
  Panel all = covariances(columns(here, 0, points.size()),
                          deviations != nullptr ? sites_.radii.size() : members_.size());
  for (const Response& response : responses()) {
    values.push_back(combine(fast(), response.coefficients.data(), all.data(), members_.size()));
  }
  if (deviations == nullptr) return;
  Strip priors{};
  for (std::size_t c = 0; c < points.size(); ++c) {
    const double* squares = &here.squares[c * dim_];
    const double radius = here.radii[c];
    priors[c] = weighted(terms(square(radius), dot(squares, squares, dim_), radius, radius));
  }
  *deviations = regression_.process.deviations(priors, std::move(all));
}

}  // namespace pyopso::model
