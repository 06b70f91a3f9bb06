#include "core/methods/scheduler/consensus.hpp"

#include "core/methods/constants.hpp"
#include "core/methods/scheduler/view.hpp"

namespace pyopso::search {

Vector Consensus::floors() const {
  Vector floors(problem_.axes.size());
  bool any = false;
  for (std::size_t k = 0; k < floors.size(); ++k) {
    const Axis& axis = problem_.axes[k];
    floors[k] = floor_from_bounds(axis);
    const double unit = floors[k] > 0.0 ? floors[k] : kTinyShare * axis.range;
    if (!idle_.empty() && (idle_[k] != 0 || std::fabs(point_[k]) < unit)) {
      floors[k] = floor_from_evidence(axis);
    }
    any = any || floors[k] > 0.0;
  }
  return any ? floors : Vector{};
}

double Consensus::depth() const {
  const double depth = std::fabs(reference_ - score_.value);
  return depth < kInfinity ? depth : 0.0;
}

// The depth measures the objective whatever its offset. A fit can start many orders above its end,
// so the value itself counts too, unless it is next to zero.
double Consensus::margin() const {
  const double size = std::fabs(score_.value);
  return std::min(kSameDepth * depth(), std::max(kSameValue * size, kZeroDepth * depth())) +
         kLevel * size;
}

bool Consensus::agreed() const {
  return agreeing_runs_ >= kAgreeingRuns || agreeing_main_runs_ >= kAgreeingMainRuns;
}

bool Consensus::needs_log_scale() const {
  return log_scale_runs_ < kLogScaleRuns && !floors().empty();
}

// Polishes can all stall on one ridge or in one curved valley. They then end at different points.
bool Consensus::needs_neighborhood() const {
  return !neighborhood_searched_ && agreeing_runs_ < kAgreeingRuns;
}

void Consensus::note_end(Evidence evidence, Score median) {
  const bool lower = evidence == Evidence::kRestart && median.value < reference_;
  if (lower || !std::isfinite(reference_)) reference_ = median.value;
}

bool Consensus::near(const Outcome& found, double share) const {
  for (std::size_t k = 0; k < point_.size(); ++k) {
    if (!found.idle.empty() && found.idle[k] && !idle_.empty() && idle_[k] != 0) continue;
    const Axis& axis = problem_.axes[k];
    const double floor = floor_from_bounds(axis);
    const double scale =
        floor > 0.0 ? std::min(axis.range, 10.0 * (std::fabs(point_[k]) + floor)) : axis.range;
    if (std::fabs(found.best.x[k] - point_[k]) > share * scale) return false;
  }
  return true;
}

// At a kink or on a constraint, the value differs as much as the points do. Runs also use different
// parts of a constraint's tolerance, whose worth follows from the whole fall, not from the depth.
bool Consensus::same_value(const Outcome& found) const {
  const double violation = std::max(found.best.score.violation, score_.violation);
  if (violation > problem_.constraint_tol || !std::isfinite(score_.value)) return false;
  const double difference = std::fabs(found.best.score.value - score_.value);
  const double fall = std::fabs(first_median_.value - score_.value);
  if (violation > 0.0 && fall < kInfinity && difference <= kSameValue * fall &&
      near(found, difference <= kSameValue * std::fabs(score_.value) ? kNearPoint : kSamePoint)) {
    return true;
  }
  return difference <= margin() ||
         (difference <= kSamePointDepth * depth() && near(found, kSamePoint));
}

bool Consensus::enter(const Outcome& found) {
  const double tolerance = problem_.constraint_tol;
  const bool same = same_value(found);
  // The same value at another point may be a plateau, which short runs do not get off.
  const bool elsewhere = same && !near(found, kNearPoint);
  const bool improved = better(found.best.score, score_, tolerance);
  const bool clear = improved && !same;
  if (improved || point_.empty()) {
    score_ = found.best.score;
    point_ = found.best.x;
    if (!same || idle_.empty() || !found.log_scale)
      idle_.assign(found.idle.begin(), found.idle.end());
  }
  if (clear) {
    agreeing_runs_ = agreeing_main_runs_ = log_scale_runs_ = 0;
    neighborhood_searched_ = false;
    agreeing_anywhere_ = fruitless_ = 0;
    found_on_log_scale_ = found.log_scale;
  }
  if (found.evidence == Evidence::kNeighborhood && !clear) neighborhood_searched_ = true;
  fruitless_ += found.descended && !clear ? 1 : 0;
  if (found.evidence < Evidence::kRestart) return clear;
  if (found.log_scale) ++log_scale_runs_;
  // A run that fails on the wrong scale says nothing against the incumbent.
  if (found.log_scale != found_on_log_scale_ && !same && !improved) return false;
  ++runs_;
  // Runs that end on the plateau where the first one began have found nothing to agree on.
  const bool agrees = (same || improved) && better(score_, first_median_, tolerance);
  agreeing_runs_ = agrees && !elsewhere ? agreeing_runs_ + 1 : 0;
  agreeing_anywhere_ += agrees ? 1 : 0;
  if (agrees && found.evidence == Evidence::kMainRun) ++agreeing_main_runs_;
  return clear;
}

void Consensus::serialize(Serializer& serializer) {
  serializer(score_, point_, first_median_, reference_, runs_, agreeing_runs_, agreeing_main_runs_);
  serializer(agreeing_anywhere_, fruitless_, started_, found_on_log_scale_, idle_, log_scale_runs_,
             neighborhood_searched_);
  Serializer::require(point_.empty() || point_.size() == problem_.axes.size(), "best point");
  Serializer::require(idle_.empty() || idle_.size() == point_.size(), "best point");
}

}  // namespace pyopso::search
