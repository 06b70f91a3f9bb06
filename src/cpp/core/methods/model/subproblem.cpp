#include "core/methods/model/subproblem.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"

namespace pyopso::model {
namespace {

constexpr int kModelIterations = 8;
// With only a diagonal for the Hessian.
constexpr int kDiagonalIterations = 16;
constexpr int kBacktracks = 6;
constexpr int kProjections = 4;
constexpr int kBisections = 12;
constexpr int kRelaxations = 6;
// A step this near the ball's surface counts as on it.
constexpr double kSurface = 0.05;
// An iteration that moves less than this share of the whole step is the last.
constexpr double kSettled = 1e-3;

Vector sum_of(Vector a, double factor, const Vector& b) {
  add_scaled(a.data(), factor, b.data(), a.size());
  return a;
}

// BFGS with the damping of Powell, "A fast algorithm for nonlinearly constrained optimization
// calculations", which keeps the Hessian positive definite. A diagonal is only scaled, as in
// Barzilai and Borwein, "Two-point step size gradient methods".
void update_hessian(Vector& hessian, const Vector& move, Vector change) {
  const std::size_t dim = move.size();
  const Vector image = times(hessian, move);
  const double before = dot(move, image);
  const double after = dot(move, change);
  if (!(before > 0.0 && std::isfinite(after))) return;
  if (hessian.size() == dim) {
    for (double& entry : hessian) entry *= std::max(0.2, after / before);
    return;
  }
  if (after < 0.2 * before) {
    change = sum_of(image, 0.8 * before / (before - after), sum_of(change, -1.0, image));
  }
  const double curvature = dot(move, change);
  for (std::size_t k = 0; k < dim; ++k) {
    add_scaled(&hessian[k * dim], change[k] / curvature, change.data(), dim);
    add_scaled(&hessian[k * dim], -image[k] / before, image.data(), dim);
  }
}

}  // namespace

Subproblem::Subproblem(const Archive& archive, const Frame& frame,
                       const std::vector<LocalModel>& models, Vector center)
    : archive_(archive),
      frame_(frame),
      models_(models),
      dim_(frame.dim()),
      center_(std::move(center)) {
  for (std::size_t m = 1; m < models.size(); ++m) {
    for (const Response& response : models[m].responses()) limits_.push_back(response.limits);
  }
  multipliers.assign(limits_.size(), 0.0);
  penalties = multipliers;
  for (const std::size_t at : frame.moving) {
    const Axis& axis = archive.space.axes[at];
    const Limits reach = archive.reach(at, frame.origin[at]);
    bounds_.push_back({(reach.low - frame.origin[at]) / axis.range,
                       (reach.high - frame.origin[at]) / axis.range});
  }
}

Prediction Subproblem::predict(const Vector& z, bool with_gradients) const {
  Prediction at{z, {}, {}};
  for (const LocalModel& model : models_) {
    model.predict(z, at.values, with_gradients ? &at.gradients : nullptr);
  }
  return at;
}

double Subproblem::merit(const Vector& values) const {
  double sum = values[0];
  for (std::size_t j = 0; j < limits_.size(); ++j) {
    sum += penalties[j] * excess(values[j + 1], limits_[j]);
  }
  return sum;
}

Strip Subproblem::merits(const std::vector<Vector>& points, Strip* deviations) const {
  Panel means;
  for (const LocalModel& model : models_) {
    model.predict(points, means, means.empty() ? deviations : nullptr);
  }
  Strip sums{};
  Vector values(means.size());
  for (std::size_t c = 0; c < points.size(); ++c) {
    for (std::size_t r = 0; r < means.size(); ++r) values[r] = means[r][c];
    sums[c] = merit(values);
  }
  return sums;
}

double Subproblem::noise() const {
  double sum = 0.0;
  std::size_t r = 0;
  for (const LocalModel& model : models_) {
    for (const Response& response : model.responses()) {
      sum += model.noise() * response.variance * (r == 0 ? 1.0 : square(multipliers[r - 1]));
      ++r;
    }
  }
  return std::sqrt(sum);
}

// Under noise, the mean of the last few readings must meet the limit too.
void Subproblem::keep_margins(const Vector& z) {
  std::size_t j = 0;
  for (std::size_t m = 1; m < models_.size(); ++m) {
    Panel means;
    Strip deviations;
    models_[m].predict({z}, means, &deviations);
    const double doubt =
        archive_.noisy()
            ? kNoisyMargin * std::sqrt(square(deviations[0]) + models_[m].noise() / kLastReadings)
            : kMargin * deviations[0];
    for (const Response& response : models_[m].responses()) {
      const Limits& given = response.limits;
      const double margin =
          std::min(doubt * std::sqrt(response.variance), 0.5 * (given.high - given.low));
      limits_[j++] = {given.low + margin, std::max(given.low + margin, given.high - margin)};
    }
  }
}

void Subproblem::fix_integers(const Vector& x) {
  for (std::size_t k = 0; k < dim_; ++k) {
    const std::size_t at = frame_.moving[k];
    const Axis& axis = archive_.space.axes[at];
    const double move = (x[at] - frame_.origin[at]) / axis.range;
    if (axis.integral) bounds_[k] = {move, move};
  }
}

Vector Subproblem::lagrangian_gradient(const Prediction& at) const {
  Vector gradient(at.gradients.data(), at.gradients.data() + dim_);
  for (std::size_t j = 0; j < limits_.size(); ++j) {
    add_scaled(gradient.data(), -multipliers[j], &at.gradients[(j + 1) * dim_], dim_);
  }
  return gradient;
}

Vector Subproblem::curvature(double distance) const {
  const bool constrained = largest(multipliers.data(), multipliers.size()) > 0.0;
  const auto slope = [&](std::size_t k, double by) {
    Prediction at{center_, {}, {}};
    at.z[k] += by;
    if (constrained) return lagrangian_gradient(predict(at.z));
    models_[0].predict(at.z, at.values, &at.gradients);
    return at.gradients;
  };
  Vector hessian(frame_.axes.size(), 0.0);
  for (std::size_t k = 0; k < dim_; ++k) {
    const Vector change = sum_of(slope(k, distance), -1.0, slope(k, -distance));
    for (std::size_t j = 0; j < dim_; ++j) {
      const double half = std::isfinite(change[j]) ? change[j] / (4.0 * distance) : 0.0;
      if (frame_.turned()) {
        hessian[k * dim_ + j] += half;
        hessian[j * dim_ + k] += half;
      } else if (j == k) {
        hessian[k] = 2.0 * half;
      }
    }
  }
  return hessian;
}

// The limits on a move from `at`, which must remove this share of each violation.
QuadraticProgram Subproblem::linearize(const Prediction& at, double share) const {
  QuadraticProgram program;
  program.bounds.assign(dim_, {-kInfinity, kInfinity});
  const auto add_row = [&](const double* row, double value, Limits limits, double removed) {
    const double length = norm(row, dim_);
    const bool usable = length > 0.0 && length < kInfinity && std::isfinite(value);
    for (std::size_t k = 0; k < dim_; ++k) program.rows.push_back(usable ? row[k] / length : 0.0);
    Limits move{(limits.low - value) / length, (limits.high - value) / length};
    if (move.low > 0.0) move.low *= removed;
    if (move.high < 0.0) move.high *= removed;
    program.limits.push_back(usable ? move : Limits{-kInfinity, kInfinity});
  };
  for (std::size_t j = 0; j < limits_.size(); ++j) {
    add_row(&at.gradients[(j + 1) * dim_], at.values[j + 1], limits_[j], share);
  }
  for (std::size_t k = 0; k < dim_; ++k) {
    if (frame_.turned()) {
      const double* row = &frame_.axes[k * dim_];
      add_row(row, dot(row, at.z.data(), dim_), bounds_[k], 1.0);
    } else {
      program.bounds[k] = {bounds_[k].low * frame_.inverse[k] - at.z[k],
                           bounds_[k].high * frame_.inverse[k] - at.z[k]};
    }
  }
  return program;
}

// The move that minimises a quadratic under the linearised limits, with |offset + move| <= radius.
// It adds a multiple of the identity to the Hessian, as in Marquardt, "An algorithm for
// least-squares estimation of nonlinear parameters", and finds that multiple from a guess.
std::optional<Subproblem::Step> Subproblem::step(const Prediction& at, const Vector& gradient,
                                                 const Vector& hessian, const Vector& offset,
                                                 double radius, double guess) const {
  const double typical = norm(gradient) / radius + 1e-6 * largest(hessian.data(), hessian.size());
  if (!(typical > 0.0 && typical < kInfinity)) return std::nullopt;
  double share = 1.0;
  for (int relaxation = 0; relaxation < kRelaxations; ++relaxation) {
    QuadraticProgram program = linearize(at, relaxation + 1 < kRelaxations ? share : 0.0);
    Step found;
    // Returns the length as a share of the radius, or infinity.
    const auto solve = [&](double added) {
      program.gradient = sum_of(gradient, added, offset);
      program.hessian = hessian;
      const std::size_t stride = frame_.turned() ? dim_ + 1 : 1;
      for (std::size_t k = 0; k < dim_; ++k) program.hessian[k * stride] += added;
      QuadraticSolution solution =
          frame_.turned() ? solve_active_set(program) : solve_dual_ascent(program);
      const double length = norm(sum_of(offset, 1.0, solution.x)) / radius;
      if (!solution.solved || !std::isfinite(dot(solution.x, solution.x))) return kInfinity;
      if (length <= 1.0 + kSurface) {
        found = {std::move(solution.x), std::move(solution.multipliers), added};
      }
      return length;
    };
    double low = 1e-7 * typical;
    double high = 100.0 * (typical + largest(hessian.data(), hessian.size()));
    const bool guessed = guess > low && guess < high;
    const double reached = guessed ? solve(guess) : kInfinity;
    if (std::fabs(reached - 1.0) <= kSurface) return found;
    if (guessed && reached < kInfinity) (reached > 1.0 ? low : high) = guess;
    if (low != guess && solve(low) <= 1.0 + kSurface) return found;
    const double shortest = high == guess ? reached : solve(high);
    if (shortest > 1.0 + kSurface) {
      share *= shortest < kInfinity ? 0.8 / shortest : 0.4;
      continue;
    }
    for (int bisection = 0; bisection < kBisections; ++bisection) {
      const double middle = std::sqrt(low) * std::sqrt(high);
      const double length = solve(middle);
      if (std::fabs(length - 1.0) <= kSurface) break;
      (length > 1.0 ? low : high) = middle;
    }
    return found;
  }
  return std::nullopt;
}

Vector Subproblem::minimize(const Vector& start, Vector hessian, double radius) {
  const auto offset = [&](const Vector& z) { return sum_of(z, -1.0, center_); };
  radius = std::max(radius, norm(offset(start)));
  Prediction at = predict(start);
  const int iterations = frame_.turned() ? kModelIterations : kDiagonalIterations;
  for (int iteration = 0; iteration < iterations; ++iteration) {
    const Vector gradient(at.gradients.data(), at.gradients.data() + dim_);
    const std::optional<Step> next = step(at, gradient, hessian, offset(at.z), radius, damping);
    if (!next) break;
    damping = next->damping;
    for (std::size_t j = 0; j < limits_.size(); ++j) {
      const double slope = norm(&at.gradients[(j + 1) * dim_], dim_);
      if (!(slope > 0.0 && slope < kInfinity)) continue;
      multipliers[j] = next->multipliers[j] / slope;
      // A limit that is not active yet must not be free to break.
      penalties[j] =
          std::max({2.0 * std::fabs(multipliers[j]), norm(gradient) / slope, 0.5 * penalties[j]});
    }
    Vector move = next->move;
    int backtracks = 0;
    Prediction trial = predict(sum_of(at.z, 1.0, move));
    while (!(merit(trial.values) < merit(at.values)) && ++backtracks < kBacktracks) {
      move = sum_of(move, -0.6, move);
      trial = predict(sum_of(at.z, 1.0, move));
    }
    if (backtracks == kBacktracks) break;
    update_hessian(hessian, move,
                   sum_of(lagrangian_gradient(trial), -1.0, lagrangian_gradient(at)));
    at = std::move(trial);
    if (norm(move) < kSettled * norm(offset(at.z))) break;
  }
  return limits_.empty() ? at.z : project(at.z, 0.1 * radius);
}

Vector Subproblem::project(Vector z, double radius) const {
  const Vector zero(dim_, 0.0);
  const Vector identity = frame_.turned() ? scaled_identity(dim_, 1.0) : Vector(dim_, 1.0);
  for (int projection = 0; projection < kProjections; ++projection) {
    const std::optional<Step> next = step(predict(z), zero, identity, zero, radius, 0.0);
    if (!next || norm(next->move) == 0.0) break;
    z = sum_of(z, 1.0, next->move);
  }
  return z;
}

}  // namespace pyopso::model
