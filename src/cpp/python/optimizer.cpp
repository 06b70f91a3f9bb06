#include <pybind11/stl.h>

#include <algorithm>
#include <cstring>
#include <optional>
#include <string>

#include "python/compiled.hpp"
#include "python/device.hpp"
#include "python/engine.hpp"
#include "python/evaluations.hpp"
#include "python/fitting.hpp"
#include "python/messages.hpp"
#include "python/pareto.hpp"
#include "python/record.hpp"
#include "python/recording.hpp"

namespace pyopso::binding {
namespace {

using Hook = Engine::Hook;

template <class Create>
std::unique_ptr<Engine> created(Create create) {
  pyopso_optimizer* handle = nullptr;
  check(create(&handle));
  return std::make_unique<Engine>(handle);
}

int constrain(const double* points, std::size_t count, std::size_t dim, double* out, void* user) {
  const Hook& hook = *static_cast<Hook*>(user);
  return hook.engine->calling_back([&] {
    const Array<double> components(hook.callable(copy_out(points, count, dim)));
    require_size(components, count * hook.width);
    std::copy_n(components.data(), components.size(), out);
  });
}

int observe(pyopso_optimizer* /*optimizer*/, void* user) {
  const Hook& hook = *static_cast<Hook*>(user);
  bool stops = false;
  const int error = hook.engine->calling_back([&] { stops = py::bool_(hook.callable()); });
  return error != 0 ? -error : static_cast<int>(stops);
}

Array<double> ask(Engine& engine) {
  Array<double> points;
  std::size_t count = 0;
  engine.call_released(pyopso_ask_count, &count);
  points = Array<double>({count, engine.dim()});
  engine.call_released(pyopso_ask_into, points.mutable_data(), count);
  return points;
}

void tell(Engine& engine, const Array<double>& values,
          const std::optional<Array<double>>& violations) {
  if (violations) require_size(*violations, size_of(values));
  engine.call_released(pyopso_tell, values.data(), violations ? violations->data() : nullptr,
                       size_of(values));
}

void abandon(Engine& engine, const std::string& reason, bool interrupted) {
  engine.call_released(pyopso_abandon, reason.c_str(), static_cast<int>(interrupted), nullptr,
                       nullptr, std::size_t{0});
}

// The history comes as bytes, and only from row `known` on.
py::dict result(Engine& engine, std::size_t known) {
  const pyopso_result* it = nullptr;
  engine.call(pyopso_get_result, &it);
  const std::size_t first = std::min(known, it->history_size);
  py::dict fields;
  const auto length = static_cast<py::ssize_t>(std::strlen(it->message));
  fields[PYOPSO_NAME("x")] = copy_out(it->x, engine.dim());
  fields[PYOPSO_NAME("fun")] = it->fun;
  fields[PYOPSO_NAME("nfev")] = it->nfev;
  fields[PYOPSO_NAME("nit")] = it->nit;
  fields[PYOPSO_NAME("success")] = it->success != 0;
  fields[PYOPSO_NAME("status")] = static_cast<int>(it->status);
  fields[PYOPSO_NAME("message")] =
      py::reinterpret_steal<py::object>(PyUnicode_DecodeUTF8(it->message, length, "replace"));
  fields[PYOPSO_NAME("history")] = py::bytes(reinterpret_cast<const char*>(it->history + first),
                                             (it->history_size - first) * sizeof *it->history);
  fields[PYOPSO_NAME("seed")] = it->seed;
  fields[PYOPSO_NAME("method")] = it->method;
  fields[PYOPSO_NAME("nfail")] = it->nfail;
  fields[PYOPSO_NAME("constr_violation")] = it->constr_violation;
  fields[PYOPSO_NAME("run_id")] = it->run_id;
  fields[PYOPSO_NAME("threads")] = it->threads;
  fields[PYOPSO_NAME("maxiter")] = it->maxiter;
  fields[PYOPSO_NAME("maxfev")] = it->maxfev;
  fields[PYOPSO_NAME("concurrency")] = it->concurrency;
  fields[PYOPSO_NAME("feasible_from")] = it->feasible_from;
  fields[PYOPSO_NAME("fun_stderr")] = it->fun_stderr;
  fields[PYOPSO_NAME("njev")] = it->njev;
  fields[PYOPSO_NAME("jac_variable")] = it->jac_variable;
  fields[PYOPSO_NAME("jac_component")] = it->jac_component;
  fields[PYOPSO_NAME("settled")] = it->settled;
  if (it->output_count != 0) {
    fields[PYOPSO_NAME("components")] = copy_out(it->outputs, it->output_count);
  }
  fields[PYOPSO_NAME("jac_differs")] = it->jac_differs != 0;
  fields[PYOPSO_NAME("details")] = py::bytes(it->details);
  fields[PYOPSO_NAME("saved_fingerprint")] = py::bytes(it->saved_fingerprint);
  return fields;
}

Array<double> array(Engine& engine, const std::string& name) {
  const double* numbers = nullptr;
  std::size_t rows = 0;
  engine.call(pyopso_get_array, name.c_str(), &numbers, &rows);
  return copy_out(numbers, rows, name == "best_values" ? 0 : engine.dim());
}

// Lets the garbage collector see the callables, which often lead back to the optimizer.
void make_collectable(PyHeapTypeObject* heap_type) {
  static const auto hooks_of = [](PyObject* self) -> std::list<Hook>* {
    const auto holder = reinterpret_cast<py::detail::instance*>(self)->get_value_and_holder();
    return holder.holder_constructed() ? &holder.value_ptr<Engine>()->hooks() : nullptr;
  };
  PyTypeObject* type = &heap_type->ht_type;
  type->tp_flags |= Py_TPFLAGS_HAVE_GC;
  type->tp_traverse = [](PyObject* self, visitproc visit, void* arg) {
    Py_VISIT(Py_TYPE(self));
    if (auto* hooks = hooks_of(self)) {
      for (const Hook& hook : *hooks) Py_VISIT(hook.callable.ptr());
    }
    return 0;
  };
  type->tp_clear = [](PyObject* self) {
    if (auto* hooks = hooks_of(self)) {
      for (Hook& hook : *hooks) hook.callable = py::none();
    }
    return 0;
  };
}

void bind_setup(py::class_<Engine>& type) {
  type.def(py::init([](const Array<double>& lower, const Array<double>& upper) {
        require_size(upper, size_of(lower));
        return created([&](auto out) {
          return pyopso_create(size_of(lower), lower.data(), upper.data(), out);
        });
      }))
      .def_static("load",
                  [](const std::string& path) {
                    return created([&](auto out) { return pyopso_load(path.c_str(), out); });
                  })
      .def_static("deserialize",
                  [](const std::string_view bytes) {
                    return created([&](auto out) {
                      return pyopso_deserialize(bytes.data(), bytes.size(), out);
                    });
                  })
      .def("set_text",
           [](Engine& engine, const char* name, const std::string& text) {
             engine.call(pyopso_set_text, name, text.c_str());
           })
      .def("set_int", [](Engine& engine, const char* name,
                         int64_t value) { engine.call(pyopso_set_int, name, value); })
      .def("set_reals",
           [](Engine& engine, const char* name, const Array<double>& values) {
             engine.call(pyopso_set_reals, name, values.data(), size_of(values));
           })
      .def("set_lists",
           [](Engine& engine, const char* name, const Array<int64_t>& members,
              const Array<std::size_t>& starts) {
             require_size(members, starts.at(starts.size() - 1));
             engine.call(pyopso_set_lists, name, members.data(), starts.data(),
                         size_of(starts) - 1);
           })
      .def("name_variable",
           [](Engine& engine, std::size_t index, const std::string& name, const std::string& kind) {
             engine.call(pyopso_name_variable, index, name.c_str(), kind.c_str());
           })
      .def(
          "add_constraint",
          [](Engine& engine, const Array<double>& lower, const Array<double>& upper,
             const Function& function) {
            require_size(upper, size_of(lower));
            require_size(lower, function.outputs);
            engine.call(pyopso_add_constraint, size_of(lower), lower.data(), upper.data(),
                        evaluate_function, function.handle.get());
          },
          py::keep_alive<1, 4>())
      .def("add_constraint",
           [](Engine& engine, const Array<double>& lower, const Array<double>& upper,
              py::object function) {
             require_size(upper, size_of(lower));
             engine.call(pyopso_add_constraint, size_of(lower), lower.data(), upper.data(),
                         constrain, engine.hook(std::move(function), size_of(lower)));
           })
      .def("add_linear_constraint",
           [](Engine& engine, const Array<double>& lower, const Array<double>& upper,
              const Array<double>& matrix) {
             require_size(upper, size_of(lower));
             require_size(matrix, size_of(lower) * engine.dim());
             engine.call(pyopso_add_linear_constraint, size_of(lower), lower.data(), upper.data(),
                         matrix.data());
           })
      .def("add_sparse_constraint",
           [](Engine& engine, const Array<double>& lower, const Array<double>& upper,
              const Array<std::int64_t>& starts, const Array<std::int64_t>& columns,
              const Array<double>& values) {
             require_size(upper, size_of(lower));
             require_size(starts, size_of(lower) + 1);
             require_size(columns, static_cast<std::size_t>(starts.data()[size_of(lower)]));
             require_size(values, size_of(columns));
             engine.call(pyopso_add_sparse_constraint, size_of(lower), lower.data(), upper.data(),
                         starts.data(), columns.data(), values.data());
           })
      .def("keep_feasible",
           [](Engine& engine, const Array<unsigned char>& flags) {
             engine.call(pyopso_keep_feasible, flags.data());
           })
      .def("defer_constraint", [](Engine& engine) { engine.call(pyopso_defer_constraint); })
      .def("add_observer",
           [](Engine& engine, py::object observer, bool from_start) {
             engine.call(pyopso_add_observer, observe, engine.hook(std::move(observer)),
                         static_cast<int>(from_start));
           })
      .def("verify", [](Engine& engine) { engine.call_released(pyopso_verify); })
      .def("start", [](Engine& engine) { engine.call_released(pyopso_start); });
}

void bind_running(py::class_<Engine>& type) {
  type.def("run_function",
           [](Engine& engine, const Function& function) {
             engine.call_released(pyopso_run_function, function.handle.get());
           })
      .def("done",
           [](Engine& engine) {
             bool done = false;
             engine.call([&](pyopso_optimizer* handle) {
               done = pyopso_done(handle) != 0;
               return PYOPSO_OK;
             });
             return done;
           })
      .def("run_compiled", &run_compiled)
      .def("ask", &ask)
      .def("tell", &tell)
      .def("abandon", &abandon);
}

void bind_reading(py::class_<Engine>& type) {
  // Unlike a method, what this gives does not claim the engine. The caller keeps that alive.
  const auto visitor = [](Engine& engine) {
    return py::cpp_function(
        [&engine](const py::object& function) { return engine.visit(function); });
  };
  type.def("result", &result)
      .def("visitor", visitor)
      .def("array", &array)
      .def("minima",
           [](Engine& engine) {
             const double* points = nullptr;
             const double* values = nullptr;
             std::size_t count = 0;
             engine.call(pyopso_get_minima, &points, &values, &count);
             return py::make_tuple(copy_out(points, count, engine.dim()), copy_out(values, count));
           })
      .def("bounds",
           [](Engine& engine) {
             std::size_t dim = 0;
             const double* lower = nullptr;
             const double* upper = nullptr;
             engine.call(pyopso_get_bounds, &dim, &lower, &upper);
             return py::make_tuple(copy_out(lower, dim), copy_out(upper, dim));
           })
      .def("named",
           [](Engine& engine) {
             bool named = false;
             engine.call([&](pyopso_optimizer* handle) {
               named = pyopso_variable_name(handle, 0, nullptr) != nullptr;
               return PYOPSO_OK;
             });
             return named;
           })
      .def("options",
           [](Engine& engine) {
             const char* json = nullptr;
             engine.call(pyopso_get_options, &json);
             return py::bytes(json);
           })
      .def("save", [](Engine& engine,
                      const std::string& path) { engine.call_released(pyopso_save, path.c_str()); })
      .def("serialize", [](Engine& engine) {
        const void* bytes = nullptr;
        std::size_t size = 0;
        engine.call_released(pyopso_serialize, &bytes, &size);
        return py::bytes(static_cast<const char*>(bytes), size);
      });
}

}  // namespace

void bind_optimizer(py::module_& module) {
  py::class_<Engine> type(module, "Engine", py::custom_type_setup(make_collectable));
  bind_setup(type);
  bind_running(type);
  bind_reading(type);
  bind_record(module);
  bind_evaluations(type);
  bind_messages(module);
  bind_sockets(module, type);
  bind_recording(module, type);
  bind_fitting(module, type);
  bind_pareto(module, type);
  bind_device(module, type);
  module.def("claim_unraisable", &claim_unraisable);
}

}  // namespace pyopso::binding
