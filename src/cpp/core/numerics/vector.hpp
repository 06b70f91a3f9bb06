// Operations on vectors. Sums run in a fixed order, so that a compiler may vectorise them without
// changing a bit. Throughout this folder, a matrix lies row by row in one vector.
#pragma once

#include <cassert>
#include <cmath>
#include <cstddef>
#include <vector>

namespace pyopso::numerics {

using Vector = std::vector<double>;

inline double dot(const double* a, const double* b, std::size_t size) {
  double sums[4] = {};
  const std::size_t whole = size - size % 4;
  for (std::size_t k = 0; k < whole; k += 4) {
    for (std::size_t lane = 0; lane < 4; ++lane) sums[lane] += a[k + lane] * b[k + lane];
  }
  for (std::size_t k = whole; k < size; ++k) sums[0] += a[k] * b[k];
  return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

inline double dot(const Vector& a, const Vector& b) {
  assert(a.size() == b.size());
  return dot(a.data(), b.data(), a.size());
}

inline double largest(const double* a, std::size_t size) {
  double most = 0.0;
  for (std::size_t k = 0; k < size; ++k) most = std::fabs(a[k]) > most ? std::fabs(a[k]) : most;
  return most;
}

// The Euclidean norm, for components of any size.
inline double norm(const double* a, std::size_t size) {
  const double most = largest(a, size);
  if (most == 0.0) return dot(a, a, size);  // Zero, unless a component is NaN.
  double sum = 0.0;
  for (std::size_t k = 0; k < size; ++k) sum += (a[k] / most) * (a[k] / most);
  return most * std::sqrt(sum);
}

inline double norm(const Vector& a) { return norm(a.data(), a.size()); }

// to += factor * from
inline void add_scaled(double* to, double factor, const double* from, std::size_t size) {
  for (std::size_t k = 0; k < size; ++k) to[k] += factor * from[k];
}

// (a, b) = (c a + s b, c b - s a)
inline void rotate(double* a, double* b, double c, double s, std::size_t size) {
  for (std::size_t k = 0; k < size; ++k) {
    const double first = a[k];
    a[k] = c * first + s * b[k];
    b[k] = c * b[k] - s * first;
  }
}

// Matrices for `Kernels::add_tile_product` are padded to multiples of this.
constexpr std::size_t kTile = 4;

inline std::size_t padded(std::size_t size) { return (size + kTile - 1) / kTile * kTile; }

inline Vector scaled_identity(std::size_t size, double diagonal) {
  Vector matrix(size * size, 0.0);
  for (std::size_t k = 0; k < size; ++k) matrix[k * size + k] = diagonal;
  return matrix;
}

}  // namespace pyopso::numerics
