// Writes an evaluation's outputs as the JSON that pyopso/_problem/details.py defines.
//
// Every evaluation that is kept needs this, so numbers and arrays of them are written here. That
// module is asked about everything else.
#pragma once

#include <string>
#include <vector>

#include "python/binding.hpp"

namespace pyopso::binding {

class OutputText {
 public:
  // `outputs` is one point's dict if `index` is negative, and otherwise a dict of columns.
  void write(PyObject* outputs, int64_t index);
  // The same without the GIL, for another row of the last columns. Says whether it could.
  bool write_again(PyObject* outputs, int64_t index);
  void assign(PyObject* text) { text_ = py::handle(text).cast<std::string>(); }

  [[nodiscard]] const char* c_str() const { return text_.c_str(); }

 private:
  struct Field {
    std::string before, after;  // With the key, and what makes an array of the numbers.
    char kind = 0;              // NumPy's letter for the type, or 0 if there are no numbers.
    const void* numbers = nullptr;
    std::size_t width = 0;  // How many each row has.
    py::handle column;      // Set if each row must go through Python.
  };

  bool parse(py::handle outputs, bool columns);
  void write_row(std::size_t row);

  std::vector<Field> fields_;
  PyObject* numeric_columns_ = nullptr;
  std::string text_;
};

}  // namespace pyopso::binding
