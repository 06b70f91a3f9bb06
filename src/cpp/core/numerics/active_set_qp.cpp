// The dual active-set method of Goldfarb and Idnani, "A numerically stable dual method for solving
// strictly convex quadratic programs". It starts at the unconstrained minimum and takes in the most
// violated limit until none is left.
#include <algorithm>
#include <cmath>
#include <optional>

#include "core/base/long_loop.hpp"
#include "core/numerics/cholesky.hpp"
#include "core/numerics/quadratic_program.hpp"
#include "rules/lanes.hpp"

namespace pyopso::numerics {
namespace {

// A row counts as a combination of the active ones if less than this share of it is new.
constexpr double kDependent = 1e-9;
// Differenced slopes are inexact, so such a row may disagree with them by this share of the step.
constexpr double kInconsistency = 1e-6;

class ActiveSet {
 public:
  explicit ActiveSet(const QuadraticProgram& program)
      : program_(program),
        dim_(program.gradient.size()),
        rows_(program.limits.size()),
        x_(dim_, 0.0),
        settled_(rows_ + dim_, false) {}

  QuadraticSolution solve() {
    QuadraticSolution solution;
    solution.solved = factorise() && take_in_all();
    solution.x = x_;
    solution.multipliers.assign(rows_, 0.0);
    for (const Side& side : active_) {
      if (side.index < rows_) solution.multipliers[side.index] = side.sign * side.multiplier;
    }
    return solution;
  }

 private:
  // One side of a row's or a variable's limits, as sign * (normal' x - level) >= 0.
  struct Side {
    std::size_t index;
    double sign, level, multiplier;
  };

  double* column(std::size_t k) { return &columns_[k * dim_]; }

  [[nodiscard]] double along(std::size_t index, const double* vector) const {
    return index < rows_ ? dot(&program_.rows[index * dim_], vector, dim_) : vector[index - rows_];
  }

  [[nodiscard]] double shortfall(const Side& side) const {
    return side.sign * (side.level - along(side.index, x_.data()));
  }

  // With H = LL', starts from J = inverse(L)' and x = -JJ'g.
  bool factorise() {
    const std::optional<Vector> lower = cholesky(program_.hessian, dim_);
    if (!lower) return false;
    columns_ = invert_lower(*lower, dim_);
    for (std::size_t j = 0; j < dim_; ++j) {
      add_scaled(x_.data(), -dot(column(j), program_.gradient.data(), dim_), column(j), dim_);
    }
    return true;
  }

  [[nodiscard]] std::optional<Side> most_violated() const {
    std::optional<Side> worst;
    double most = 1e-14 * largest(x_.data(), dim_);
    for (std::size_t index = 0; index < rows_ + dim_; ++index) {
      if (settled_[index]) continue;
      const Limits& limits =
          index < rows_ ? program_.limits[index] : program_.bounds[index - rows_];
      const double value = along(index, x_.data());
      if (!(excess(value, limits) > most)) continue;
      most = excess(value, limits);
      worst = value < limits.low ? Side{index, 1.0, limits.low, 0.0}
                                 : Side{index, -1.0, limits.high, 0.0};
    }
    return worst;
  }

  bool take_in_all() {
    // Rounding can make the method cycle.
    for (std::size_t pass = 0; pass < 10 * dim_ + 50; ++pass) {
      const std::optional<Side> side = most_violated();
      if (!side) return true;
      if (!take_in(*side)) return false;
    }
    return false;
  }

  bool take_in(Side side) {
    Vector image(dim_);
    for (;;) {
      loop_.count(dim_ * (dim_ + rows_));
      const std::size_t count = active_.size();
      for (std::size_t k = 0; k < dim_; ++k) image[k] = side.sign * along(side.index, column(k));
      const double fresh = dot(image.data() + count, image.data() + count, dim_ - count);
      const bool independent = fresh > kDependent * kDependent * dot(image, image);
      if (!independent && side.multiplier == 0.0 &&
          shortfall(side) <= kInconsistency * largest(x_.data(), dim_)) {
        settled_[side.index] = true;
        return true;
      }

      // As this side's multiplier grows, the active ones fall at the rates inverse(R) J'n.
      Vector rates(image.data(), image.data() + count);
      double length = independent ? std::max(shortfall(side), 0.0) / fresh : kInfinity;
      std::size_t leaving = count;
      for (std::size_t j = count; j-- > 0;) {
        rates[j] /= triangle_[j][j];
        add_scaled(rates.data(), -rates[j], triangle_[j].data(), j);
        if (rates[j] > 0.0 && active_[j].multiplier < length * rates[j]) {
          length = active_[j].multiplier / rates[j];
          leaving = j;
        }
      }
      if (!(length < kInfinity)) return false;

      for (std::size_t k = count; independent && k < dim_; ++k) {
        add_scaled(x_.data(), length * image[k], column(k), dim_);
      }
      for (std::size_t j = 0; j < count; ++j) active_[j].multiplier -= length * rates[j];
      side.multiplier += length;
      if (leaving == count) {
        add(side, image);
        return true;
      }
      drop(leaving);
    }
  }

  // Rotates columns k and k + 1 of J so that the pair (first, second) becomes (its length, 0).
  // Returns the cosine and the sine.
  std::pair<double, double> eliminate(std::size_t k, double* pair) {
    const double length = norm(pair, 2);
    if (pair[1] == 0.0) return {1.0, 0.0};
    const double c = pair[0] / length;
    const double s = pair[1] / length;
    rotate(column(k), column(k + 1), c, s, dim_);
    pair[0] = length;
    pair[1] = 0.0;
    return {c, s};
  }

  void add(const Side& side, Vector& image) {
    const std::size_t count = active_.size();
    for (std::size_t k = dim_ - 1; k > count; --k) eliminate(k - 1, &image[k - 1]);
    image.resize(count + 1);
    triangle_.push_back(image);
    active_.push_back(side);
    settled_[side.index] = true;

    // With little curvature x comes from far away and has lost digits. Put it back on its limits.
    Vector weights(count + 1);
    for (std::size_t j = 0; j <= count; ++j) {
      weights[j] =
          (shortfall(active_[j]) - dot(triangle_[j].data(), weights.data(), j)) / triangle_[j][j];
    }
    for (std::size_t j = 0; j <= count; ++j) add_scaled(x_.data(), weights[j], column(j), dim_);
  }

  void drop(std::size_t leaving) {
    active_.erase(active_.begin() + static_cast<std::ptrdiff_t>(leaving));
    triangle_.erase(triangle_.begin() + static_cast<std::ptrdiff_t>(leaving));
    // Rows that were implied by the active ones need not be any more.
    std::fill(settled_.begin(), settled_.end(), false);
    for (const Side& side : active_) settled_[side.index] = true;
    for (std::size_t j = leaving; j < triangle_.size(); ++j) {
      const auto [c, s] = eliminate(j, &triangle_[j][j]);
      triangle_[j].pop_back();
      for (std::size_t later = j + 1; later < triangle_.size(); ++later) {
        rotate(&triangle_[later][j], &triangle_[later][j + 1], c, s, 1);
      }
    }
  }

  const QuadraticProgram& program_;
  std::size_t dim_, rows_;
  Vector x_;
  // The paper's J and R, column by column: J'N = [R; 0] for the active normals N.
  Vector columns_;
  std::vector<Vector> triangle_;
  std::vector<Side> active_;
  // For each row, then each variable: active, or implied by those that are.
  std::vector<bool> settled_;
  LongLoop loop_;
};

}  // namespace

QuadraticSolution solve_active_set(const QuadraticProgram& program) {
  assert(program.sizes_agree());
  return ActiveSet(program).solve();
}

}  // namespace pyopso::numerics
