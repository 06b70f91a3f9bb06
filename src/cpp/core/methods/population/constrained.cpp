#include "core/methods/population/constrained.hpp"

#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::search {
namespace {

constexpr double kLargestFactor = 1e30;

double middle_of(Vector& numbers) {
  const auto middle = numbers.begin() + static_cast<std::ptrdiff_t>(numbers.size() / 2);
  std::nth_element(numbers.begin(), middle, numbers.end());
  return *middle;
}

// How much a component varies or else how far it lies outside its limits, or 0 if neither.
double scale_of(Vector& values, const Limits& limits) {
  if (values.empty()) return 0.0;
  const double middle = middle_of(values);
  double mean = 0.0;
  for (double& value : values) {
    value = std::fabs(value - middle);
    mean += value / static_cast<double>(values.size());
  }
  const double spread = middle_of(values);
  return spread > 0.0 ? spread : mean > 0.0 ? mean : excess(middle, limits);
}

}  // namespace

void repair_coordinates(const SearchProblem& problem, const Subspace& subspace, const Repair* first,
                        double* coordinates, const double* parent) {
  const Repair* kept = problem.linear && problem.linear->kept ? &*problem.linear->kept : nullptr;
  if (first == nullptr && kept == nullptr) return;
  Vector x(problem.axes.size());
  Vector from(parent != nullptr ? x.size() : 0);
  subspace.expand(coordinates, x.data());
  if (!from.empty()) subspace.expand(parent, from.data());
  for (const Repair* repair : {first, kept}) {
    if (repair != nullptr) (*repair)(x.data(), from.empty() ? nullptr : from.data());
  }
  for (std::size_t k = 0; k < subspace.size(); ++k) {
    const double repaired = x[subspace.places[k]];
    if (repaired != settle(coordinates[k], subspace.axes[k])) coordinates[k] = repaired;
  }
}

void ViolationSum::learn(const SearchProblem& problem, const Evaluations& evaluations,
                         std::size_t rows) {
  const std::size_t width = evaluations.width;
  Vector scales(width);
  Vector values;
  for (std::size_t j = 0; j < width; ++j) {
    values.clear();
    for (std::size_t row = 0; row < rows; ++row) {
      const double value = evaluations.outputs[row * width + j];
      if (std::fabs(value) < kFarthest) values.push_back(value);
    }
    scales[j] = scale_of(values, problem.constraints[j]);
    // One that every point meets as an equality varies only by rounding.
    if (problem.traits[j].weight * scales[j] <= problem.constraint_tol) scales[j] = 0.0;
  }
  const double unit = largest(scales.data(), width);
  factors_.resize(width);
  for (std::size_t j = 0; j < width; ++j) {
    const double factor = scales[j] > 0.0 ? std::min(unit / scales[j], kLargestFactor) : 1.0;
    factors_[j] = std::max(factor, problem.traits[j].weight);
  }
}

Evaluations ViolationSum::of(const SearchProblem& problem, Evaluations evaluations,
                             std::size_t rows) {
  const std::size_t width = evaluations.width;
  if (width < 2) return evaluations;
  if (factors_.size() != width) learn(problem, evaluations, rows);
  violations_.assign(evaluations.violations, evaluations.violations + rows);
  for (std::size_t row = 0; row < rows; ++row) {
    if (violations_[row] <= problem.constraint_tol) continue;
    double sum = 0.0;
    for (std::size_t j = 0; j < width; ++j) {
      const double outside = excess(evaluations.outputs[row * width + j], problem.constraints[j]);
      if (outside > 0.0) sum += factors_[j] * outside;
    }
    violations_[row] = std::max(violations_[row], sum);
  }
  evaluations.violations = violations_.data();
  return evaluations;
}

}  // namespace pyopso::search
