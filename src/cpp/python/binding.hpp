// What the parts of the module pyopso._core share. They know the library only through pyopso.h.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <memory>

#include "pyopso.h"

// A str that is made once and never freed, since a cheap objective would notice making it anew.
#define PYOPSO_NAME(text)                                           \
  ([] {                                                             \
    static PyObject* const name = PyUnicode_InternFromString(text); \
    return pybind11::handle(name);                                  \
  }())

namespace pyopso::binding {

namespace py = pybind11;

template <class Number>
using Array = py::array_t<Number, py::array::c_style | py::array::forcecast>;

// Raises the Python exception that matches a failed call, with the optimizer's variable by name.
void check(pyopso_error error, const pyopso_optimizer* optimizer = nullptr);

template <class Call>
pyopso_error without_gil(Call call) {
  const py::gil_scoped_release released;
  return call();
}

inline std::size_t size_of(const py::array& array) {
  return static_cast<std::size_t>(array.size());
}

inline void require_size(const py::array& array, std::size_t size) {
  if (size_of(array) != size) throw py::value_error("sizes differ");
}

// Whether its numbers can be read in place. A subclass of ndarray may have a mask.
template <class Number>
bool is_plain_array(const py::handle value) {
  return Py_TYPE(value.ptr()) == py::detail::npy_api::get().PyArray_Type_ &&
         py::isinstance<py::array_t<Number, py::array::c_style>>(value);
}

// A new array holding a copy, with `width` columns or, if that is 0, one dimension.
Array<double> copy_out(const double* numbers, std::size_t rows, std::size_t width = 0);

struct Function {
  std::unique_ptr<pyopso_function, void (*)(pyopso_function*)> handle{nullptr,
                                                                      pyopso_function_destroy};
  std::size_t dim = 0, outputs = 1;
  py::object code;  // A tape's machine code.
};

// A pyopso_batch_function whose user pointer is a pyopso_function. It needs no GIL.
int evaluate_function(const double* points, std::size_t count, std::size_t dim, double* out,
                      void* user);

void bind_comm(py::module_& module);
void bind_functions(py::module_& module);
void bind_optimizer(py::module_& module);
void bind_points(py::module_& module);

}  // namespace pyopso::binding
