// The inner loops of the k-nearest search. A block is kBlock points, coordinate by coordinate.
#pragma once

#include <cstddef>
#include <cstdint>

#include "rules/lanes.hpp"

namespace pyopso {

// How many queries the single-precision filter takes at once.
constexpr std::size_t kPanel = 48;

struct NearestKernels {
  // out[i * kBlock + p] is the squared distance from rows[i] to point p of the block.
  void (*distances)(const double* block, std::size_t dim, const double* const* rows,
                    std::size_t count, double* out);

  // out[b * kPanel + q] is the least, over the points p of block b, of offsets[p] plus the dot
  // product of p and query q. `panel` holds the queries coordinate by coordinate. Rounding differs
  // between instruction sets.
  void (*least_products)(const float* blocks, const float* offsets, std::size_t count,
                         std::size_t dim, const float* panel, float* out);

  // Bit q says whether values[q] < limits[q], for q below kPanel.
  std::uint64_t (*below)(const float* values, const float* limits);
};

namespace baseline {
const NearestKernels& nearest_kernels();
}
namespace avx2 {
const NearestKernels& nearest_kernels();
}
namespace avx512 {
const NearestKernels& nearest_kernels();
}
namespace neon {
const NearestKernels& nearest_kernels();
}

}  // namespace pyopso
