// Products of long vectors, by the kernels of the instruction set in use.
#pragma once

#include "core/numerics/kernels.hpp"
#include "core/numerics/vector.hpp"

namespace pyopso::numerics {

// The Euclidean norm of a vector whose sum of squares is known, but may have left the range.
inline double norm_from(double squares, const double* a, std::size_t size) {
  return squares > 1e-280 && squares < 1e280 ? std::sqrt(squares) : norm(a, size);
}

inline double norm(const Kernels& fast, const double* a, std::size_t size) {
  return norm_from(fast.dot(a, a, size), a, size);
}

// B'B, where B is A with each row times its weight and each column times its factor. A is given
// column by column, and no weights stand for ones. B's columns should be about 1 long or shorter,
// since entries below 1e-30 are left out. Stretches of zeros cost next to nothing.
Vector gram(const Vector& by_columns, const Vector& weights, const Vector& factors);

}  // namespace pyopso::numerics
