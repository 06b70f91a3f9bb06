// Between a Record of Python's, which holds evaluations by columns, and the library.
#include "python/evaluations.hpp"

#include <pybind11/stl.h>

#include <string>
#include <vector>

#include "python/output_text.hpp"
#include "python/record.hpp"

namespace pyopso::binding {
namespace {

// A record in the form that the library reads. The record must outlive it.
class Told {
 public:
  Told(Engine& engine, const py::object& given) : engine_(engine), record_(given) {
    table_.count = record_.size();
    table_.values = record_.fun;
    table_.states = record_.status;
    table_.seconds = record_.seconds;
    table_.started = record_.started;
    table_.workers = record_.worker;
    table_.violations = record_.column<double>(PYOPSO_NAME("violation"));
    std::size_t width = 0;
    if (const py::handle named = record_.find(PYOPSO_NAME("sizes"))) {
      std::vector<std::size_t> counts;
      for (const py::handle pair : named)
        width += counts.emplace_back(pair[py::int_(1)].cast<std::size_t>());
      engine.call(pyopso_size_outputs, counts.data(), counts.size());
      table_.outputs = record_.column<double>(PYOPSO_NAME("constraints"), width);
    }
    outputs_ = record_.column<PyObject*>(PYOPSO_NAME("outputs"));
    output_rows_ = record_.column<int64_t>(PYOPSO_NAME("output_row"));
    errors_ = record_.column<PyObject*>(PYOPSO_NAME("error"));
    table_.details = outputs_ != nullptr || errors_ != nullptr ? details_of : nullptr;
    table_.user = this;
    if (PyObject* const* items = record_.column<PyObject*>(PYOPSO_NAME("local")))
      take_local(items, width);
  }

  [[nodiscard]] std::size_t size() const { return table_.count; }

  // Calls `function(handle, arguments..., evaluations)`.
  template <class Function, class... Arguments>
  void pass(Function function, Arguments... arguments) {
    engine_.call_released(function, arguments..., &table_);
  }

 private:
  // Each item is None, or a row's number of residuals, those or None, and its Jacobian or None.
  // That also has a row for each of the `width` bounded outputs.
  void take_local(PyObject* const* items, std::size_t width) {
    const auto data = [&](const py::handle item, std::size_t size) -> const double* {
      if (item.is_none()) return nullptr;
      const Array<double>& array = held_.emplace_back(py::reinterpret_borrow<py::object>(item));
      require_size(array, size);
      return array.data();
    };
    residual_counts_.resize(size());
    residuals_.resize(size());
    jacobians_.resize(size());
    for (std::size_t row = 0; row < size(); ++row) {
      if (items[row] == Py_None) continue;
      const auto item = py::reinterpret_borrow<py::object>(items[row]).cast<py::tuple>();
      const auto count = residual_counts_[row] = item[0].cast<std::size_t>();
      residuals_[row] = data(item[1], count);
      jacobians_[row] = data(item[2], (std::max<std::size_t>(count, 1) + width) * engine_.dim());
    }
    table_.residual_counts = residual_counts_.data();
    table_.residuals = residuals_.data();
    table_.jacobians = jacobians_.data();
  }

  // An exception in here, such as Ctrl-C, is raised once the call is over.
  static const char* details_of(std::size_t row, void* user) {
    Told& self = *static_cast<Told*>(user);
    const bool raised = self.table_.states[row] == kRaised;
    PyObject* const* column = raised ? self.errors_ : self.outputs_;
    if (column == nullptr || column[row] == Py_None) return nullptr;
    const int64_t index = self.output_rows_ != nullptr ? self.output_rows_[row] : -1;
    if (!raised && self.text_.write_again(column[row], index)) return self.text_.c_str();
    for (int attempt = 0; attempt < 2; ++attempt) {
      const auto write = [&] {
        raised ? self.text_.assign(column[row]) : self.text_.write(column[row], index);
      };
      if (self.engine_.calling_back(write) == 0) return self.text_.c_str();
      pyopso_explain(nullptr);
    }
    return nullptr;
  }

  Engine& engine_;
  Record record_;
  pyopso_evaluations table_{};
  PyObject* const* outputs_ = nullptr;
  PyObject* const* errors_ = nullptr;
  const int64_t* output_rows_ = nullptr;
  std::vector<Array<double>> held_;
  std::vector<std::size_t> residual_counts_;
  std::vector<const double*> residuals_, jacobians_;
  OutputText text_;
};

py::tuple suggest(Engine& engine, std::size_t most) {
  const int64_t* ids = nullptr;
  const double* points = nullptr;
  std::size_t count = 0;
  engine.call_released(pyopso_suggest, most, &ids, &points, &count);
  return py::make_tuple(std::vector(ids, ids + count), copy_out(points, count, engine.dim()));
}

}  // namespace

void bind_evaluations(py::class_<Engine>& type) {
  type.def("tell_record",
           [](Engine& engine, const py::object& record) {
             Told(engine, record).pass(pyopso_tell_evaluations);
           })
      .def("keep", [](Engine& engine, std::size_t first,
                      const py::object& record) { Told(engine, record).pass(pyopso_keep, first); })
      .def("observe",
           [](Engine& engine, int64_t first, const py::object& record) {
             Told told(engine, record);
             std::vector<int64_t> ids(told.size());
             for (std::size_t row = 0; row < ids.size(); ++row)
               ids[row] = first + static_cast<int64_t>(row);
             told.pass(pyopso_observe, ids.data());
           })
      .def("add_known",
           [](Engine& engine, const Array<double>& points, const py::object& record) {
             Told told(engine, record);
             require_size(points, told.size() * engine.dim());
             told.pass(pyopso_add_known, points.data());
           })
      .def("suggest", &suggest)
      .def("make_room",
           [](Engine& engine, std::size_t trials) {
             engine.call_released(
                 [&](pyopso_optimizer* it) { return pyopso_make_room(it, trials); });
           })
      .def("recall", [](Engine& engine) { engine.call_released(pyopso_recall); })
      .def("add_output",
           [](Engine& engine, const std::string& name, const Array<double>& lower,
              const Array<double>& upper, bool open_ended) {
             require_size(upper, std::max<std::size_t>(size_of(lower), 1));
             require_size(lower, size_of(upper));
             engine.call(pyopso_add_output, name.c_str(), open_ended ? 0 : size_of(lower),
                         lower.data(), upper.data());
           })
      .def("size_outputs",
           [](Engine& engine, const std::vector<std::size_t>& sizes) {
             engine.call(pyopso_size_outputs, sizes.data(), sizes.size());
           })
      .def("set_fingerprint", [](Engine& engine, const std::string& text) {
        engine.call(pyopso_set_fingerprint, text.c_str());
      });
}

}  // namespace pyopso::binding
