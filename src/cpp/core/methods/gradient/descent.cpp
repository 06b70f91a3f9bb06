#include "core/methods/gradient/descent.hpp"

#include <cmath>

#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::search {
namespace {

// A search gives up after so many gains in a row below this share of its gap to the best point.
constexpr std::size_t kSmallGains = 3;
constexpr double kSmallGain = 1e-2;
constexpr double kLevelGain = 1e-12;

}  // namespace

Descent::Descent(const SearchProblem& problem, const Vector& start)
    : problem_(problem),
      findings_(*problem.findings),
      subspace_(Subspace::continuous(problem)),
      slopes_(problem, subspace_),
      dim_(subspace_.size()),
      tolerance_(problem.constraint_tol),
      finished_(dim_ == 0),
      best_point_(start) {
  iterate_.x = start;
}

void Descent::accept(const Evaluations& evaluations) {
  const std::size_t rows = propose();
  for (std::size_t row = 0; row < rows; ++row) {
    if (!better(evaluations[row].score, best_, tolerance_)) continue;
    best_ = evaluations[row].score;
    point(row, best_point_.data());
    if (evaluations.points != nullptr)
      std::copy_n(evaluations.points + row * best_point_.size(), best_point_.size(),
                  best_point_.data());
  }
  if (better(best_, findings_.best, tolerance_)) {
    findings_.best = best_;
    findings_.best_point = best_point_;
  }
  take(evaluations);
}

bool Descent::hopeless_after(double gain) {
  const double gap = iterate_.outputs[0] - findings_.bar.value;
  level_ground_ = gain <= kLevelGain * std::fabs(iterate_.outputs[0]);
  // A quasi-Newton search needs steps in proportion to its variables, even along a clear way down.
  const double share = problem_.loss ? kSmallGain : 0.1 * kSmallGain / static_cast<double>(dim_);
  const bool small = !leads() && findings_.bar.violation <= tolerance_ && gain < share * gap;
  small_gains_ = small ? small_gains_ + 1 : 0;
  return small_gains_ >= kSmallGains;
}

Vector Descent::moved(const Vector& step) const {
  Vector x = iterate_.x;
  for (std::size_t k = 0; k < dim_; ++k) {
    const Axis& axis = subspace_.axes[k];
    double& at = x[subspace_.places[k]];
    // A step as long as the room that there was must end on the bound exactly.
    if (step[k] <= (axis.low - at) / axis.range) {
      at = axis.low;
    } else if (step[k] >= (axis.high - at) / axis.range) {
      at = axis.high;
    } else if (!std::isnan(step[k])) {
      at = clamp(at + step[k] * axis.range, axis.low, axis.high);
    }
  }
  if (problem_.linear) problem_.linear->keep(x.data());
  return x;
}

Iterate Descent::iterate_at(Vector x, const Evaluations& evaluations) const {
  const std::size_t whole = x.size();
  // The caller's derivatives belong to the point that was evaluated.
  if (evaluations.points != nullptr && problem_.derivatives)
    std::copy_n(evaluations.points, whole, x.data());
  const std::size_t components = slopes_.outputs().size() - 1;
  Iterate iterate{std::move(x), outputs_of(evaluations, 0, problem_.constraints.size()),
                  evaluations[0].score.violation, Vector((components + 1) * dim_, 0.0)};
  const auto read = [&](const double* row, std::size_t output) {
    for (std::size_t k = 0; k < dim_; ++k) {
      const double slope = row[subspace_.places[k]] * subspace_.axes[k].range;
      iterate.jacobian[output * dim_ + k] = std::isfinite(slope) ? slope : 0.0;
    }
  };
  const LocalData& local = evaluations.local(0);
  if (!problem_.loss && local.jacobian.size() == whole) read(local.jacobian.data(), 0);
  if (local.constraint_jacobian.size() == components * whole) {
    for (std::size_t j = 0; j < components; ++j) read(&local.constraint_jacobian[j * whole], j + 1);
  }
  return iterate;
}

bool Descent::fits(const Iterate& iterate) const {
  const std::size_t outputs = problem_.constraints.size() + 1;
  return subspace_.admits(iterate.x) && iterate.outputs.size() == outputs &&
         iterate.jacobian.size() == slopes_.outputs().size() * dim_;
}

void Descent::serialize(Serializer& serializer) {
  serializer(iterate_, finished_, level_ground_, best_, best_point_, small_gains_);
  Serializer::require(subspace_.admits(iterate_.x) && subspace_.admits(best_point_), "point");
  Serializer::require(finished_ || dim_ != 0, "local search");
}

}  // namespace pyopso::search
