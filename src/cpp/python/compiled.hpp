// Runs an engine on a C function that Python code supplied, and catches what that function raises.
#pragma once

#include <cstdint>

#include "python/engine.hpp"

namespace pyopso::binding {

// `address` is a pyopso_objective. With `skips_errors`, a point that raises an Exception gets NaN.
void run_compiled(Engine& engine, std::uintptr_t address, std::uintptr_t user, bool thread_safe,
                  bool skips_errors);

// For sys.unraisablehook. If this thread is inside a compiled objective, makes that call fail with
// `error` and returns true.
bool claim_unraisable(const py::object& error);

}  // namespace pyopso::binding
