// A row of derivatives that holds only NaN is one that the caller has left out, to be differenced.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "core/problem/local_data.hpp"

namespace pyopso::search {

// In place of `Findings::wrong_component`: a fit takes differences for want of a row, and none of
// the caller's was wrong.
constexpr std::int64_t kLeftOut = -2;

inline bool is_left_out(const double* row, std::size_t dim) {
  return std::all_of(row, row + dim, [](double slope) { return std::isnan(slope); });
}

// Those among the constraints' rows, counted from 1 as in an iterate's Jacobian.
inline std::vector<std::size_t> rows_left_out(const LocalData& local, std::size_t dim) {
  std::vector<std::size_t> rows;
  for (std::size_t row = 0; row < local.constraint_jacobian.size() / dim; ++row) {
    if (is_left_out(&local.constraint_jacobian[row * dim], dim)) rows.push_back(row + 1);
  }
  return rows;
}

}  // namespace pyopso::search
