#pragma once

#include "python/engine.hpp"

namespace pyopso::binding {

// Binds the recorder, and the store in which it keeps a run's evaluations without the help of
// Python.
void bind_recording(py::module_& module, py::class_<Engine>& type);

}  // namespace pyopso::binding
