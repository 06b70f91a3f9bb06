#include "cpu/nearest_kernels.hpp"

#include "cpu/vector.hpp"
#include "rules/distance.hpp"

namespace pyopso::PYOPSO_ISA {
namespace {

using Floats = float __attribute__((vector_size(8 * kWidth)));
constexpr std::size_t kFloats = 2 * kWidth;

// The filter keeps kPoints x kColumns sums in registers, of which there are 32 or 16.
#if defined(__AVX512F__) || defined(__aarch64__)
constexpr std::size_t kPoints = 8;
#else
constexpr std::size_t kPoints = 4;
#endif
constexpr std::size_t kColumns = 3;

PYOPSO_RULE Floats multiply_add(Floats a, Floats b, Floats sum) {
#if defined(__AVX512F__)
  return _mm512_fmadd_ps(a, b, sum);
#elif defined(__AVX2__)
  return _mm256_fmadd_ps(a, b, sum);
#elif defined(PYOPSO_NEON)
  return vfmaq_f32(sum, a, b);
#else
  return a * b + sum;
#endif
}

PYOPSO_RULE std::uint64_t lanes_below(Floats a, Floats b) {
#if defined(__AVX512F__)
  return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ);
#elif defined(__AVX2__)
  return static_cast<std::uint64_t>(_mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LT_OQ)));
#else
  const auto bits = (a < b) & decltype(a < b){1, 2, 4, 8};
  return static_cast<std::uint64_t>(bits[0] | bits[1] | bits[2] | bits[3]);
#endif
}

PYOPSO_RULE Floats load_floats(const float* from) {
  Floats x;
  memcpy(&x, from, sizeof x);
  return x;
}

template <std::size_t kRows>
PYOPSO_RULE void distances_of(const double* block, std::size_t dim, const double* const* rows,
                              double* out) {
  constexpr std::size_t kParts = kBlock / kWidth;
  Vector sums[kRows][kParts] = {};
  for (std::size_t j = 0; j < dim; ++j) {
    for (std::size_t i = 0; i < kRows; ++i) {
      for (std::size_t part = 0; part < kParts; ++part) {
        const Vector points = load(block + j * kBlock + part * kWidth);
        sums[i][part] = add_squared_gap(sums[i][part], points, splat<Vector>(rows[i][j]));
      }
    }
  }
  for (std::size_t i = 0; i < kRows; ++i) {
    for (std::size_t part = 0; part < kParts; ++part) {
      store(out + i * kBlock + part * kWidth, sums[i][part]);
    }
  }
}

void distances(const double* block, std::size_t dim, const double* const* rows, std::size_t count,
               double* out) {
  // Several rows at once hide the latency of each one's chain of additions.
  constexpr std::size_t kRows = kWidth > 2 ? 4 : 2;
  std::size_t i = 0;
  for (; i + kRows <= count; i += kRows) {
    distances_of<kRows>(block, dim, rows + i, out + i * kBlock);
  }
  for (; i < count; ++i) distances_of<1>(block, dim, rows + i, out + i * kBlock);
}

// Lowers `out` to the least sums of kPoints points with kColumns vectors of queries.
PYOPSO_RULE void lower_to_products(const float* points, const float* offsets, std::size_t dim,
                                   const float* panel, float* out) {
  Floats sums[kPoints][kColumns];
  for (std::size_t p = 0; p < kPoints; ++p) {
    for (Floats& sum : sums[p]) sum = offsets[p] - Floats{};
  }
  for (std::size_t j = 0; j < dim; ++j) {
    for (std::size_t p = 0; p < kPoints; ++p) {
      const Floats coordinate = points[j * kBlock + p] - Floats{};
      for (std::size_t c = 0; c < kColumns; ++c) {
        const Floats queries = load_floats(panel + j * kPanel + c * kFloats);
        sums[p][c] = multiply_add(coordinate, queries, sums[p][c]);
      }
    }
  }
  for (std::size_t c = 0; c < kColumns; ++c) {
    Floats low = load_floats(out + c * kFloats);
    for (const auto& sum : sums) low = sum[c] < low ? sum[c] : low;
    memcpy(out + c * kFloats, &low, sizeof low);
  }
}

void least_products(const float* blocks, const float* offsets, std::size_t count, std::size_t dim,
                    const float* panel, float* out) {
  for (std::size_t b = 0; b < count; ++b) {
    float* lows = out + b * kPanel;
    for (std::size_t q = 0; q < kPanel; ++q) lows[q] = __builtin_huge_valf();
    for (std::size_t q = 0; q < kPanel; q += kColumns * kFloats) {
      for (std::size_t p = 0; p < kBlock; p += kPoints) {
        lower_to_products(blocks + b * dim * kBlock + p, offsets + b * kBlock + p, dim, panel + q,
                          lows + q);
      }
    }
  }
}

std::uint64_t below(const float* values, const float* limits) {
  std::uint64_t bits = 0;
  for (std::size_t q = 0; q < kPanel; q += kFloats) {
    bits |= lanes_below(load_floats(values + q), load_floats(limits + q)) << q;
  }
  return bits;
}

}  // namespace

const NearestKernels& nearest_kernels() {
  static constexpr NearestKernels kKernels{distances, least_products, below};
  return kKernels;
}

}  // namespace pyopso::PYOPSO_ISA
