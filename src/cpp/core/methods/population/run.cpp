#include "core/methods/population/run.hpp"

#include <utility>

namespace pyopso::search {

void Run::accept(const Evaluations& evaluations) {
  equalities_.learn(*this, evaluations, size());
  take(plan_.sums_violations ? violation_sum_.of(problem_, evaluations, size()) : evaluations);
}

std::size_t Run::planned_size() const {
  const auto first = static_cast<double>(plan_.first_size);
  const auto last = static_cast<double>(plan_.last_size);
  return static_cast<std::size_t>(clamp(first + (last - first) * progress() + 0.5, last, first));
}

double Run::starting_coordinate(std::size_t row, std::size_t k, std::uint64_t batch_key,
                                double unit) const {
  const std::size_t whole = problem_.axes.size();
  const std::size_t size = plan_.first_size;
  const std::size_t given = plan_.number == 0 ? std::min(size, problem_.x0.size() / whole) : 0;
  if (row < given) return problem_.x0[row * whole + subspace_.places[k]];
  if (problem_.latin_hypercube) {
    const auto stratum = shuffled<double>(row - given, size - given, branch(batch_key, size + k));
    unit = (stratum + unit) / static_cast<double>(size - given);
  }
  return within_start(unit, subspace_.axes[k]);
}

// The tolerance falls as fast as the population can follow, and at least along a curve that ends it
// in time. If it stayed wider, the run would close in on a point outside the constraints. After
// Takahama and Sakai, "Constrained optimization by the epsilon constrained differential evolution
// with gradient-based mutation and feasible elites".
void Run::tighten(const std::vector<Score>& scores) {
  const double final_tolerance = problem_.constraint_tol;
  if (batches_ > 1 && tolerance_ <= final_tolerance) return;
  Vector violations;
  for (const Score& score : scores) violations.push_back(std::min(score.violation, 1e300));
  std::sort(violations.begin(), violations.end());
  const double place = kToleranceQuantile * static_cast<double>(scores.size() - 1);
  const double followed = violations[static_cast<std::size_t>(place)];
  if (batches_ == 1) first_tolerance_ = tolerance_ = followed;
  const double left = 1.0 - progress() / kToleranceSpan;
  const double timely = left > 0.0 ? first_tolerance_ * square(square(left)) : 0.0;
  tolerance_ = std::max(final_tolerance, std::min({tolerance_, followed, timely}));
}

bool Run::level(Score first, Score middle, double tolerance) const {
  if (!better(first, middle, tolerance)) return true;
  const auto close = [](double low, double high, double resolution) {
    return std::isfinite(low) && high - low <= kLevel * std::fabs(low) + resolution;
  };
  if (first.violation > tolerance) return close(first.violation, middle.violation, 0.0);
  const double final_tolerance = problem_.constraint_tol;
  if (std::max(first.violation, middle.violation) > final_tolerance) return false;
  return close(first.value, middle.value, plan_.resolution);
}

bool Run::finished(std::uint64_t level_for, std::size_t size) const {
  if (batches_ == 0) return false;
  // A level population may be crossing a plateau, or have integer steps left to try.
  const double patience = static_cast<double>(kLevelBatches * size) +
                          kIntegerPatience * static_cast<double>(subspace_.integers.size());
  return !(progress() < 1.0) || static_cast<double>(level_for) >= patience;
}

Population Run::show(const Vector& positions, const Vector& bests, Vector values) const {
  const std::size_t whole = problem_.axes.size();
  if (positions.size() != values.size() * dim_) return {};
  const std::size_t size = values.size() * whole;
  Population out{Vector(size), Vector(size), Vector(size), std::move(values)};
  for (std::size_t i = 0; i < out.best_values.size(); ++i) {
    subspace_.expand(positions.data() + i * dim_, &out.positions[i * whole]);
    subspace_.expand(bests.data() + i * dim_, &out.best_positions[i * whole]);
  }
  return out;
}

void Run::check_loaded(const std::vector<Score>& scores) const {
  Serializer::require(plan_.last_size >= 1 && plan_.last_size <= scores.size() &&
                          scores.size() <= plan_.first_size &&
                          plan_.first_size <= std::size_t{1} << 31 &&
                          (batches_ > 0 || scores.size() == plan_.first_size),
                      "swarm size");
  Serializer::require(batches_ < kUnlimited / 2, "count of batches");
  for (const Score& score : scores) Serializer::require(score.violation >= 0.0, "violation");
}

void Run::check_inside(const Vector& rows) const {
  for (std::size_t at = 0; at < rows.size(); ++at) {
    const Axis& axis = subspace_.axes[at % dim_];
    Serializer::require(rows[at] >= axis.low && rows[at] <= axis.high, "point");
  }
}

}  // namespace pyopso::search
