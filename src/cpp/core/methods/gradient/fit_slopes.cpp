#include "core/methods/gradient/fit_slopes.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/gradient/descent.hpp"
#include "core/numerics/gram.hpp"

namespace pyopso::search {
namespace {

// Shares of a step's effect that the slopes may have missed: to serve for another step, and to be
// good enough for error bars, if their columns are as independent as the third.
constexpr double kMissedToReuse = 0.2, kMissedToTrust = 3e-4, kIndependentToTrust = 1e-5;
constexpr std::size_t kMostRetakes = 4;

}  // namespace

FitSlopes::FitSlopes(const SearchProblem& problem, const Subspace& subspace,
                     const ComponentSlopes& components, Iterate& iterate)
    : level(std::min(problem.findings->step_level, kStepLevels - 1)),
      exact(has_exact_derivatives(problem)),
      problem_(problem),
      subspace_(subspace),
      components_(components),
      iterate_(iterate) {}

bool FitSlopes::suffice(const GaussNewton& model) const {
  return exact ||
         (problem_.may_converge && trusted_ && model.independence() > kIndependentToTrust &&
          *std::min_element(gauges.norms.begin(), gauges.norms.end()) > 0.0);
}

void FitSlopes::move(Vector residuals) {
  at.x = iterate_.x;
  at.residuals = std::move(residuals);
  retakes_ = 0;
}

bool FitSlopes::read_exact(const Vector& by_rows) {
  const std::size_t count = at.residuals.size(), dim = subspace_.size();
  const std::size_t whole = iterate_.x.size();
  exact = exact && has_exact_derivatives(problem_);
  if (!exact || by_rows.size() != count * whole) return false;
  at.jacobian.resize(dim * count);
  at.accuracy = 1e-12;
  for (std::size_t i = 0; i < count; ++i) {
    for (std::size_t k = 0; k < dim; ++k) {
      const double slope = by_rows[i * whole + subspace_.places[k]] * subspace_.axes[k].range;
      // The far tails of a peak would slow every product down.
      at.jacobian[k * count + i] = std::isfinite(slope) && std::fabs(slope) > 1e-150 ? slope : 0.0;
    }
  }
  const Kernels& fast = kernels();
  gauges.norms.clear();
  for (std::size_t k = 0; k < dim; ++k)
    gauges.norms.push_back(std::min(norm(fast, &at.jacobian[k * count], count), 1e300));
  gauges.note(subspace_, at);
  complete();
  return true;
}

const ResidualDifferences& FitSlopes::lay_out() {
  base_.clear();
  differences_ = lay_out_at(iterate_);
  if (problem_.keeps_feasible) {
    base_ = components_.inner_point(iterate_, differences_->steps());
    differences_ = lay_out_at(iterate_);
  }
  return *differences_;
}

std::unique_ptr<ResidualDifferences> FitSlopes::lay_out_at(const Iterate& other) const {
  return std::make_unique<ResidualDifferences>(subspace_, other, base_, level, gauges,
                                               source == kGrouped);
}

FitSlopes::Reading FitSlopes::read(const Evaluations& evaluations) {
  using Outcome = ResidualDifferences::Outcome;
  const Outcome outcome = differences_->read(evaluations, at, iterate_.jacobian, gauges);
  if (outcome == Outcome::kIncomplete && level == 0) {
    // The other side of a point that failed may do.
    if (std::exchange(source, kWhole) == kWhole) level = 1;
    return Reading::kAgain;
  }
  if (outcome == Outcome::kBent && retakes_ < kMostRetakes) {
    ++retakes_;
    return Reading::kAgain;
  }
  if (outcome >= Outcome::kBent) {
    gauges.reaches.clear();
    return Reading::kTooRough;
  }
  // Each Jacobian in groups must prove itself.
  trusted_ = trusted_ && source == kWhole;
  complete();
  if (problem_.solves_for_any()) restore_normals(evaluations);
  return Reading::kSlopes;
}

void FitSlopes::complete() {
  components_.complete(iterate_);
  at.components.assign(iterate_.outputs.data() + 1, &iterate_.outputs.back() + 1);
  at.constraint_jacobian.assign(iterate_.jacobian.data() + subspace_.size(),
                                &iterate_.jacobian.back() + 1);
}

// The search is freed from kept equalities, but the error bars need to know them.
void FitSlopes::restore_normals(const Evaluations& evaluations) {
  const std::size_t dim = subspace_.size();
  std::vector<std::size_t> kept;
  for (std::size_t j = 0; j < at.constraint_jacobian.size() / dim; ++j) {
    const Limits& limits = problem_.constraints[j];
    if (problem_.traits[j].kept && limits.low == limits.high) kept.push_back(j);
  }
  const Vector normals = differences_->normals(evaluations, kept.size());
  for (std::size_t i = 0; i < kept.size(); ++i)
    std::copy_n(&normals[i * dim], dim, &at.constraint_jacobian[kept[i] * dim]);
}

// The share of a step's effect on the residuals that the slopes did not predict.
double FitSlopes::missed_share(const Vector& step, const Vector& residuals) const {
  if (exact || !problem_.constraints.empty()) return kInfinity;
  const Kernels& fast = kernels();
  Vector change = change_over(at, step);
  const double predicted = fast.dot(change.data(), change.data(), change.size());
  fast.add_scaled(change.data(), 1.0, at.residuals.data(), change.size());
  const double missed =
      fast.difference(change.data(), 1.0, change.data(), residuals.data(), change.size());
  return std::sqrt(missed / predicted);
}

FitSlopes::Source FitSlopes::review(const Vector& step, const Vector& residuals, double gain,
                                    bool may_reuse) {
  const double missed = missed_share(step, residuals);
  trusted_ = trusted_ || (whole() && missed < kMissedToTrust);
  return may_reuse && missed < kMissedToReuse && gain > kNearTheEnd * iterate_.outputs[0]
             ? kReused
             : fresh_source(gain);
}

FitSlopes::Source FitSlopes::fresh_source(double gain) const {
  const double cost = iterate_.outputs[0];
  const bool groups = problem_.constraints.empty() && !exact && level == 0 &&
                      !gauges.spans.empty() && (gain > kNearTheEnd * cost || apart()) &&
                      cost > 1e4 * floor();
  return groups && 2 * disjoint_groups(gauges.spans).size() <= subspace_.size() ? kGrouped : kWhole;
}

void FitSlopes::serialize(Serializer& serializer) {
  serializer(at, gauges, source, level, exact, trusted_, retakes_);
  const std::size_t dim = subspace_.size();
  Serializer::require(level < kStepLevels && source <= kReused &&
                          gauges.fits(dim, at.residuals.size()) &&
                          (source != kGrouped || (level == 0 && gauges.spans.size() == dim)),
                      "slopes");
}

}  // namespace pyopso::search
