#include "core/numerics/qr.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "core/base/long_loop.hpp"
#include "core/numerics/gram.hpp"

namespace pyopso::numerics {

Qr::Qr(Vector by_columns, std::size_t rows, std::size_t columns)
    : fast_(&kernels()),
      rows_(rows),
      columns_(columns),
      factors_(std::move(by_columns)),
      diagonal_(std::min(rows, columns)),
      order_(columns) {
  assert(factors_.size() == rows * columns);
  std::iota(order_.begin(), order_.end(), std::size_t{0});
  std::vector<Length> lengths(columns);
  for (std::size_t k = 0; k < columns && rows != 0; ++k) lengths[k] = measured(k, 0);
  LongLoop loop;
  for (std::size_t step = 0; step < diagonal_.size(); ++step) {
    loop.count(2 * (rows - step) * (columns - step));
    pivot(step, lengths);
    double* v = column(step) + step;
    // This sign keeps v[0] from cancelling.
    const double length = std::copysign(measured(step, step).now, v[0]);
    if (length == 0.0) break;
    for (std::size_t i = 0; i < rows - step; ++i) v[i] /= length;
    v[0] += 1.0;
    diagonal_[step] = -length;
    for (std::size_t k = step + 1; k < columns; ++k) {
      reflect(step, column(k));
      shorten(k, step, lengths[k]);
    }
  }
}

Qr::Length Qr::measured(std::size_t k, std::size_t from) const {
  const double length = norm(*fast_, column(k) + from, rows_ - from);
  return {length, length};
}

// Takes row `step` out of a column's length. That loses digits where columns nearly depend, so one
// that has shrunk much is measured again: Drmač and Bujanović, "On the failure of rank-revealing QR
// factorization software".
void Qr::shorten(std::size_t k, std::size_t step, Length& length) const {
  if (length.now == 0.0) return;
  const double share = column(k)[step] / length.now;
  length.now *= std::sqrt(std::max(1.0 - share * share, 0.0));
  if (length.now < 1e-2 * length.measured) length = measured(k, step + 1);
}

void Qr::pivot(std::size_t step, std::vector<Length>& lengths) {
  std::size_t chosen = step;
  for (std::size_t k = step + 1; k < columns_; ++k) {
    if (lengths[k].now > lengths[chosen].now) chosen = k;
  }
  if (chosen == step) return;
  std::swap_ranges(column(step), column(step) + rows_, column(chosen));
  std::swap(order_[step], order_[chosen]);
  std::swap(lengths[step], lengths[chosen]);
}

void Qr::reflect(std::size_t step, double* vector) const {
  const double* v = column(step) + step;
  if (v[0] == 0.0) return;
  const double along = fast_->dot(v, vector + step, rows_ - step);
  if (along != 0.0) fast_->add_scaled(vector + step, -along / v[0], v, rows_ - step);
}

Vector Qr::triangle() const {
  Vector upper(diagonal_.size() * columns_, 0.0);
  for (std::size_t i = 0; i < diagonal_.size(); ++i) {
    upper[i * columns_ + i] = diagonal_[i];
    for (std::size_t k = i + 1; k < columns_; ++k) upper[i * columns_ + k] = column(k)[i];
  }
  return upper;
}

std::size_t Qr::rank(double tolerance) const {
  std::size_t count = 0;
  while (count < diagonal_.size() &&
         std::fabs(diagonal_[count]) > tolerance * std::fabs(diagonal_[0])) {
    ++count;
  }
  return count;
}

Vector Qr::project(Vector b) const {
  assert(b.size() == rows_);
  for (std::size_t step = 0; step < diagonal_.size(); ++step) reflect(step, b.data());
  return b;
}

Vector Qr::solve(Vector b, double tolerance) const {
  b = project(std::move(b));
  Vector x(columns_, 0.0);
  for (std::size_t k = rank(tolerance); k-- > 0;) {
    x[order_[k]] = b[k] / diagonal_[k];
    add_scaled(b.data(), -x[order_[k]], column(k), k);
  }
  return x;
}

}  // namespace pyopso::numerics
