// A view of a Record of Python's, whose columns are NumPy arrays.
#pragma once

#include "python/binding.hpp"

namespace pyopso::binding {

// A row's status, as in pyopso_evaluations.
constexpr unsigned char kPending = 0, kReturned = 1, kRaised = 2;

// The record must keep its columns for as long as this is used.
class Record {
 public:
  // Of a Record or of a dict of its columns.
  explicit Record(const py::object& record);

  [[nodiscard]] std::size_t size() const { return size_; }
  // Null if the record has nothing of its own by that name.
  [[nodiscard]] py::handle find(py::handle name) const {
    return PyDict_GetItem(attributes_.ptr(), name.ptr());
  }

  template <class Item>
  Item* column(py::handle name, std::size_t width = 1) const {
    const py::handle found = find(name);
    if (!found) return nullptr;
    if (!py::isinstance<py::array_t<Item, py::array::c_style>>(found)) {
      throw py::type_error("a record's column has the wrong type");
    }
    auto array = py::reinterpret_borrow<py::array>(found);
    require_size(array, size_ * width);
    return static_cast<Item*>(array.mutable_data());
  }

  // The columns that every record of work under way has.
  unsigned char* status = nullptr;
  double* fun = nullptr;
  double* seconds = nullptr;
  double* started = nullptr;
  int64_t* worker = nullptr;

 private:
  py::dict attributes_;
  std::size_t size_ = 0;
};

// The columns of so many rows that are yet to be evaluated.
py::dict pending(std::size_t count);

// Binds what makes a record, and what fills it in by calling an objective.
void bind_record(py::module_& module);

}  // namespace pyopso::binding
