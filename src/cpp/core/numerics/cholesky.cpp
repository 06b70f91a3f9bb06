#include "core/numerics/cholesky.hpp"

#include "core/base/long_loop.hpp"

namespace pyopso::numerics {

std::optional<Vector> cholesky(const Vector& matrix, std::size_t size) {
  assert(matrix.size() == size * size);
  Vector lower(size * size, 0.0);
  LongLoop loop;
  for (std::size_t j = 0; j < size; ++j) {
    loop.count(j * j / 2);
    double* row = &lower[j * size];
    for (std::size_t k = 0; k < j; ++k) {
      row[k] = (matrix[j * size + k] - dot(row, &lower[k * size], k)) / lower[k * size + k];
    }
    const double pivot = matrix[j * size + j] - dot(row, row, j);
    if (!(pivot > 0.0 && std::isfinite(pivot))) return std::nullopt;
    row[j] = std::sqrt(pivot);
  }
  return lower;
}

Vector invert_lower(const Vector& lower, std::size_t size) {
  assert(lower.size() == size * size);
  Vector inverse = scaled_identity(size, 1.0);
  LongLoop loop;
  for (std::size_t j = 0; j < size; ++j) {
    loop.count(j * j / 2);
    double* row = &inverse[j * size];
    for (std::size_t k = 0; k < j; ++k) {
      add_scaled(row, -lower[j * size + k], &inverse[k * size], k + 1);
    }
    for (std::size_t k = 0; k <= j; ++k) row[k] /= lower[j * size + j];
  }
  return inverse;
}

Vector cholesky_solve(const Vector& lower, Vector b) {
  const std::size_t size = b.size();
  assert(lower.size() == size * size);
  for (std::size_t j = 0; j < size; ++j) {
    b[j] = (b[j] - dot(&lower[j * size], b.data(), j)) / lower[j * size + j];
  }
  for (std::size_t j = size; j-- > 0;) {
    b[j] /= lower[j * size + j];
    add_scaled(b.data(), -b[j], &lower[j * size], j);
  }
  return b;
}

}  // namespace pyopso::numerics
