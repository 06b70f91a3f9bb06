// A sparse matrix times many points.
#pragma once

#include "core/numerics/sparse.hpp"

namespace pyopso::numerics {

// Each row's `dot` with each point, point after point, to the same bits.
void multiply(const SparseRows& rows, const double* points, std::size_t count, std::size_t width,
              double* out);

}  // namespace pyopso::numerics
