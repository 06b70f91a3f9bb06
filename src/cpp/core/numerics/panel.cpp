#include "core/numerics/panel.hpp"

#include <cstring>

namespace pyopso::numerics {
namespace {

// The sum of term(factors[k], rows[k]), two columns at a time.
template <class Term>
Strip sum_over_rows(const double* factors, const Strip* rows, std::size_t count, Term term) {
  using Pair = double __attribute__((vector_size(16)));
  Pair sums[kPanelWidth / 2] = {};
  for (std::size_t k = 0; k < count; ++k) {
    for (std::size_t p = 0; p < kPanelWidth / 2; ++p) {
      sums[p] += term(factors[k], Pair{rows[k][2 * p], rows[k][2 * p + 1]});
    }
  }
  Strip strip;
  std::memcpy(strip.data(), sums, sizeof sums);
  return strip;
}

}  // namespace

Strip combine(const double* weights, const Strip* rows, std::size_t count) {
  return sum_over_rows(weights, rows, count, [](double a, auto b) { return a * b; });
}

Strip squared_distances(const double* point, const Panel& columns) {
  return sum_over_rows(point, columns.data(), columns.size(),
                       [](double a, auto b) { return (b - a) * (b - a); });
}

Panel as_columns(const double* rows, std::size_t count, std::size_t length) {
  assert(count <= kPanelWidth);
  Panel panel(length);
  for (std::size_t column = 0; column < count; ++column) {
    for (std::size_t k = 0; k < length; ++k) panel[k][column] = rows[column * length + k];
  }
  return panel;
}

}  // namespace pyopso::numerics
