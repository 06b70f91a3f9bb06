#include "python/output_text.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <string_view>

namespace pyopso::binding {
namespace {

std::string from_python(const char* function, const py::handle value) {
  return py::module_::import("pyopso._problem.details").attr(function)(value).cast<std::string>();
}

// With the fewest digits that read back as the same double.
void append(std::string& text, double number) {
  if (!std::isfinite(number)) {
    text += std::isnan(number) ? "NaN" : number > 0 ? "Infinity" : "-Infinity";
    return;
  }
#ifdef __cpp_lib_to_chars
  std::array<char, 32> digits{};
  char* end = std::to_chars(digits.data(), digits.data() + digits.size(), number).ptr;
  if (number == std::trunc(number) && std::find(digits.data(), end, 'e') == end) {
    end = std::copy_n(".0", 2, end);
  }
  text.append(digits.data(), static_cast<std::size_t>(end - digits.data()));
#else
  const py::gil_scoped_acquire acquired;
  text += py::repr(py::float_(number)).cast<std::string>();
#endif
}

// NumPy's letter for the type of a plain array whose numbers can be read in place, or 0.
char kind_of(const py::handle value) {
  if (is_plain_array<double>(value)) return 'f';
  if (is_plain_array<int64_t>(value)) return 'i';
  return is_plain_array<bool>(value) ? 'b' : 0;
}

std::string quoted(const py::handle key) {
  Py_ssize_t size = 0;
  const char* name =
      PyUnicode_IS_ASCII(key.ptr()) ? PyUnicode_AsUTF8AndSize(key.ptr(), &size) : "\"";
  const std::string_view text(name, static_cast<std::size_t>(size));
  const auto plain = [](char one) { return one >= ' ' && one != '"' && one != '\\'; };
  if (size == 0 || !std::all_of(text.begin(), text.end(), plain)) return from_python("text", key);
  return std::string("\"").append(text).append("\"");
}

}  // namespace

// Fails if a key is not one that a JSON object can have.
bool OutputText::parse(const py::handle outputs, bool columns) {
  fields_.clear();
  for (const auto& [key, value] : py::reinterpret_borrow<py::dict>(outputs)) {
    if (!py::isinstance<py::str>(key) || PyUnicode_CompareWithASCIIString(key.ptr(), "$type") == 0)
      return false;
    Field& field = fields_.emplace_back();
    field.before = (fields_.size() == 1 ? "" : ", ") + quoted(key) + ": ";
    field.kind = kind_of(value);
    if (field.kind == 0 && columns) {
      field.column = value;
    } else if (PyFloat_Check(value.ptr())) {
      append(field.before, PyFloat_AS_DOUBLE(value.ptr()));
    } else if (field.kind == 0) {
      field.before += from_python("text", value);
    } else {
      const auto array = py::reinterpret_borrow<py::array>(value);
      field.numbers = array.data();
      field.width = 1;
      std::string shape;
      for (py::ssize_t axis = columns ? 1 : 0; axis < array.ndim(); ++axis) {
        field.width *= static_cast<std::size_t>(array.shape(axis));
        shape += (shape.empty() ? "" : ", ") + std::to_string(array.shape(axis));
      }
      if (columns && shape.empty()) continue;
      field.before.append(R"({"$type": "array", "dtype": ")")
          .append(field.kind == 'b'   ? "|b1"
                  : field.kind == 'i' ? "<i8"
                                      : "<f8")
          .append(R"(", "shape": [)" + shape + R"(], "data": [)");
      field.after = "]}";
    }
  }
  return true;
}

void OutputText::write_row(std::size_t row) {
  text_.clear();
  text_ += '{';
  for (const Field& field : fields_) {
    text_ += field.before;
    if (field.column) text_ += from_python("text", field.column[py::int_(row)]);
    for (std::size_t k = 0; k < field.width; ++k) {
      const std::size_t at = row * field.width + k;
      if (k != 0) text_ += ", ";
      if (field.kind == 'f') {
        append(text_, static_cast<const double*>(field.numbers)[at]);
      } else if (field.kind == 'i') {
        text_ += std::to_string(static_cast<const int64_t*>(field.numbers)[at]);
      } else {
        text_ += static_cast<const unsigned char*>(field.numbers)[at] != 0 ? "true" : "false";
      }
    }
    if (!field.after.empty()) text_ += field.after;
  }
  text_ += '}';
}

void OutputText::write(PyObject* outputs, int64_t index) {
  numeric_columns_ = nullptr;
  if (!parse(outputs, index >= 0)) {
    text_ = from_python("encode", outputs);
    return;
  }
  write_row(index < 0 ? 0 : static_cast<std::size_t>(index));
  const auto numeric = [](const Field& field) { return !field.column; };
  if (index >= 0 && std::all_of(fields_.begin(), fields_.end(), numeric))
    numeric_columns_ = outputs;
}

bool OutputText::write_again(PyObject* outputs, int64_t index) {
  if (outputs != numeric_columns_ || index < 0) return false;
  write_row(static_cast<std::size_t>(index));
  return true;
}

}  // namespace pyopso::binding
