#include "core/numerics/sparse_product.hpp"

namespace pyopso::numerics {

// One sum is a chain that keeps the processor waiting, so those of several points run side by side.
void multiply(const SparseRows& rows, const double* points, std::size_t count, std::size_t width,
              double* out) {
  constexpr std::size_t kAtOnce = 8;
  const std::size_t whole = count - count % kAtOnce;
  Vector block(whole == 0 ? 0 : width * kAtOnce);
  for (std::size_t first = 0; first < whole; first += kAtOnce) {
    for (std::size_t k = 0; k < width; ++k) {
      for (std::size_t n = 0; n < kAtOnce; ++n)
        block[k * kAtOnce + n] = points[(first + n) * width + k];
    }
    for (std::size_t i = 0; i < rows.size(); ++i) {
      using Pair = double __attribute__((vector_size(16)));
      Pair sums[kAtOnce / 2] = {};
      for (const auto& [k, a] : rows[i]) {
        const double* x = &block[k * kAtOnce];
        for (std::size_t n = 0; n < kAtOnce / 2; ++n) sums[n] += a * Pair{x[2 * n], x[2 * n + 1]};
      }
      for (std::size_t n = 0; n < kAtOnce; ++n)
        out[(first + n) * rows.size() + i] = sums[n / 2][n % 2];
    }
  }
  for (std::size_t n = whole; n < count; ++n) {
    for (std::size_t i = 0; i < rows.size(); ++i)
      out[n * rows.size() + i] = dot(rows[i], points + n * width);
  }
}

}  // namespace pyopso::numerics
