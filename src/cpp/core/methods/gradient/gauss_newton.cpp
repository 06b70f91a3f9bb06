#include "core/methods/gradient/gauss_newton.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/numerics/cholesky.hpp"
#include "core/numerics/gram.hpp"
#include "core/numerics/qr.hpp"

namespace pyopso::search {
namespace {

// The rounds of holding variables at their edges, before the rest are simply clipped.
constexpr std::size_t kHoldingRounds = 12;
// The normal equations serve with this much damping, or with columns that are this independent.
constexpr double kCoveringDamping = 1e-12, kClearlyIndependent = 1e-7;

Vector root_weights(const Vector& residuals, const Loss& loss, double least) {
  Vector weights;
  if (loss.kind == Loss::kLinear) return weights;
  weights.reserve(residuals.size());
  for (const double residual : residuals) {
    const Loss::Weights own = loss.weights(residual);
    weights.push_back(std::sqrt(std::max({least * own.slope, own.curvature, 1e-200})));
  }
  return weights;
}

Vector reciprocals(Vector numbers) {
  for (double& number : numbers) number = 1.0 / number;
  return numbers;
}

// A column of zeros gets a 1 on the diagonal, which leaves the others alone.
std::optional<Vector> damped_factor(const Vector& gram, std::size_t dim,
                                    const std::vector<std::size_t>& free, double damping) {
  const std::size_t size = free.size();
  Vector matrix(size * size);
  for (std::size_t i = 0; i < size; ++i) {
    for (std::size_t j = 0; j <= i; ++j) matrix[i * size + j] = gram[free[i] * dim + free[j]];
    double& diagonal = matrix[i * size + i];
    diagonal = diagonal + damping > 0.0 ? diagonal + damping : 1.0;
  }
  return cholesky(matrix, size);
}

std::vector<std::size_t> all_of(std::size_t dim) {
  std::vector<std::size_t> all(dim);
  std::iota(all.begin(), all.end(), std::size_t{0});
  return all;
}

}  // namespace

Vector change_over(const Linearization& at, const Vector& step) {
  const Kernels& fast = kernels();
  const std::size_t count = at.residuals.size();
  Vector change(count, 0.0);
  for (std::size_t k = 0; k < step.size(); ++k) {
    if (step[k] != 0.0) fast.add_scaled(change.data(), step[k], &at.jacobian[k * count], count);
  }
  return change;
}

GaussNewton::GaussNewton(const Linearization& at, const Loss& loss, Vector scales,
                         double least_weight)
    : at_(at),
      fast_(kernels()),
      loss_(loss),
      dim_(scales.size()),
      scales_(std::move(scales)),
      weights_(root_weights(at.residuals, loss, least_weight)),
      gram_(gram(at.jacobian, weights_, reciprocals(scales_))) {
  aim_again();
}

Vector GaussNewton::along_columns(const Vector& numbers) const {
  const std::size_t count = numbers.size();
  Vector products(dim_);
  for (std::size_t k = 0; k < dim_; ++k) {
    const double product = fast_.dot(&at_.jacobian[k * count], numbers.data(), count) / scales_[k];
    products[k] = std::isfinite(product) ? product : 0.0;
  }
  return products;
}

void GaussNewton::aim_again() {
  Vector weighted;
  for (std::size_t i = 0; i < weights_.size(); ++i)
    weighted.push_back(at_.residuals[i] * loss_.weights(at_.residuals[i]).slope);
  target_ = along_columns(weights_.empty() ? at_.residuals : weighted);
}

Vector GaussNewton::corrected_target(const Vector& step, const Vector& residuals) const {
  Vector missed = change_over(at_, step);
  for (std::size_t i = 0; i < missed.size(); ++i)
    missed[i] = residuals[i] - at_.residuals[i] - missed[i];
  for (std::size_t i = 0; i < weights_.size(); ++i) missed[i] *= weights_[i] * weights_[i];
  Vector target = along_columns(missed);
  add_scaled(target.data(), 1.0, target_.data(), dim_);
  return target;
}

// ---- Factors ----

const std::optional<Vector>& GaussNewton::plain_factor() const {
  if (!plain_factor_) plain_factor_ = damped_factor(gram_, dim_, all_of(dim_), 0.0);
  return *plain_factor_;
}

double GaussNewton::independence() const {
  const std::optional<Vector>& lower = plain_factor();
  if (!lower) return 0.0;
  double least = 1.0;
  for (std::size_t at = 0; at < gram_.size(); at += dim_ + 1) {
    if (gram_[at] > 0.0) least = std::min(least, (*lower)[at] * (*lower)[at] / gram_[at]);
  }
  return least;
}

bool GaussNewton::needs_root(double damping) const {
  return damping < kCoveringDamping && independence() < kClearlyIndependent;
}

const Vector& GaussNewton::root() const {
  if (!root_.empty()) return root_;
  if (const std::optional<Vector>& lower = plain_factor(); lower && !needs_root(0.0)) {
    root_ = *lower;
    for (std::size_t at = 0; at < gram_.size(); at += dim_ + 1) {
      if (gram_[at] == 0.0) root_[at] = 0.0;
    }
    return root_;
  }
  const std::size_t count = at_.residuals.size();
  const std::size_t rows = std::min(count, dim_);
  Vector columns(at_.jacobian.size());
  for (std::size_t k = 0; k < dim_; ++k) {
    double* column = &columns[k * count];
    fast_.scale(column, 1.0 / scales_[k], &at_.jacobian[k * count], count, 1e-100);
    for (std::size_t i = 0; i < weights_.size(); ++i) column[i] *= weights_[i];
  }
  const Qr qr(std::move(columns), count, dim_);
  const Vector pivoted = qr.triangle();
  root_.resize(rows * dim_);
  for (std::size_t k = 0; k < dim_; ++k) {
    for (std::size_t i = 0; i < rows; ++i) root_[qr.order()[k] * rows + i] = pivoted[i * dim_ + k];
  }
  return root_;
}

Vector GaussNewton::times_root(const Vector& scaled) const {
  const std::size_t rows = root().size() / dim_;
  Vector product(rows, 0.0);
  for (std::size_t k = 0; k < dim_; ++k)
    add_scaled(product.data(), scaled[k], &root_[k * rows], rows);
  return product;
}

Vector GaussNewton::spreads() const {
  Vector spreads(dim_, 0.0);
  if (const std::optional<Vector> lower = damped_factor(gram_, dim_, all_of(dim_), 1e-10)) {
    const Vector inverse = invert_lower(*lower, dim_);
    for (std::size_t at = 0; at < inverse.size(); ++at)
      spreads[at % dim_] += inverse[at] * inverse[at];
  }
  for (std::size_t k = 0; k < dim_; ++k) spreads[k] = std::sqrt(spreads[k]) / scales_[k];
  return spreads;
}

// ---- Steps ----

// The x of the free variables for which (J'J + damping) x is `right`.
Vector GaussNewton::solve(const std::vector<std::size_t>& free, const Vector& right,
                          double damping) const {
  if (!needs_root(damping)) {
    if (const std::optional<Vector> lower = damped_factor(gram_, dim_, free, damping))
      return cholesky_solve(*lower, right);
  }
  const std::size_t size = free.size();
  const std::size_t rows = root().size() / dim_;
  Vector damped((rows + size) * size, 0.0);
  for (std::size_t i = 0; i < size; ++i) {
    std::copy_n(&root_[free[i] * rows], rows, &damped[i * (rows + size)]);
    damped[i * (rows + size) + rows + i] = std::sqrt(damping);
  }
  const Qr qr(std::move(damped), rows + size, size);
  const Vector upper = qr.triangle();
  Vector lower(size * size), pivoted(size), x(size);
  for (std::size_t at = 0; at < lower.size(); ++at) lower[at] = upper[at % size * size + at / size];
  for (std::size_t i = 0; i < size; ++i) pivoted[i] = right[qr.order()[i]];
  pivoted = cholesky_solve(lower, std::move(pivoted));
  for (std::size_t i = 0; i < size; ++i) x[qr.order()[i]] = pivoted[i];
  return x;
}

Vector GaussNewton::step(const Vector& target, double damping,
                         const std::vector<Limits>& room) const {
  Vector step(dim_, 0.0);
  std::vector<std::size_t> free;
  for (std::size_t k = 0; k < dim_; ++k) {
    if (target[k] > 0.0 ? room[k].low < 0.0 : room[k].high > 0.0) free.push_back(k);
  }
  // The gradient once the held variables have moved.
  Vector slopes = target;
  for (std::size_t round = 0; round < kHoldingRounds && !free.empty(); ++round) {
    Vector right;
    for (const std::size_t k : free) right.push_back(-slopes[k]);
    const Vector solution = solve(free, right, damping);
    std::vector<std::size_t> inside;
    for (std::size_t i = 0; i < free.size(); ++i) {
      const std::size_t k = free[i];
      const double unbounded = solution[i] / scales_[k];
      step[k] = std::isnan(unbounded) ? 0.0 : std::clamp(unbounded, room[k].low, room[k].high);
      if (step[k] == unbounded) {
        inside.push_back(k);
      } else {
        add_scaled(slopes.data(), step[k] * scales_[k], &gram_[k * dim_], dim_);
      }
    }
    if (inside.size() == free.size()) break;
    free = std::move(inside);
  }
  return step;
}

QuadraticProgram GaussNewton::program(const Vector& target, double damping, double unit) const {
  QuadraticProgram program{Vector(dim_), Vector(dim_ * dim_), {}, {}, {}};
  // The matrix must stay positive definite in spite of rounding.
  damping = std::max(damping, 1e-13);
  for (std::size_t j = 0; j < dim_; ++j) {
    program.gradient[j] = scales_[j] / unit * target[j];
    for (std::size_t k = 0; k <= j; ++k) {
      const double product = gram_[j * dim_ + k] + (j == k ? damping : 0.0);
      program.hessian[j * dim_ + k] = scales_[j] / unit * product * scales_[k];
      program.hessian[k * dim_ + j] = program.hessian[j * dim_ + k];
    }
  }
  return program;
}

double GaussNewton::gain(const Vector& step, double damping) const {
  Vector scaled = step;
  for (std::size_t k = 0; k < dim_; ++k) scaled[k] *= scales_[k];
  double curvature = 0.0;
  if (needs_root(damping)) {
    const Vector change = times_root(scaled);
    curvature = dot(change, change);
  } else {
    for (std::size_t k = 0; k < dim_; ++k)
      curvature += scaled[k] * dot(&gram_[k * dim_], scaled.data(), dim_);
  }
  return -2.0 * dot(scaled, target_) - curvature;
}

double GaussNewton::length(const Vector& step) const {
  Vector weighted = step;
  for (std::size_t k = 0; k < dim_; ++k) weighted[k] *= scales_[k];
  return norm(weighted);
}

}  // namespace pyopso::search
