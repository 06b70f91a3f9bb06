#include <string>

#include "python/binding.hpp"

namespace pyopso::binding {
namespace {

template <class Create>
Function made(Create create) {
  pyopso_function* handle = nullptr;
  check(create(&handle));
  Function function;
  function.handle.reset(handle);
  check(pyopso_function_shape(handle, &function.dim, &function.outputs));
  return function;
}

Function named(const std::string& name, std::size_t dim) {
  return made([&](auto out) { return pyopso_function_create(name.c_str(), dim, out); });
}

Function shekel(const Array<double>& centres, const Array<double>& widths) {
  const auto wells = static_cast<std::size_t>(widths.size());
  if (centres.ndim() != 2 || widths.ndim() != 1 || centres.shape(0) != widths.size()) {
    throw py::value_error("shekel needs centres of shape (wells, dim) and one width for each well");
  }
  const auto dim = static_cast<std::size_t>(centres.shape(1));
  return made([&](auto out) {
    return pyopso_function_create_shekel(dim, wells, centres.data(), widths.data(), out);
  });
}

// `code` is None, or has the `address` of the tape's machine code and keeps that alive.
Function from_tape(const Array<std::int32_t>& words, const Array<double>& constants,
                   const py::object& code) {
  Function function = made([&](auto out) {
    return pyopso_function_create_tape(words.data(), static_cast<std::size_t>(words.size()),
                                       constants.data(), static_cast<std::size_t>(constants.size()),
                                       out);
  });
  if (code.is_none()) return function;
  function.code = code;
  const auto address = code.attr("address").cast<std::uintptr_t>();
  // NOLINTNEXTLINE(performance-no-int-to-ptr): LLVM gives it as a number
  const auto entry = reinterpret_cast<void (*)()>(address);
  check(pyopso_function_set_machine_code(function.handle.get(), entry));
  return function;
}

// The number of points in an array whose last axis must be the variables.
std::size_t points_in(const Function& function, const Array<double>& points) {
  if (points.ndim() == 0 ||
      static_cast<std::size_t>(points.shape(points.ndim() - 1)) != function.dim) {
    throw py::value_error("expected " + std::to_string(function.dim) + " variables");
  }
  return static_cast<std::size_t>(points.size()) / function.dim;
}

void shift(Function& function, const Array<double>& offset) {
  if (points_in(function, offset) != 1) throw py::value_error("expected one offset");
  check(pyopso_function_shift(function.handle.get(), offset.data()));
}

py::tuple describe(const Function& function) {
  const auto dim = static_cast<py::ssize_t>(function.dim);
  Array<double> lower(dim);
  Array<double> upper(dim);
  Array<double> argmin(dim);
  double minimum = 0.0;
  check(pyopso_function_describe(function.handle.get(), lower.mutable_data(), upper.mutable_data(),
                                 argmin.mutable_data(), &minimum));
  return py::make_tuple(lower, upper, argmin, minimum);
}

// Each point's outputs in turn.
Array<double> evaluate(const Function& function, const Array<double>& points) {
  const std::size_t count = points_in(function, points);
  Array<double> values(static_cast<py::ssize_t>(count * function.outputs));
  double* out = values.mutable_data();
  check(without_gil(
      [&] { return pyopso_function_evaluate(function.handle.get(), points.data(), count, out); }));
  return values;
}

// Each name with its least and greatest dimension.
py::dict catalogue() {
  py::dict dims;
  std::size_t least = 0;
  std::size_t most = 0;
  while (const char* name = pyopso_function_name(dims.size(), &least, &most)) {
    dims[name] = py::make_tuple(least, most);
  }
  return dims;
}

}  // namespace

int evaluate_function(const double* points, std::size_t count, std::size_t /*dim*/, double* out,
                      void* user) {
  const pyopso_error error =
      pyopso_function_evaluate(static_cast<const pyopso_function*>(user), points, count, out);
  if (error != PYOPSO_OK) pyopso_explain(pyopso_last_error());
  return error;
}

void bind_functions(py::module_& module) {
  module.def("catalogue", &catalogue);
  py::class_<Function>(module, "Function")
      .def_static("named", &named)
      .def_static("shekel", &shekel)
      .def_static("tape", &from_tape, py::arg("words"), py::arg("constants"),
                  py::arg("code") = py::none())
      .def("shift", &shift)
      .def("describe", &describe)
      .def("evaluate", &evaluate);
}

}  // namespace pyopso::binding
