#pragma once

#include "python/binding.hpp"

namespace pyopso::binding {

void bind_prediction(py::module_& module);

}  // namespace pyopso::binding
