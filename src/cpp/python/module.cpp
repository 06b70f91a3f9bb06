#include <algorithm>
#include <cerrno>
#include <cstring>

#include "python/binding.hpp"

namespace pyopso::binding {
namespace {

PyObject* exception_for(pyopso_error error) {
  switch (error) {
    case PYOPSO_ERROR_VALUE:
    case PYOPSO_ERROR_CHECKPOINT:
      return PyExc_ValueError;
    case PYOPSO_ERROR_TYPE:
      return PyExc_TypeError;
    case PYOPSO_ERROR_MEMORY:
      return PyExc_MemoryError;
    case PYOPSO_ERROR_INTERRUPTED:
      return PyExc_KeyboardInterrupt;
    case PYOPSO_ERROR_FILE:
      return PyExc_OSError;
    default:
      return PyExc_RuntimeError;
  }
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

// The loop over a Python objective's points, here because a Python loop would cost as much as a
// cheap objective. `convert` gets any result that is not a float.
void call_each(const py::object& function, const py::object& points, const py::tuple& args,
               const py::object& convert, py::array_t<double, py::array::c_style> values,
               py::array_t<bool, py::array::c_style> done) {
  const auto count = static_cast<py::ssize_t>(py::len(points));
  if (values.size() != count || done.size() != count) throw py::value_error("sizes differ");
  std::vector<PyObject*> arguments(1);
  for (const py::handle arg : args) arguments.push_back(arg.ptr());
  double* value = values.mutable_data();
  bool* finished = done.mutable_data();
  const auto own = [](PyObject* made) {
    if (made == nullptr) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(made);
  };
  for (py::ssize_t row = 0; row < count; ++row) {
    const py::object point = own(PySequence_GetItem(points.ptr(), row));
    arguments[0] = point.ptr();
    const py::object result =
        own(PyObject_Vectorcall(function.ptr(), arguments.data(), arguments.size(), nullptr));
    value[row] = PyFloat_Check(result.ptr()) ? PyFloat_AS_DOUBLE(result.ptr())
                                             : convert(result).cast<double>();
    finished[row] = true;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  }
}

}  // namespace

void check(pyopso_error error) {
  if (error == PYOPSO_OK) return;
  const int system_code = errno;
  const char* text = pyopso_last_error();
  const auto message = py::reinterpret_steal<py::object>(
      PyUnicode_DecodeUTF8(text, static_cast<py::ssize_t>(std::strlen(text)), "replace"));
  const py::tuple arguments = error == PYOPSO_ERROR_FILE
                                  ? py::tuple(py::make_tuple(system_code, message))
                                  : py::tuple(py::make_tuple(message));
  PyErr_SetObject(exception_for(error), arguments.ptr());
  throw py::error_already_set();
}

Array<double> copy_out(const double* numbers, std::size_t rows, std::size_t width) {
  Array<double> array =
      width == 0 ? Array<double>(static_cast<py::ssize_t>(rows)) : Array<double>({rows, width});
  std::copy_n(numbers, array.size(), array.mutable_data());
  return array;
}

}  // namespace pyopso::binding

PYBIND11_MODULE(_core, module) {
  namespace binding = pyopso::binding;
  module.attr("version") = pyopso_version();
  module.def("info", &binding::info);
  module.def("call_each", &binding::call_each);
  binding::bind_functions(module);
  binding::bind_optimizer(module);
  binding::bind_comm(module);
}
