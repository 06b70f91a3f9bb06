// The loops over a Python objective are here because in Python they would cost as much as a cheap
// objective does.
#include "python/record.hpp"

#include <algorithm>
#include <chrono>
#include <limits>
#include <utility>
#include <vector>

namespace pyopso::binding {
namespace {

double unix_time() {
  return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
}

template <class Number>
Array<Number> filled(std::size_t count, Number value) {
  Array<Number> column(static_cast<py::ssize_t>(count));
  std::fill_n(column.mutable_data(), count, value);
  return column;
}

// The rows share the time since `start` equally.
void share_time(const Record& record, std::size_t first, std::size_t end, double start) {
  if (first > end || end > record.size()) throw py::value_error("sizes differ");
  const double each = std::max(unix_time() - start, 0.0) / static_cast<double>(end - first);
  for (std::size_t row = first; row < end; ++row) {
    record.seconds[row] = each;
    record.started[row] = start + each * static_cast<double>(row - first);
  }
}

class Call {
 public:
  Call(const py::object& function, const py::tuple& args) : function_(function.ptr()) {
    for (const py::handle arg : args) arguments_.push_back(arg.ptr());
  }

  // Null if it raised.
  py::object operator()(const py::handle first) {
    arguments_[0] = first.ptr();
    return py::reinterpret_steal<py::object>(
        PyObject_Vectorcall(function_, arguments_.data(), arguments_.size(), nullptr));
  }

 private:
  PyObject* function_;
  std::vector<PyObject*> arguments_{nullptr};
};

// `take` gets the record, the row and any result that is not a float, or every result unless
// `plain`, and returns the value; it may fail the row itself. `skip` gets the record, the row and
// any exception that the function raises, and returns whether to go on.
void call_each(const py::object& function, const py::object& points, const py::tuple& args,
               const py::object& take, const py::object& skip, const py::object& out, bool plain) {
  const Record record(out);
  if (py::len(points) != record.size()) throw py::value_error("sizes differ");
  const auto on_slow = py::reinterpret_borrow<py::object>(record.find(PYOPSO_NAME("on_slow")));
  const double slow = on_slow ? out.attr(PYOPSO_NAME("slow")).cast<double>() : 0.0;
  const auto count = static_cast<py::ssize_t>(record.size());
  Call call(function, args);
  double now = unix_time();
  for (py::ssize_t row = 0, reported = 0; row < count; ++row) {
    const auto point = py::reinterpret_steal<py::object>(PySequence_GetItem(points.ptr(), row));
    if (!point) throw py::error_already_set();
    if (const py::object result = call(point)) {
      record.fun[row] = plain && PyFloat_Check(result.ptr())
                            ? PyFloat_AS_DOUBLE(result.ptr())
                            : take(out, row, result).cast<double>();
      if (record.status[row] == kPending) record.status[row] = kReturned;
    } else {
      const py::error_already_set error;
      // NOLINTNEXTLINE(misc-throw-by-value-catch-by-reference)
      if (!skip(out, row, error.value()).cast<bool>()) throw error;
    }
    record.started[row] = std::exchange(now, unix_time());
    record.seconds[row] = std::max(now - record.started[row], 0.0);
    if (on_slow && record.seconds[row] >= slow) {
      on_slow(out, py::slice(std::exchange(reported, row + 1), row + 1, 1));
      now = unix_time();
    }
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  }
}

// `take` gets the record and any result that is not an array of a float for each row, or every
// result unless `plain`, and finishes the rows.
void call_once(const py::object& function, const py::object& batch, const py::tuple& args,
               const py::object& take, const py::object& out, bool plain) {
  const Record record(out);
  const double start = unix_time();
  const py::object result = Call(function, args)(batch);
  if (!result) throw py::error_already_set();
  share_time(record, 0, record.size(), start);
  const auto fits = [&](const py::array& array) {
    return array.ndim() == 1 && size_of(array) == record.size();
  };
  if (!(plain && is_plain_array<double>(result) && fits(result))) {
    take(out, py::slice(0, static_cast<py::ssize_t>(record.size()), 1), result);
    return;
  }
  std::copy_n(py::reinterpret_borrow<Array<double>>(result).data(), record.size(), record.fun);
  std::fill_n(record.status, record.size(), kReturned);
}

}  // namespace

py::dict pending(std::size_t count) {
  py::dict columns;
  columns[PYOPSO_NAME("status")] = filled(count, kPending);
  for (const py::handle name :
       {PYOPSO_NAME("fun"), PYOPSO_NAME("seconds"), PYOPSO_NAME("started")}) {
    columns[name] = filled(count, std::numeric_limits<double>::quiet_NaN());
  }
  columns[PYOPSO_NAME("worker")] = filled<int64_t>(count, -1);
  return columns;
}

Record::Record(const py::object& record)
    : attributes_(PyDict_Check(record.ptr()) ? record : record.attr(PYOPSO_NAME("__dict__"))) {
  const py::handle values = find(PYOPSO_NAME("fun"));
  size_ = values ? py::len(values) : 0;
  status = column<unsigned char>(PYOPSO_NAME("status"));
  fun = column<double>(PYOPSO_NAME("fun"));
  seconds = column<double>(PYOPSO_NAME("seconds"));
  started = column<double>(PYOPSO_NAME("started"));
  worker = column<int64_t>(PYOPSO_NAME("worker"));
  if (status == nullptr || fun == nullptr || seconds == nullptr || started == nullptr ||
      worker == nullptr) {
    throw py::type_error("a record lacks a column");
  }
}

void bind_record(py::module_& module) {
  module.def("pending", &pending);
  module.def("call_each", &call_each);
  module.def("call_once", &call_once);
  module.def("share_time", [](const py::object& out, std::size_t first, std::size_t end,
                              double start) { share_time(Record(out), first, end, start); });
}

}  // namespace pyopso::binding
