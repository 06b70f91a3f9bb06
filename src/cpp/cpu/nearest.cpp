#include "cpu/nearest.hpp"

#include <cmath>

#include "cpu/nearest_method.hpp"

namespace pyopso {
namespace {

const NearestKernels& nearest_kernels_for([[maybe_unused]] Isa isa) {
#if defined(PYOPSO_HAS_AVX512)
  if (isa == Isa::kAvx512) return avx512::nearest_kernels();
#endif
#if defined(PYOPSO_HAS_AVX2)
  if (isa == Isa::kAvx2) return avx2::nearest_kernels();
#endif
#if defined(PYOPSO_HAS_NEON)
  if (isa == Isa::kNeon) return neon::nearest_kernels();
#endif
  return baseline::nearest_kernels();
}

// A fit to where the two methods take equally long on evenly spread particles, the tree's worst
// case.
bool tree_is_faster(NearestShape shape) {
  const double break_even = 250.0 * std::exp2(static_cast<double>(shape.dim));
  return static_cast<double>(shape.particles) > break_even && shape.others < shape.particles / 8;
}

}  // namespace

NearestSearch::NearestSearch(std::size_t particles, std::size_t dim, std::size_t neighbors, Isa isa,
                             Threads& threads) {
  const NearestShape shape{particles, dim, neighbors - 1};
  const auto make = tree_is_faster(shape) ? make_nearest_tree : make_nearest_scan;
  method_ = make(shape, nearest_kernels_for(isa), threads);
}

NearestSearch::~NearestSearch() = default;

void NearestSearch::guides(const double* positions, const Score* bests, double tolerance,
                           std::size_t first, std::size_t count, std::uint32_t* out) {
  method_->answer({positions, bests, tolerance, first, count, out});
}

}  // namespace pyopso
