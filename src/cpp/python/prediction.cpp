#include "python/prediction.hpp"

#include <vector>

namespace pyopso::binding {
namespace {

// The predictions at the queries, and those of each point from all the others.
py::tuple predict(const Array<double>& points, const Array<double>& values,
                  const Array<int>& unordered, const Array<double>& queries) {
  if (points.ndim() != 2 || values.ndim() != 1 || queries.ndim() != 2 ||
      values.shape(0) != points.shape(0) || queries.shape(1) != points.shape(1) ||
      unordered.size() != points.shape(1)) {
    throw py::value_error("sizes differ");
  }
  const auto count = static_cast<std::size_t>(points.shape(0));
  const auto dim = static_cast<std::size_t>(points.shape(1));
  const auto wanted = static_cast<std::size_t>(queries.shape(0));
  std::vector<double> predicted(wanted);
  std::vector<double> held_out(count);
  check(pyopso_predict(points.data(), values.data(), count, dim, unordered.data(), queries.data(),
                       wanted, predicted.data(), held_out.data()));
  return py::make_tuple(copy_out(predicted.data(), wanted), copy_out(held_out.data(), count));
}

}  // namespace

void bind_prediction(py::module_& module) { module.def("predict", &predict); }

}  // namespace pyopso::binding
