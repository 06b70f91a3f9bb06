#include "core/numerics/kernels.hpp"
#include "cpu/isa.hpp"

namespace pyopso {

namespace baseline {
const numerics::Kernels& algebra_kernels();
}
namespace avx2 {
const numerics::Kernels& algebra_kernels();
}

// Sums have four lanes, so wider vectors would gain nothing, and the baseline of ARM has its own.
const numerics::Kernels& numerics::kernels() {
#if defined(PYOPSO_HAS_AVX2)
  if (chosen_isa() != Isa::kBaseline) return avx2::algebra_kernels();
#endif
  return baseline::algebra_kernels();
}

}  // namespace pyopso
