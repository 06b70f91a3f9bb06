#include "python/messages.hpp"

#include <string_view>

#include "python/record.hpp"

namespace pyopso::binding {
namespace {

template <class Item>
void add_items(std::string& message, const Item* items, std::size_t count) {
  message.append(reinterpret_cast<const char*>(items), count * sizeof(Item));
}

template <class Item>
void take_items(std::string_view& message, Item* items, std::size_t count) {
  if (message.size() < count * sizeof(Item)) throw py::value_error("sizes differ");
  message.remove_prefix(message.copy(reinterpret_cast<char*>(items), count * sizeof(Item)));
}

template <class Visit>
void each_column(const Record& record, Visit visit) {
  visit(record.fun);
  visit(record.seconds);
  visit(record.started);
  visit(record.worker);
  visit(record.status);
}

py::bytes pack_points(int64_t first, const Array<double>& rows) {
  const auto side = [&](py::ssize_t axis) { return static_cast<std::size_t>(rows.shape(axis)); };
  return points_message(first, rows.data(), side(0), side(1));
}

// Only the columns that every record has.
py::bytes pack_evaluations(int64_t first, const py::object& given) {
  const Record record(given);
  const Heading heading{Heading::kEvaluations, first, record.size(), 0};
  std::string message;
  add_items(message, &heading, 1);
  each_column(record, [&](const auto* column) { add_items(message, column, record.size()); });
  return message;
}

// The number of the first row, and the points, or else the columns and what follows them.
py::tuple unpack(std::string_view message) {
  Heading heading{};
  take_items(message, &heading, 1);
  if (heading.content == Heading::kPoints) {
    Array<double> points({heading.rows, heading.width});
    take_items(message, points.mutable_data(), size_of(points));
    return py::make_tuple(heading.first, points);
  }
  const py::dict columns = pending(heading.rows);
  each_column(Record(columns), [&](auto* column) { take_items(message, column, heading.rows); });
  return py::make_tuple(heading.first, columns, py::bytes(message));
}

}  // namespace

std::string points_message(int64_t first, const double* points, std::size_t rows,
                           std::size_t width) {
  const Heading heading{Heading::kPoints, first, rows, width};
  std::string message;
  add_items(message, &heading, 1);
  add_items(message, points, rows * width);
  return message;
}

void bind_messages(py::module_& module) {
  module.def("pack_points", &pack_points);
  module.def("pack_evaluations", &pack_evaluations);
  module.def("unpack", &unpack);
}

}  // namespace pyopso::binding
