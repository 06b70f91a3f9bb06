#include "core/problem/linear/dense_projection.hpp"

#include <algorithm>

#include "rules/lanes.hpp"

namespace pyopso {
namespace {

constexpr std::size_t kFewestDenseRows = 8, kMostQuantities = 1500;
constexpr double kLeastDensity = 0.2;
// What is left of a row, or of a quantity's freedom, below which it follows from the others.
constexpr double kDependentRow = 1e-7, kNoFreedom = 1e-10;

}  // namespace

bool DenseProjection::pays(const numerics::SparseRows& equalities, std::size_t inequalities,
                           std::size_t width) {
  const std::size_t count = equalities.size();
  return count >= kFewestDenseRows && count < width && width + inequalities <= kMostQuantities &&
         static_cast<double>(equalities.entries()) >=
             kLeastDensity * static_cast<double>(count * width);
}

DenseProjection::DenseProjection(const numerics::SparseRows& equalities,
                                 const numerics::SparseRows& inequalities, std::size_t width)
    : width_(width),
      size_(width + inequalities.size()),
      responses_(equalities.size() * size_),
      couplings_(size_ * size_) {
  using numerics::add_scaled;
  using numerics::Vector;
  for (std::size_t i = 0; i < inequalities.size(); ++i) {
    lengths_.push_back(inequalities[i].size() == 0 ? 1.0 : norm(inequalities[i]));
  }
  const auto complete = [&](double* quantities) {
    for (std::size_t i = 0; i < inequalities.size(); ++i) {
      quantities[width + i] = dot(inequalities[i], quantities) / lengths_[i];
    }
  };
  // Gram-Schmidt, twice over. Each row of the basis is followed by its weights on the equalities.
  const std::size_t count = equalities.size();
  std::vector<Vector> basis;
  for (std::size_t i = 0; i < count; ++i) {
    Vector row(width + count);
    add_scaled(row.data(), 1.0, equalities[i]);
    row[width + i] = 1.0;
    const double whole = numerics::norm(row.data(), width);
    for (int pass = 0; pass < 2; ++pass) {
      for (const Vector& unit : basis) {
        add_scaled(row.data(), -numerics::dot(unit.data(), row.data(), width), unit.data(),
                   width + i);
      }
    }
    const double left = numerics::norm(row.data(), width);
    if (!(left > kDependentRow * whole)) continue;
    for (double& number : row) number /= left;
    basis.push_back(std::move(row));
  }
  for (std::size_t i = 0; i < count; ++i) {
    double* response = &responses_[i * size_];
    for (const Vector& unit : basis) add_scaled(response, unit[width + i], unit.data(), width);
    complete(response);
  }
  for (std::size_t j = 0; j < size_; ++j) {
    double* coupling = &couplings_[j * size_];
    if (j < width) {
      coupling[j] = 1.0;
      for (const Vector& unit : basis) add_scaled(coupling, -unit[j], unit.data(), width);
    } else {
      for (std::size_t k = 0; k < width; ++k) coupling[k] = couplings_[k * size_ + j];
    }
    complete(coupling);
  }
}

numerics::Vector DenseProjection::step(const numerics::Vector& changes,
                                       std::vector<Limits> room) const {
  using numerics::add_scaled;
  for (std::size_t j = width_; j < size_; ++j) {
    room[j] = {room[j].low / lengths_[j - width_], room[j].high / lengths_[j - width_]};
  }
  numerics::Vector at(size_);
  for (std::size_t i = 0; i < changes.size(); ++i) {
    add_scaled(at.data(), changes[i], &responses_[i * size_], size_);
  }
  // The columns of the couplings' Cholesky factor, for the quantities that are pinned.
  numerics::Vector columns;
  std::vector<std::pair<std::size_t, double>> pins;
  for (;;) {
    std::size_t worst = size_;
    double most = 0.0;
    for (std::size_t j = 0; j < size_; ++j) {
      const double outside = std::max(room[j].low - at[j], at[j] - room[j].high);
      if (outside > most) {
        most = outside;
        worst = j;
      }
    }
    if (worst == size_) break;
    columns.insert(columns.end(), &couplings_[worst * size_], &couplings_[worst * size_] + size_);
    double* column = &columns[pins.size() * size_];
    for (const double* other = columns.data(); other != column; other += size_) {
      add_scaled(column, -other[worst], other, size_);
    }
    if (!(column[worst] > kNoFreedom)) return {};
    const double limit = at[worst] < room[worst].low ? room[worst].low : room[worst].high;
    add_scaled(at.data(), (limit - at[worst]) / column[worst], column, size_);
    const double scale = 1.0 / std::sqrt(column[worst]);
    for (std::size_t j = 0; j < size_; ++j) column[j] *= scale;
    pins.emplace_back(worst, limit);
    room[worst] = {-kInfinity, kInfinity};
  }
  for (const auto& [j, limit] : pins) at[j] = limit;
  at.resize(width_);
  return at;
}

}  // namespace pyopso
