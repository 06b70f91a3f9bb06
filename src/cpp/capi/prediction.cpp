#include <algorithm>
#include <cmath>

#include "capi/guard.hpp"
#include "core/methods/model/surrogate.hpp"

namespace pyopso {
namespace {

// A fit takes the cube of its points in time.
constexpr std::size_t kMostFitted = 2000;

std::vector<double> finite_rows(const double* rows, std::size_t count, std::size_t width,
                                const char* name) {
  std::vector<double> numbers = copy_of(rows, array_size(count, width, name), name);
  for (const double number : numbers) {
    if (!std::isfinite(number)) refuse(name, " must be finite; got ", number);
  }
  return numbers;
}

// Each reaches as far as the points do.
std::vector<Axis> axes_around(const std::vector<double>& points, std::size_t dim,
                              const int* unordered) {
  std::vector<Axis> axes(points.empty() ? 0 : dim);
  bool varies = false;
  for (std::size_t j = 0; j < axes.size(); ++j) {
    Axis& axis = axes[j];
    axis.low = axis.high = points[j];
    for (std::size_t at = j; at < points.size(); at += dim) {
      axis.low = std::min(axis.low, points[at]);
      axis.high = std::max(axis.high, points[at]);
    }
    varies = varies || axis.low < axis.high;
    axis.integral = axis.unordered =
        unordered != nullptr && unordered[j] != 0 && axis.low < axis.high;
    if (axis.integral) {
      axis.low -= 0.5;
      axis.high += 0.5;
    }
    axis.start_low = axis.low;
    axis.start_high = axis.high;
    axis.range = axis.high - axis.low;
  }
  if (!varies) refuse("a model needs two points that differ");
  return axes;
}

}  // namespace
}  // namespace pyopso

pyopso_error pyopso_predict(const double* points, const double* values, size_t count, size_t dim,
                            const int* unordered, const double* queries, size_t query_count,
                            double* predicted, double* held_out) {
  return pyopso::guard([&] {
    if (count > pyopso::kMostFitted) {
      pyopso::refuse("a model takes up to ", pyopso::kMostFitted, " points; got ", count);
    }
    const std::vector<double> sites = pyopso::finite_rows(points, count, dim, "points");
    const std::vector<double> wanted = pyopso::finite_rows(queries, query_count, dim, "queries");
    const pyopso::model::Surrogate model(pyopso::axes_around(sites, dim, unordered), sites,
                                         pyopso::finite_rows(values, count, 1, "values"));
    const std::vector<double> means = model.predict(wanted);
    if (!means.empty())
      std::copy(means.begin(), means.end(), pyopso::given(predicted, "predicted"));
    if (held_out == nullptr) return;
    const std::vector<double> left_out = model.held_out();
    std::copy(left_out.begin(), left_out.end(), held_out);
  });
}
