// What the populations' jobs show of their progress, which shifts the budget among them.
#include "core/methods/policies/populations.hpp"
#include "core/methods/population/run.hpp"

namespace pyopso::search::portfolio {

// Where the basins are smooth and deep, as in a cluster of atoms, any descent ends far below what a
// population holds. So descents get rows for each of a main run's, by how many of its own
// widths that lies above their mean.
double Populations::claim_of_descents(const Job& job) const {
  const auto* run = dynamic_cast<const Run*>(&job.solver());
  if (run == nullptr || !polish_pays() || restarts_.count == 0.0) return 0.0;
  const double lag = run->lag_behind(restarts_.mean) / root(dim_);
  return lag > kUsualLag ? std::min(kClaimPerLag * (lag - kUsualLag), kMostClaim) : 0.0;
}

void Populations::watch(Job& job) {
  const Kind kind = kind_of(job);
  const auto rows = static_cast<double>(job.rows());
  spent_[kind] += rows;
  if (wide() && job.best().x == ledger_.best.x &&
      ledger_.best.score.value < last_lead_ - consensus_.margin()) {
    last_lead_ = ledger_.best.score.value;
    if (kind != kFollowUp) finder_ = kind;
  }
  if (wide()) return;
  if (is_main(kind)) owed_ = job.searching() ? owed_ + rows * claim_of_descents(job) : 0.0;
  if (is_descent(kind)) owed_ = std::max(owed_ - rows, 0.0);
}

void Populations::review(const Job& job, const Review& review) {
  const Kind kind = kind_of(job);
  if (review.improved && kind != kFollowUp) finder_ = kind;
  if (kind != kShortRestart) return;
  // A main run may leave its polish nothing to gain, which says nothing against the polish.
  failed_polishes_ = job.descent_paid() ? 0 : failed_polishes_ + 1;
  const Score end = job.best().score;
  if (std::isfinite(end.value) && end.violation <= problem_.constraint_tol)
    restarts_.mean += (end.value - restarts_.mean) / ++restarts_.count;
}

}  // namespace pyopso::search::portfolio
