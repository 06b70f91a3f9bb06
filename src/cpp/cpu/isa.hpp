// The instruction sets that the kernels are built for, and which one to use.
#pragma once

#include <cstdint>
#include <vector>

namespace pyopso {

enum class Isa : std::uint8_t { kBaseline, kAvx2, kAvx512, kNeon };

const char* name_of(Isa isa);
// Those that were built and that this CPU can run, the fastest last.
std::vector<Isa> available_isas();
// The one that PYOPSO_ISA names, which must be available, or else the fastest.
Isa chosen_isa();

}  // namespace pyopso
