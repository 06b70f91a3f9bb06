// Compiled once for each instruction set, under the rules in cpu/vector.hpp.
#include <cstring>

#include "core/numerics/kernels.hpp"

namespace pyopso::PYOPSO_ISA {
namespace {

// Four lanes, whatever the registers hold: one vector under AVX2, and otherwise two.
#if defined(__AVX2__)
constexpr std::size_t kPartWidth = 4;
#else
constexpr std::size_t kPartWidth = 2;
#endif
constexpr std::size_t kParts = 4 / kPartWidth;
using Part = double __attribute__((vector_size(8 * kPartWidth)));

struct Quad {
  Part parts[kParts];

  void add_product(const double* a, const double* b) {
    for (std::size_t p = 0; p < kParts; ++p) {
      Part left, right;
      std::memcpy(&left, a + p * kPartWidth, sizeof left);
      std::memcpy(&right, b + p * kPartWidth, sizeof right);
      parts[p] += left * right;
    }
  }
  [[nodiscard]] double lane(std::size_t k) const { return parts[k / kPartWidth][k % kPartWidth]; }
  [[nodiscard]] double total() const { return (lane(0) + lane(2)) + (lane(1) + lane(3)); }
};

double long_dot(const double* a, const double* b, std::size_t size) {
  Quad sums[4] = {};
  std::size_t k = 0;
  for (; k + 16 <= size; k += 16) {
    for (std::size_t i = 0; i < 4; ++i) sums[i].add_product(a + k + 4 * i, b + k + 4 * i);
  }
  for (; k + 4 <= size; k += 4) sums[0].add_product(a + k, b + k);
  double sum = (sums[0].total() + sums[2].total()) + (sums[1].total() + sums[3].total());
  for (; k < size; ++k) sum += a[k] * b[k];
  return sum;
}

void long_add_scaled(double* to, double factor, const double* from, std::size_t size) {
  for (std::size_t k = 0; k < size; ++k) to[k] += factor * from[k];
}

double difference(double* to, double factor, const double* a, const double* b, std::size_t size) {
  constexpr std::size_t kCached = 1024;
  double sum = 0.0;
  for (std::size_t first = 0; first < size; first += kCached) {
    const std::size_t end = size - first < kCached ? size : first + kCached;
    for (std::size_t k = first; k < end; ++k) {
      const double quotient = factor * (a[k] - b[k]);
      to[k] = quotient * 0.0 == 0.0 ? quotient : 0.0;
    }
    sum += long_dot(to + first, to + first, end - first);
  }
  return sum;
}

bool scale(double* to, double factor, const double* from, std::size_t size, double least) {
  using Mask = decltype(Part{} < Part{});
  Mask any{};
  std::size_t k = 0;
  for (; k + kPartWidth <= size; k += kPartWidth) {
    Part part;
    std::memcpy(&part, from + k, sizeof part);
    part *= factor;
    const Mask kept = (part > least) | (part < -least);
    part = kept ? part : Part{};
    std::memcpy(to + k, &part, sizeof part);
    any |= kept;
  }
  for (; k < size; ++k) {
    const double product = factor * from[k];
    to[k] = product > least || product < -least ? product : 0.0;
    any[0] |= to[k] != 0.0 ? 1 : 0;
  }
  for (std::size_t lane = 1; lane < kPartWidth; ++lane) any[0] |= any[lane];
  return any[0] != 0;
}

void add_products(const double* vectors, std::size_t count, std::size_t size,
                  const std::size_t* places, double* out, std::size_t stride) {
  // A tile's sums stay in registers. One at the edge repeats the last vector.
  constexpr std::size_t kDown = 3, kAcross = kParts == 1 ? 3 : 2;
  const auto vector = [&](std::size_t i) { return vectors + (i < count ? i : count - 1) * size; };
  for (std::size_t top = 0; top < count; top += kDown) {
    for (std::size_t left = 0; left < top + kDown && left < count; left += kAcross) {
      const double *down[kDown], *across[kAcross];
      for (std::size_t i = 0; i < kDown; ++i) down[i] = vector(top + i);
      for (std::size_t j = 0; j < kAcross; ++j) across[j] = vector(left + j);
      Quad sums[kDown][kAcross] = {};
      for (std::size_t k = 0; k < size; k += 4) {
        for (std::size_t i = 0; i < kDown; ++i) {
          for (std::size_t j = 0; j < kAcross; ++j)
            sums[i][j].add_product(down[i] + k, across[j] + k);
        }
      }
      double totals[kDown][kAcross];
      for (std::size_t i = 0; i < kDown; ++i) {
        for (std::size_t j = 0; j < kAcross; ++j) totals[i][j] = sums[i][j].total();
      }
      for (std::size_t i = top; i < top + kDown && i < count; ++i) {
        for (std::size_t j = left; j < left + kAcross && j <= i; ++j)
          out[places[i] * stride + places[j]] += totals[i - top][j - left];
      }
    }
  }
}

}  // namespace

const numerics::Kernels& algebra_kernels() {
  static constexpr numerics::Kernels kKernels{long_dot, long_add_scaled, difference, scale,
                                              add_products};
  return kKernels;
}

}  // namespace pyopso::PYOPSO_ISA
