#include <algorithm>
#include <cerrno>

#include "python/binding.hpp"
#include "python/prediction.hpp"

namespace pyopso::binding {
namespace {

py::object text_or_none(const char* text) {
  if (text == nullptr) return py::none();
  return py::bytes(text).attr("decode")("utf-8", "replace");
}

// Each option's name, with its form and its role.
py::dict options() {
  py::dict table;
  const char* form = nullptr;
  const char* role = nullptr;
  while (const char* name = pyopso_option_name(table.size(), &form, &role)) {
    table[name] = py::make_tuple(form, role);
  }
  return table;
}

py::dict info() {
  const char* isa = nullptr;
  check(pyopso_isa(&isa));
  py::list isas;
  while (const char* name = pyopso_available_isa(isas.size())) isas.append(name);
  py::dict facts;
  facts["version"] = pyopso_version();
  facts["isa"] = isa;
  facts["isas"] = isas;
  facts["openmp"] = pyopso_has_openmp() != 0;
  facts["cuda_built"] = pyopso_has_cuda() != 0;
  facts["cuda_devices"] = pyopso_cuda_devices();
  return facts;
}

}  // namespace

void check(pyopso_error error, const pyopso_optimizer* optimizer) {
  if (error == PYOPSO_OK) return;
  const int system_code = errno;
  const pyopso_error_details& details = *pyopso_last_error_details();
  py::object variable = py::none();
  if (details.variable >= 0) {
    const auto index = static_cast<std::size_t>(details.variable);
    variable = text_or_none(pyopso_variable_name(optimizer, index, nullptr));
    if (variable.is_none()) variable = py::int_(index);
  }
  const py::object message = text_or_none(pyopso_last_error());
  const py::object option = text_or_none(details.option);
  const py::object raised =
      py::module_::import("pyopso._base.raising")
          .attr("from_core")(static_cast<int>(error), message, option, variable, system_code);
  PyErr_SetObject(py::type::handle_of(raised).ptr(), raised.ptr());
  throw py::error_already_set();
}

Array<double> copy_out(const double* numbers, std::size_t rows, std::size_t width) {
  Array<double> array =
      width == 0 ? Array<double>(static_cast<py::ssize_t>(rows)) : Array<double>({rows, width});
  std::copy_n(numbers, array.size(), array.mutable_data());
  return array;
}

}  // namespace pyopso::binding

PYBIND11_MODULE(_core, module, pybind11::mod_gil_not_used()) {
  namespace binding = pyopso::binding;
  module.attr("version") = pyopso_version();
  module.def("info", &binding::info);
  module.def("options", &binding::options);
  binding::bind_functions(module);
  binding::bind_optimizer(module);
  binding::bind_points(module);
  binding::bind_comm(module);
  binding::bind_prediction(module);
}
