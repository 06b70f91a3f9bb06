// The loops of pyopso/_problem/space.py that would cost more than a cheap objective does.
#include <array>
#include <cmath>
#include <vector>

#include "python/binding.hpp"

namespace pyopso::binding {
namespace {

// The value on a log scale is e^x rounded to 13 digits. The library's own arithmetic, which `exact`
// computes, takes ten times as long as this. Its result is taken wherever an error of a few units
// in the last place of `exp` could change a digit, so the bits are the same (Ziv's strategy).
Array<double> log_scale(const Array<double>& coordinates, const Function& exact) {
  constexpr int kMostPlaces = 20;
  constexpr double kLog10E = 0.4342944819032518, kNearHalf = 0.48;
  static const auto powers = [] {
    std::array<double, kMostPlaces + 1> exactly{1.0};
    for (std::size_t k = 1; k < exactly.size(); ++k) exactly[k] = 10.0 * exactly[k - 1];
    return exactly;
  }();
  Array<double> values(std::vector(coordinates.shape(), coordinates.shape() + coordinates.ndim()));
  const double* x = coordinates.data();
  double* out = values.mutable_data();
  std::vector<std::size_t> places;
  std::vector<double> doubtful;
  for (std::size_t k = 0, count = size_of(coordinates); k < count; ++k) {
    const double decimals = 12.0 - std::floor(x[k] * kLog10E);
    if (decimals >= 0.0 && decimals <= kMostPlaces) {
      const double power = powers[static_cast<std::size_t>(decimals)];
      const double digits = std::exp(x[k]) * power;
      const auto whole = static_cast<double>(static_cast<int64_t>(digits + 0.5));  // NOLINT
      out[k] = whole / power;
      if (std::abs(digits - whole) < kNearHalf) continue;
    }
    places.push_back(k);
    doubtful.push_back(x[k]);
  }
  if (places.empty()) return values;
  std::vector<double> settled(places.size());
  check(
      pyopso_function_evaluate(exact.handle.get(), doubtful.data(), places.size(), settled.data()));
  for (std::size_t k = 0; k < places.size(); ++k) out[places[k]] = settled[k];
  return values;
}

// The lows and highs if the bounds are the usual list of pairs of Python's own numbers, or None.
py::object plain_pairs(const py::handle bounds) {
  if (!PyList_CheckExact(bounds.ptr())) return py::none();
  const py::tuple pairs(py::reinterpret_borrow<py::object>(bounds));
  const auto count = static_cast<py::ssize_t>(pairs.size());
  std::array<Array<double>, 2> ends{Array<double>(count), Array<double>(count)};
  for (py::ssize_t j = 0; j < count; ++j) {
    PyObject* const pair = PyTuple_GET_ITEM(pairs.ptr(), j);
    if (!PyTuple_CheckExact(pair) || PyTuple_GET_SIZE(pair) != 2) return py::none();
    for (std::size_t side = 0; side < 2; ++side) {
      PyObject* const end = PyTuple_GET_ITEM(pair, side);
      if (!PyFloat_CheckExact(end) && !PyLong_CheckExact(end)) return py::none();
      ends[side].mutable_data()[j] = PyFloat_AsDouble(end);
      if (PyErr_Occurred() == nullptr) continue;
      PyErr_Clear();  // It is too large.
      return py::none();
    }
  }
  return count == 0 ? py::object(py::none()) : py::make_tuple(ends[0], ends[1]);
}

// For each row, a copy of `blank` in which names[k] has the number in columns[k].
py::list dicts_of(const py::dict& blank, const py::tuple& names, const Array<int64_t>& columns,
                  const Array<double>& rows) {
  require_size(columns, names.size());
  const auto table = rows.unchecked<2>();
  const int64_t* column = columns.data();
  py::list points;
  for (py::ssize_t row = 0; row < table.shape(0); ++row) {
    const auto point = py::reinterpret_steal<py::object>(PyDict_Copy(blank.ptr()));
    if (!point) throw py::error_already_set();
    for (std::size_t k = 0; k < names.size(); ++k) {
      if (column[k] < 0 || column[k] >= table.shape(1)) throw py::value_error("sizes differ");
      const py::float_ number(table(row, column[k]));
      if (PyDict_SetItem(point.ptr(), PyTuple_GET_ITEM(names.ptr(), k), number.ptr()) != 0) {
        throw py::error_already_set();
      }
    }
    points.append(point);
  }
  return points;
}

// -1 within `share` of the range from the lower bound, 1 as near to the upper, and otherwise 0.
// `integral` has a flag for each variable or one for all.
Array<int64_t> sides(const Array<double>& row, const Array<double>& lower,
                     const Array<double>& upper, const Array<bool>& integral, double share) {
  require_size(lower, size_of(row));
  require_size(upper, size_of(row));
  if (integral.size() != 1) require_size(integral, size_of(row));
  Array<int64_t> found(row.size());
  for (py::ssize_t j = 0; j < row.size(); ++j) {
    const double low = lower.data()[j], high = upper.data()[j], x = row.data()[j];
    const double margin = std::isfinite(high - low) ? share * (high - low) : 0.0;
    const bool whole = integral.data()[integral.size() == 1 ? 0 : j];
    found.mutable_data()[j] = static_cast<int>(x >= (whole ? std::floor(high) : high - margin)) -
                              static_cast<int>(x <= (whole ? std::ceil(low) : low + margin));
  }
  return found;
}

}  // namespace

void bind_points(py::module_& module) {
  module.def("log_scale", &log_scale);
  module.def("plain_pairs", &plain_pairs);
  module.def("dicts_of", &dicts_of);
  module.def("sides", &sides);
}

}  // namespace pyopso::binding
