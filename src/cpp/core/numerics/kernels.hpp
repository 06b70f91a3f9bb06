// The loops over long vectors that are compiled for each instruction set. Every sum has one fixed
// order and nothing is fused, so all sets give the same bits.
#pragma once

#include <cstddef>

namespace pyopso::numerics {

// A trial of differential evolution: x + weight * (leader - x + to - from) in each coordinate whose
// `uniform` is below the rate, and in the `forced` one. A step past a bound goes half way to it.
struct Crossing {
  const double *x, *leader, *from, *to, *uniform, *low, *high;
  double weight, rate;
  std::size_t forced;
};

struct Kernels {
  double (*dot)(const double* a, const double* b, std::size_t size);
  // to += factor * from
  void (*add_scaled)(double* to, double factor, const double* from, std::size_t size);
  // to = factor * (a - b), with 0 for what is not finite. Returns the sum of its squares.
  double (*difference)(double* to, double factor, const double* a, const double* b,
                       std::size_t size);
  // to = factor * from, with 0 for what is smaller than `least`. Returns whether any is left.
  bool (*scale)(double* to, double factor, const double* from, std::size_t size, double least);
  // Of `count` vectors that lie one after another, adds the product of the ith and the jth to
  // out[places[i] * stride + places[j]], for j up to i. `size` is a multiple of 4.
  void (*add_products)(const double* vectors, std::size_t count, std::size_t size,
                       const std::size_t* places, double* out, std::size_t stride);
  // One 4 x 4 tile of a matrix product: out[i][j] += a(i, k) b[k][j] for k below `depth`. The rows
  // of `out` and `b` lie `stride` apart, and a(i, k) is a[i * across + k * along].
  void (*add_tile_product)(double* out, std::size_t stride, const double* a, std::size_t across,
                           std::size_t along, const double* b, std::size_t depth);
  // Writes that trial, and returns how many coordinates it crossed.
  double (*cross)(double* trial, const Crossing& how, std::size_t size);

  // The rest work on the panels of panel.hpp. Row i of `out`, for i below `many`, is a sum over the
  // first `count` rows k of `panel` and the numbers a = matrix[i * stride + k].
  using PanelSum = void (*)(double* out, const double* matrix, std::size_t stride, std::size_t many,
                            const double* panel, std::size_t count);
  // Of a * panel[k], of (panel[k] - a)^2, and of 1 where the two differ, times `weights[k]`.
  PanelSum multiply, squared_distances;
  void (*add_mismatches)(double* out, const double* matrix, std::size_t many, const double* panel,
                         const double* weights, std::size_t count);
  // Replaces `many` rows of squared distances by the Matern 5/2 kernel. Unless `slopes` is null, it
  // gets the kernel's slopes in them.
  void (*matern)(double* squared, double* slopes, std::size_t many);
};

// Those of the instruction set in use. cpu/algebra.cpp defines it. Keep the result through a loop.
const Kernels& kernels();

}  // namespace pyopso::numerics
