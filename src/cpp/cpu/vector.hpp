// The widest vector of doubles that this translation unit's instruction set has.
//
// Files that include this are compiled once per instruction set, with PYOPSO_ISA naming it. They
// must define nothing that the linker could merge with another set's copy, so they keep to
// rules/, internal linkage and the namespace PYOPSO_ISA, and instantiate no standard templates.
#pragma once

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__) && !defined(PYOPSO_PORTABLE)
#include <arm_neon.h>
#define PYOPSO_NEON
#endif

#include "rules/lanes.hpp"

namespace pyopso {

#if defined(__AVX512F__)
constexpr std::size_t kWidth = 8;
#elif defined(__AVX2__)
constexpr std::size_t kWidth = 4;
#else
constexpr std::size_t kWidth = 2;
#endif

using Vector = double __attribute__((vector_size(8 * kWidth)));
using VectorBits = std::uint64_t __attribute__((vector_size(8 * kWidth)));

template <>
struct Lanes<Vector> {
  using Bits = VectorBits;

  static PYOPSO_RULE Vector splat(double x) { return x - Vector{}; }

  template <class Function>
  static PYOPSO_RULE Vector each(Vector a, Vector b, Function function) {
    Vector result{};
    for (std::size_t lane = 0; lane < kWidth; ++lane) result[lane] = function(a[lane], b[lane]);
    return result;
  }

#if defined(__AVX512F__)
  // The masked forms spare GCC 12 a false warning about uninitialised values.
  static PYOPSO_RULE Vector min(Vector a, Vector b) { return _mm512_maskz_min_pd(0xff, a, b); }
  static PYOPSO_RULE Vector max(Vector a, Vector b) { return _mm512_maskz_max_pd(0xff, a, b); }
  static PYOPSO_RULE Vector sqrt(Vector x) { return _mm512_maskz_sqrt_pd(0xff, x); }
  static PYOPSO_RULE Vector nearest(Vector x) { return _mm512_maskz_roundscale_pd(0xff, x, 8); }
  static PYOPSO_RULE bool any_less(Vector a, Vector b) {
    return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ) != 0;
  }
  static PYOPSO_RULE bool any_differ(Vector a, Vector b) {
    return _mm512_cmp_pd_mask(a, b, _CMP_NEQ_UQ) != 0;
  }
#elif defined(__AVX2__)
  static PYOPSO_RULE Vector min(Vector a, Vector b) { return _mm256_min_pd(a, b); }
  static PYOPSO_RULE Vector max(Vector a, Vector b) { return _mm256_max_pd(a, b); }
  static PYOPSO_RULE Vector sqrt(Vector x) { return _mm256_sqrt_pd(x); }
  static PYOPSO_RULE Vector nearest(Vector x) { return _mm256_round_pd(x, 8); }
  static PYOPSO_RULE bool any_less(Vector a, Vector b) {
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ)) != 0;
  }
  static PYOPSO_RULE bool any_differ(Vector a, Vector b) {
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_NEQ_UQ)) != 0;
  }
#else
  static PYOPSO_RULE Vector min(Vector a, Vector b) { return a < b ? a : b; }
  static PYOPSO_RULE Vector max(Vector a, Vector b) { return a > b ? a : b; }
  static PYOPSO_RULE Vector sqrt(Vector x) { return Vector{::sqrt(x[0]), ::sqrt(x[1])}; }
  static PYOPSO_RULE Vector nearest(Vector x) {
#if defined(PYOPSO_NEON)
    return vrndnq_f64(x);
#else
    // Adding 2^52 pushes the fraction out; numbers past it have none.
    const auto sign = (Bits)x & 0x8000000000000000ULL;
    const auto size = (Vector)((Bits)x ^ sign);
    return size < 0x1p52 ? (Vector)((Bits)((size + 0x1p52) - 0x1p52) | sign) : x;
#endif
  }
  static PYOPSO_RULE bool any_less(Vector a, Vector b) { return any(a < b); }
  static PYOPSO_RULE bool any_differ(Vector a, Vector b) { return any(a != b); }

  template <class Mask>
  static PYOPSO_RULE bool any(Mask mask) {
    return (mask[0] | mask[1]) != 0;
  }
#endif
};

PYOPSO_RULE Vector load(const double* from) {
  Vector x;
  memcpy(&x, from, sizeof x);
  return x;
}

PYOPSO_RULE void store(double* to, Vector x) {
  // Unlike memcpy, this tells the compiler that only doubles change. Clang lowers the alignment of
  // a typedef, but not that of a `using`.
  typedef double Unaligned __attribute__((vector_size(8 * kWidth), aligned(8)));
  *reinterpret_cast<Unaligned*>(to) = x;
}

// Each lane from its own row.
PYOPSO_RULE Vector gather(const double* const* rows, std::size_t k) {
#if defined(__AVX512F__)
  return Vector{rows[0][k], rows[1][k], rows[2][k], rows[3][k],
                rows[4][k], rows[5][k], rows[6][k], rows[7][k]};
#elif defined(__AVX2__)
  return Vector{rows[0][k], rows[1][k], rows[2][k], rows[3][k]};
#else
  return Vector{rows[0][k], rows[1][k]};
#endif
}

// A bit for each lane in which a == b.
PYOPSO_RULE unsigned lanes_equal(Vector a, Vector b) {
#if defined(__AVX512F__)
  return _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ);
#elif defined(__AVX2__)
  return static_cast<unsigned>(_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_EQ_OQ)));
#else
  return (a[0] == b[0] ? 1U : 0U) | (a[1] == b[1] ? 2U : 0U);
#endif
}

// The first and the second half of a0 b0 a1 b1 ...
PYOPSO_RULE void interleave(Vector a, Vector b, Vector& first, Vector& second) {
#if defined(__AVX512F__)
  first = _mm512_permutex2var_pd(a, _mm512_set_epi64(11, 3, 10, 2, 9, 1, 8, 0), b);
  second = _mm512_permutex2var_pd(a, _mm512_set_epi64(15, 7, 14, 6, 13, 5, 12, 4), b);
#elif defined(__AVX2__)
  const Vector even = _mm256_unpacklo_pd(a, b);
  const Vector odd = _mm256_unpackhi_pd(a, b);
  first = _mm256_permute2f128_pd(even, odd, 0x20);
  second = _mm256_permute2f128_pd(even, odd, 0x31);
#else
  first = Vector{a[0], b[0]};
  second = Vector{a[1], b[1]};
#endif
}

// Transposes kWidth rows of kWidth numbers, by log2(kWidth) perfect shuffles.
PYOPSO_RULE void transpose_tile(const double* from, std::size_t from_step, double* to,
                                std::size_t to_step) {
  Vector tile[kWidth];
  for (std::size_t r = 0; r < kWidth; ++r) tile[r] = load(from + r * from_step);
  for (std::size_t done = 1; done < kWidth; done *= 2) {
    Vector next[kWidth];
    for (std::size_t r = 0; r < kWidth / 2; ++r) {
      interleave(tile[r], tile[r + kWidth / 2], next[2 * r], next[2 * r + 1]);
    }
    for (std::size_t r = 0; r < kWidth; ++r) tile[r] = next[r];
  }
  for (std::size_t r = 0; r < kWidth; ++r) store(to + r * to_step, tile[r]);
}

// first, first + 1, ...
PYOPSO_RULE VectorBits counting_from(std::uint64_t first) {
  VectorBits lanes{};
  for (std::size_t lane = 0; lane < kWidth; ++lane) lanes[lane] = lane;
  return lanes + first;
}

}  // namespace pyopso
