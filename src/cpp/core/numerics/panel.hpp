// Sixteen problems side by side. A panel has a row of sixteen numbers where one problem has a
// single number, so that its sums run in registers. The columns never interact, and each is summed
// in the order of the rows, so a column has the same bits in any place and beside any others.
#pragma once

#include <array>

#include "core/numerics/kernels.hpp"
#include "core/numerics/vector.hpp"

namespace pyopso::numerics {

constexpr std::size_t kPanelWidth = 16;
using Strip = std::array<double, kPanelWidth>;
using Panel = std::vector<Strip>;

// Rows as the kernels take them.
inline double* numbers(Strip* rows) { return reinterpret_cast<double*>(rows); }
inline const double* numbers(const Strip* rows) { return reinterpret_cast<const double*>(rows); }

// For each column, the sum of weights[k] rows[k] over k below `count`.
Strip combine(const Kernels& fast, const double* weights, const Strip* rows, std::size_t count);
// The same over the whole panel, for each of `many` consecutive rows of a matrix.
Panel multiply(const Kernels& fast, const double* matrix, std::size_t many, const Panel& panel);
// The panel whose first columns are `count` consecutive rows of a matrix. The others are zero.
Panel as_columns(const double* rows, std::size_t count, std::size_t length);

inline double total(const Strip& strip) {
  double sum = 0.0;
  for (const double one : strip) sum += one;
  return sum;
}

}  // namespace pyopso::numerics
