#pragma once

#include "python/engine.hpp"

namespace pyopso::binding {

void bind_device(py::module_& module, py::class_<Engine>& engine);

}  // namespace pyopso::binding
