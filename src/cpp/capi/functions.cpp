// The built-in functions, and tapes.
#include "capi/guard.hpp"
#include "capi/host.hpp"

using pyopso::array_size;
using pyopso::copy_of;
using pyopso::given;
using pyopso::guard;

const char* pyopso_function_name(size_t index, size_t* min_dim, size_t* max_dim) {
  if (index >= pyopso::Functions::kCount) return nullptr;
  const pyopso::FunctionFacts facts = pyopso::facts_of(index);
  if (min_dim != nullptr) *min_dim = facts.min_dim;
  if (max_dim != nullptr) *max_dim = facts.max_dim;
  return facts.name;
}

pyopso_error pyopso_function_create(const char* name, size_t dim, pyopso_function** out) {
  return guard([&] {
    *given(out, "out") = nullptr;
    *out = new pyopso_function{{given(name, "name"), dim}};
  });
}

pyopso_error pyopso_function_create_shekel(size_t dim, size_t wells, const double* centres,
                                           const double* widths, pyopso_function** out) {
  return guard([&] {
    *given(out, "out") = nullptr;
    *out = new pyopso_function{{dim, copy_of(centres, array_size(wells, dim, "centres"), "centres"),
                                copy_of(widths, wells, "widths")}};
  });
}

pyopso_error pyopso_function_create_tape(const int32_t* words, size_t word_count,
                                         const double* constants, size_t constant_count,
                                         pyopso_function** out) {
  return guard([&] {
    *given(out, "out") = nullptr;
    *out = new pyopso_function{
        {copy_of(words, word_count, "words"), copy_of(constants, constant_count, "constants")}};
  });
}

pyopso_error pyopso_function_set_machine_code(pyopso_function* function, void (*code)(void)) {
  return guard([&] {
    given(function, "function")
        ->builtin.set_machine_code(reinterpret_cast<pyopso::MachineCode>(code));
  });
}

pyopso_error pyopso_function_shape(const pyopso_function* function, size_t* dim, size_t* outputs) {
  return guard([&] {
    const pyopso::BuiltinFunction& builtin = given(function, "function")->builtin;
    if (dim != nullptr) *dim = builtin.dim();
    if (outputs != nullptr) *outputs = builtin.outputs();
  });
}

void pyopso_function_destroy(pyopso_function* function) { delete function; }

pyopso_error pyopso_function_shift(pyopso_function* function, const double* offset) {
  return guard([&] { given(function, "function")->builtin.shift(given(offset, "offset")); });
}

pyopso_error pyopso_function_describe(const pyopso_function* function, double* lower, double* upper,
                                      double* argmin, double* minimum) {
  return guard([&] {
    const pyopso::BuiltinFunction& builtin = given(function, "function")->builtin;
    for (std::size_t j = 0; j < builtin.dim(); ++j) {
      const pyopso::Known known = builtin.known(j);
      if (lower != nullptr) lower[j] = known.low;
      if (upper != nullptr) upper[j] = known.high;
      if (argmin != nullptr) argmin[j] = known.argmin;
    }
    if (minimum != nullptr) *minimum = builtin.minimum();
  });
}

pyopso_error pyopso_function_evaluate(const pyopso_function* function, const double* points,
                                      size_t count, double* values) {
  return guard([&] {
    const pyopso::BuiltinFunction& builtin = given(function, "function")->builtin;
    if (array_size(count, builtin.dim(), "points") == 0) return;
    pyopso::InterruptPoller poller;
    const auto threads = pyopso::host_platform().make_threads(1, 1, poller);
    pyopso::host_platform()
        .make_device(pyopso::DeviceKind::kCpu, 0, *threads)
        ->evaluate(builtin.view(1.0), given(points, "points"), count, given(values, "values"));
  });
}
