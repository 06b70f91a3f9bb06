#include "python/pareto.hpp"

#include <pybind11/stl.h>

#include <string>

namespace pyopso::binding {
namespace {

py::dict front_of(Engine& engine) {
  const pyopso_front* it = nullptr;
  engine.call(pyopso_get_front, &it);
  py::list details;
  for (std::size_t row = 0; row < it->count; ++row) details.append(py::bytes(it->details[row]));
  py::dict fields;
  fields["x"] = copy_out(it->x, it->count, engine.dim());
  fields["fun"] = copy_out(it->fun, it->count, it->objectives);
  fields["violations"] = copy_out(it->violations, it->count);
  fields["details"] = details;
  fields["reference"] = copy_out(it->reference, it->objectives);
  fields["hypervolume"] = it->hypervolume;
  return fields;
}

double volume_of(const Array<double>& rows, const Array<double>& reference) {
  if (rows.ndim() != 2 || rows.shape(1) != reference.size()) throw py::value_error("sizes differ");
  double volume = 0.0;
  check(pyopso_hypervolume(rows.data(), static_cast<std::size_t>(rows.shape(0)),
                           static_cast<std::size_t>(rows.shape(1)), reference.data(), &volume));
  return volume;
}

}  // namespace

void bind_pareto(py::module_& module, py::class_<Engine>& type) {
  module.attr("MAX_OBJECTIVES") = PYOPSO_MAX_OBJECTIVES;
  module.def("hypervolume", &volume_of);
  type.def("front", &front_of)
      .def("add_objectives",
           [](Engine& engine, const std::string& name, std::size_t count, bool maximize) {
             engine.call(pyopso_add_objectives, name.c_str(), count, static_cast<int>(maximize));
           });
}

}  // namespace pyopso::binding
