#include "core/methods/gradient/covariance.hpp"

#include <algorithm>
#include <cmath>

#include "core/methods/gradient/gauss_newton.hpp"
#include "core/methods/gradient/residual_differences.hpp"
#include "core/numerics/gram.hpp"
#include "core/numerics/qr.hpp"

namespace pyopso {
namespace search {
namespace {

// A parameter is undetermined if this share of a direction that changes nothing lies along it.
constexpr double kShareOfNullVector = 1e-3;
// A bound presses if the fit would be better without it by so many variances: three sigmas.
constexpr double kClearPressure = 9;

// A's columns, split at its rank into the basic and the others.
class RankSplit {
 public:
  RankSplit(Vector by_columns, std::size_t rows, std::size_t columns, double tolerance)
      : qr_(std::move(by_columns), rows, columns),
        columns_(columns),
        rank_(qr_.rank(tolerance)),
        triangle_(qr_.triangle()) {}

  [[nodiscard]] std::size_t rank() const { return rank_; }

  // A basis of the x for which Ax = 0.
  [[nodiscard]] std::vector<Vector> null_space() const {
    std::vector<Vector> basis;
    for (std::size_t other = rank_; other < columns_; ++other) {
      Vector wanted(rank_);
      for (std::size_t i = 0; i < rank_; ++i) wanted[i] = -triangle_[i * columns_ + other];
      basis.push_back(back_substitute(wanted));
      basis.back()[qr_.order()[other]] = 1.0;
    }
    return basis;
  }

  // Vectors whose outer products add up to an inverse of A'A on the basic columns. Any such inverse
  // gives the same variance to what A determines.
  [[nodiscard]] std::vector<Vector> inverse_factors() const {
    std::vector<Vector> factors;
    for (std::size_t k = 0; k < rank_; ++k) {
      Vector unit(rank_, 0.0);
      unit[k] = 1.0;
      factors.push_back(back_substitute(unit));
    }
    return factors;
  }

 private:
  [[nodiscard]] Vector back_substitute(Vector b) const {
    Vector x(columns_, 0.0);
    for (std::size_t i = rank_; i-- > 0;) {
      const double* row = &triangle_[i * columns_];
      b[i] = (b[i] - dot(row + i + 1, b.data() + i + 1, rank_ - i - 1)) / row[i];
      x[qr_.order()[i]] = b[i];
    }
    return x;
  }

  Qr qr_;
  std::size_t columns_, rank_;
  Vector triangle_;
};

// Whether the model of the residuals hardly changes between the Jacobian's point and `x`.
bool holds_at(const Linearization& at, const Subspace& subspace, const Vector& x) {
  const std::size_t count = at.residuals.size();
  const std::size_t components = at.components.size();
  if (count == 0 || at.x.size() != x.size() || at.jacobian.size() != count * subspace.size() ||
      at.constraint_jacobian.size() != components * subspace.size()) {
    return false;
  }
  if (at.x == x) return true;
  Vector moves;
  Vector others = at.x;
  bool near = true;
  for (std::size_t k = 0; k < subspace.size(); ++k) {
    const std::size_t place = subspace.places[k];
    const double moved = x[place] - at.x[place];
    near = near && std::fabs(moved) <= difference_step(subspace.axes[k], x[place], 2.5e-3);
    moves.push_back(moved / subspace.axes[k].range);
    others[place] = x[place];
  }
  return others == x && (near || norm(change_over(at, moves)) <= 1e-2 * norm(at.residuals));
}

// A basis of the moves that keep to the active bounds and constraints, in units of 1 / `scales`.
std::vector<Vector> free_directions(const SearchProblem& problem, const Linearization& at,
                                    const Vector& scales, const std::vector<bool>& on_bound) {
  const std::size_t dim = scales.size();
  std::vector<Vector> rows;
  for (std::size_t k = 0; k < dim; ++k) {
    if (on_bound[k]) rows.emplace_back(dim, 0.0)[k] = 1.0;
  }
  for (std::size_t j = 0; j < std::min(at.components.size(), problem.constraints.size()); ++j) {
    Vector row(&at.constraint_jacobian[j * dim], &at.constraint_jacobian[j * dim] + dim);
    const Limits& limits = problem.constraints[j];
    const double slack = std::min(at.components[j] - limits.low, limits.high - at.components[j]);
    if (slack > 1e-9 * norm(row) || norm(row) == 0.0) continue;
    for (std::size_t k = 0; k < dim; ++k) row[k] /= scales[k];
    const double length = norm(row);
    for (double& entry : row) entry /= length;
    rows.push_back(std::move(row));
  }
  if (rows.empty()) rows.emplace_back(dim, 0.0);
  Vector by_columns;
  for (std::size_t k = 0; k < dim; ++k) {
    for (const Vector& row : rows) by_columns.push_back(row[k]);
  }
  return RankSplit(std::move(by_columns), rows.size(), dim, at.accuracy).null_space();
}

Vector combined(const std::vector<Vector>& basis, const Vector& amounts) {
  Vector sum(basis[0].size(), 0.0);
  for (std::size_t i = 0; i < basis.size(); ++i) {
    if (amounts[i] != 0.0) add_scaled(sum.data(), amounts[i], basis[i].data(), sum.size());
  }
  return sum;
}

// The columns of a matrix, which has one for each variable, combined along each direction.
Vector columns_along(const std::vector<Vector>& directions, const Vector& by_columns) {
  const std::size_t dim = directions[0].size();
  const std::size_t rows = by_columns.size() / dim;
  Vector columns(directions.size() * rows, 0.0);
  for (std::size_t i = 0; i < directions.size(); ++i) {
    for (std::size_t k = 0; k < dim; ++k) {
      if (directions[i][k] != 0.0)
        add_scaled(&columns[i * rows], directions[i][k], &by_columns[k * rows], rows);
    }
  }
  return columns;
}

// A parameter may be tiny beside its range, so it is on a bound only if the rest of the way there
// would change nothing.
bool is_on_bound(const Axis& axis, double x, double slope, double misfit) {
  const double way = std::min(x - axis.low, axis.high - x) / axis.range;
  return way <= 1e-14 && way * slope <= 1e-6 * misfit;
}

// Those of the parameters on a bound that the data press against it. The others could as well lie
// inside, so to hold them fixed would make the error bars of the rest too small.
std::vector<bool> pressed(const GaussNewton& model, std::vector<bool> on_bound, double cost,
                          double freedom) {
  std::vector<Limits> room;
  room.reserve(on_bound.size());
  for (const bool held : on_bound) room.push_back(held ? Limits{0.0, 0.0} : Limits{-1e300, 1e300});
  const std::size_t count =
      static_cast<std::size_t>(std::count(on_bound.begin(), on_bound.end(), true));
  // Each test is a factorisation.
  if (static_cast<double>(count) * static_cast<double>(room.size() * room.size() * room.size()) >
      1e10)
    return on_bound;
  for (std::size_t k = 0; k < room.size(); ++k) {
    if (!on_bound[k]) continue;
    room[k] = {-1e300, 1e300};
    const double gain = model.gain(model.step(model.target(), 1e-20, room), 1e-20);
    on_bound[k] = !(gain * freedom < kClearPressure * (cost - gain));
    room[k] = {0.0, 0.0};
  }
  return on_bound;
}

// Returns the rank.
std::size_t invert(const SearchProblem& problem, const Subspace& subspace, double cost,
                   Covariance& result) {
  const Linearization& at = problem.findings->fit;
  const std::size_t whole = problem.axes.size();
  const std::size_t count = at.residuals.size();
  const Kernels& fast = kernels();
  const double misfit = norm(fast, at.residuals.data(), count);
  Vector scales;
  std::vector<bool> held;
  for (std::size_t k = 0; k < subspace.size(); ++k) {
    const double length = norm(fast, &at.jacobian[k * count], count);
    scales.push_back(length > 1e-150 ? length : 1.0);
    held.push_back(is_on_bound(subspace.axes[k], at.x[subspace.places[k]], length, misfit));
    result.states[subspace.places[k]] =
        held[k] ? ParameterState::kOnBound : ParameterState::kDetermined;
  }
  const GaussNewton model(at, problem.loss.value_or(Loss{}), scales, 0.0);
  if (problem.constraints.empty() && count > held.size())
    held = pressed(model, held, cost, static_cast<double>(count - held.size()));
  const std::vector<Vector> directions = free_directions(problem, at, scales, held);
  if (directions.empty()) return 0;
  const RankSplit split(columns_along(directions, model.root()), model.root().size() / held.size(),
                        directions.size(), at.accuracy);
  for (const Vector& amounts : split.null_space()) {
    const Vector move = combined(directions, amounts);
    const double least = kShareOfNullVector * largest(move.data(), move.size());
    for (std::size_t k = 0; k < move.size(); ++k) {
      if (std::fabs(move[k]) > least)
        result.states[subspace.places[k]] = ParameterState::kUndetermined;
    }
  }
  for (const Vector& amounts : split.inverse_factors()) {
    const Vector move = combined(directions, amounts);
    Vector factor(whole, 0.0);
    for (std::size_t k = 0; k < move.size(); ++k) {
      factor[subspace.places[k]] = move[k] / scales[k] * subspace.axes[k].range;
    }
    for (std::size_t j = 0; j < whole; ++j) {
      if (factor[j] != 0.0)
        fast.add_scaled(&result.unscaled[j * whole], factor[j], factor.data(), whole);
    }
  }
  return split.rank();
}

}  // namespace
}  // namespace search

std::vector<double> Covariance::standard_errors() const {
  std::vector<double> errors;
  for (std::size_t j = 0; j < states.size(); ++j) {
    const double own = unscaled[j * states.size() + j];
    errors.push_back(own == 0.0 || own == kInfinity ? own : std::sqrt(variance * own));
  }
  return errors;
}

std::optional<Covariance> covariance_at(const SearchProblem& problem, const Incumbent& incumbent) {
  const search::Subspace subspace = search::Subspace::continuous(problem);
  const Linearization& at = problem.findings->fit;
  if (!search::holds_at(at, subspace, incumbent.x)) return std::nullopt;
  const std::size_t whole = problem.axes.size();
  const std::size_t count = at.residuals.size();
  Covariance result{std::vector<double>(count * whole, kNaN),
                    std::vector<double>(whole * whole, 0.0), kInfinity,
                    std::vector<ParameterState>(whole, ParameterState::kFixed)};
  for (std::size_t i = 0; i < count; ++i) {
    for (std::size_t k = 0; k < subspace.size(); ++k) {
      result.jacobian[i * whole + subspace.places[k]] =
          at.jacobian[k * count + i] / subspace.axes[k].range;
    }
  }
  const std::size_t rank = search::invert(problem, subspace, incumbent.best.score.value, result);
  if (count > rank)
    result.variance = incumbent.best.score.value / static_cast<double>(count - rank);
  for (std::size_t j = 0; j < whole; ++j) {
    // A constant is known exactly.
    if (result.states[j] == ParameterState::kDetermined || problem.axes[j].range == 0.0) continue;
    for (std::size_t k = 0; k < whole; ++k) {
      result.unscaled[j * whole + k] = result.unscaled[k * whole + j] = kNaN;
    }
    if (result.states[j] == ParameterState::kUndetermined)
      result.unscaled[j * whole + j] = kInfinity;
  }
  return result;
}

}  // namespace pyopso
