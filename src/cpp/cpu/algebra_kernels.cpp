// Compiled once for each instruction set, under the rules in cpu/vector.hpp.
#include <cstring>

#include "core/numerics/kernels.hpp"
#include "cpu/vector.hpp"
#include "rules/elementary.hpp"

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

template <class F>
PYOPSO_RULE F numbers_at(const double* first) {
  F numbers;
  std::memcpy(&numbers, first, sizeof numbers);
  return numbers;
}

struct Quad {
  Part parts[kParts];

  void add_product(const double* a, const double* b) {
    for (std::size_t p = 0; p < kParts; ++p) {
      parts[p] += numbers_at<Part>(a + p * kPartWidth) * numbers_at<Part>(b + p * kPartWidth);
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
    Part part = numbers_at<Part>(from + k) * factor;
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

void add_tile_product(double* out, std::size_t stride, const double* a, std::size_t across,
                      std::size_t along, const double* b, std::size_t depth) {
  Quad sums[4] = {};
  for (std::size_t k = 0; k < depth; ++k) {
    for (std::size_t p = 0; p < kParts; ++p) {
      const Part row = numbers_at<Part>(b + k * stride + p * kPartWidth);
      for (std::size_t i = 0; i < 4; ++i) sums[i].parts[p] += a[i * across + k * along] * row;
    }
  }
  for (std::size_t i = 0; i < 4; ++i) {
    for (std::size_t p = 0; p < kParts; ++p) {
      double* const at = out + i * stride + p * kPartWidth;
      const Part total = numbers_at<Part>(at) + sums[i].parts[p];
      std::memcpy(at, &total, sizeof total);
    }
  }
}

// Writes the coordinates from k on that fill an F, and gives 1 for each that was crossed.
template <class F>
PYOPSO_RULE F cross_at(double* trial, const numerics::Crossing& how, std::size_t k, double rate) {
  const auto of = [k](const double* numbers) { return numbers_at<F>(numbers + k); };
  const F x = of(how.x), low = of(how.low), high = of(how.high);
  const F moved = x + how.weight * ((of(how.leader) - x) + (of(how.to) - of(how.from)));
  const F above = moved >= low ? moved : 0.5 * (low + x);
  const F inside = above <= high ? above : 0.5 * (high + x);
  const F taken = of(how.uniform) < rate ? inside : x;
  std::memcpy(trial + k, &taken, sizeof taken);
  return of(how.uniform) < rate ? F{} + 1.0 : F{};
}

double cross(double* trial, const numerics::Crossing& given, std::size_t size) {
  const numerics::Crossing how = given;  // So that no store can seem to change it.
  Quad counts = {};
  std::size_t k = 0;
  for (; k + kPartWidth <= size; k += kPartWidth)
    counts.parts[0] += cross_at<Part>(trial, how, k, how.rate);
  double count = counts.total();
  for (; k < size; ++k) count += cross_at<double>(trial, how, k, how.rate);
  cross_at<double>(trial, how, how.forced, 1.0);
  return count + (how.uniform[how.forced] < how.rate ? 0.0 : 1.0);
}

// A row of a panel.
constexpr std::size_t kColumns = 16, kVectors = kColumns / kWidth;

// So many rows of the result at once, which share their loads.
template <std::size_t kRows, class Term>
PYOPSO_RULE void sum_rows(double* out, const double* matrix, std::size_t stride,
                          const double* panel, std::size_t count, Term term) {
  Vector sums[kRows][kVectors] = {};
  for (std::size_t k = 0; k < count; ++k) {
    for (std::size_t v = 0; v < kVectors; ++v) {
      const Vector part = load(panel + k * kColumns + v * kWidth);
      for (std::size_t i = 0; i < kRows; ++i) sums[i][v] += term(matrix[i * stride + k], part, k);
    }
  }
  for (std::size_t i = 0; i < kRows; ++i) {
    for (std::size_t v = 0; v < kVectors; ++v) store(out + i * kColumns + v * kWidth, sums[i][v]);
  }
}

template <class Term>
PYOPSO_RULE void sum_panel(double* out, const double* matrix, std::size_t stride, std::size_t many,
                           const double* panel, std::size_t count, Term term) {
  std::size_t i = 0;
  for (; kWidth > 2 && i + 2 <= many; i += 2)
    sum_rows<2>(out + i * kColumns, matrix + i * stride, stride, panel, count, term);
  for (; i < many; ++i)
    sum_rows<1>(out + i * kColumns, matrix + i * stride, stride, panel, count, term);
}

void multiply(double* out, const double* matrix, std::size_t stride, std::size_t many,
              const double* panel, std::size_t count) {
  sum_panel(out, matrix, stride, many, panel, count,
            [](double a, Vector b, std::size_t) { return a * b; });
}

void squared_distances(double* out, const double* matrix, std::size_t stride, std::size_t many,
                       const double* panel, std::size_t count) {
  sum_panel(out, matrix, stride, many, panel, count,
            [](double a, Vector b, std::size_t) { return square(b - a); });
}

void add_mismatches(double* out, const double* matrix, std::size_t many, const double* panel,
                    const double* weights, std::size_t count) {
  for (std::size_t i = 0; i < many; ++i) {
    double sums[kColumns];
    sum_rows<1>(sums, matrix + i * count, 0, panel, count, [=](double a, Vector b, std::size_t k) {
      return pick(b != a, splat<Vector>(weights[k]), Vector{});
    });
    for (std::size_t c = 0; c < kColumns; ++c) out[i * kColumns + c] += sums[c];
  }
}

void matern(double* squared, double* slopes, std::size_t many) {
  for (std::size_t at = 0; at < many * kColumns; at += kWidth) {
    const Vector r = least(root(5.0 * load(squared + at)), splat<Vector>(200.0));
    // e^-r, which needs no care for the ends of its range.
    const Vector k = (0x1.8p52 - r * detail::kLog2E) - 0x1.8p52;
    const Vector rest = (-r - k * detail::kLn2High) - k * detail::kLn2Low;
    const Vector fall = (1.0 + (rest + detail::exponential_tail(rest))) * detail::power_of_two(k);
    store(squared + at, (1.0 + r + r * r * (1.0 / 3.0)) * fall);
    if (slopes != nullptr) store(slopes + at, -5.0 / 6.0 * (1.0 + r) * fall);
  }
}

}  // namespace

const numerics::Kernels& algebra_kernels() {
  static constexpr numerics::Kernels kKernels{
      long_dot, long_add_scaled, difference,        scale,          add_products, add_tile_product,
      cross,    multiply,        squared_distances, add_mismatches, matern};
  return kKernels;
}

}  // namespace pyopso::PYOPSO_ISA
