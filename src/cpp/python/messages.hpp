// What travels between a run and its workers for each task: rows of points, and their evaluations.
//
// Pickling an array takes as long as a quick evaluation, so these go as plain numbers.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "python/engine.hpp"

namespace pyopso::binding {

// It begins a message. No pickle begins with such bytes.
struct Heading {
  enum Content : int64_t { kPoints, kEvaluations };

  Content content;
  int64_t first;  // The number of the first row.
  std::size_t rows, width;
};

// The message of one evaluation. That of several has a column in place of each number.
struct Reply {
  Heading heading;
  double fun, seconds, started;
  int64_t worker;
  unsigned char status;
};
constexpr std::size_t kReplyBytes = offsetof(Reply, status) + 1;

std::string points_message(int64_t first, const double* points, std::size_t rows,
                           std::size_t width);

void bind_messages(py::module_& module);
// Sockets to worker processes. Windows has none of this.
void bind_sockets(py::module_& module, py::class_<Engine>& type);

}  // namespace pyopso::binding
