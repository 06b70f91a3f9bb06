// Python's columns of evaluations, as the C interface takes them.
#pragma once

#include "python/engine.hpp"

namespace pyopso::binding {

void bind_evaluations(py::class_<Engine>& engine);

}  // namespace pyopso::binding
