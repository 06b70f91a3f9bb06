#include "core/driver/synchronizer.hpp"

#include <algorithm>

#include "core/driver/evaluating/front_rows.hpp"

namespace pyopso {

void Synchronizer::nominate(const BestOf& found) {
  pending_.failures += found.failures;
  if (found.best.id == kNobody) return;
  state_.decided = false;
  pending_.iteration = state_.main->iteration();
  const std::uint64_t id = state_.completed + state_.active().share().first + found.best.id;
  state_.nominate(state_.progress, {found.best.score, id}, found.best.id, point_);
}

void Synchronizer::harvest() {
  if (!state_.open || state_.window != nullptr) return;
  nominate(state_.batch.harvest(state_.run.settings.problem.constraint_tol, pending_.evaluations,
                                pending_.derivatives));
}

std::optional<Error> Synchronizer::synchronize(SyncReason reason, std::uint32_t votes,
                                               const Error* failure, const ScoredId& leader) {
  Progress& progress = state_.progress;
  pending_.reason = reason;
  pending_.votes = votes;
  pending_.stage = 2 * state_.completed + (state_.open || reason == SyncReason::kBatch ? 1 : 0);
  pending_.incumbent = progress.incumbent.best;
  pending_.leader = leader;
  pending_.sized = state_.components.sized();
  pending_.function = function_;
  std::optional<Error> verdict = ranks_.roll_call(pending_, failure);
  if (ranks_.broken()) return verdict;
  const std::uint64_t before = progress.nfev, failed_before = progress.nfail;
  for (const Report& report : ranks_.reports()) {
    progress.nfev += report.evaluations;
    progress.nfail += report.failures;
    progress.njev += report.derivatives;
    progress.reused += report.reused;
    pending_.iteration = std::max(pending_.iteration, report.iteration);
    diverged = diverged || report.stage != pending_.stage;
  }
  pending_.evaluations = pending_.failures = 0;
  pending_.reused = pending_.derivatives = 0;
  state_.decided = state_.decided && progress.nfev == before;
  stale = false;
  if (std::optional<Error> misfit = agree_on_sizes(); misfit && !verdict)
    verdict = std::move(misfit);
  if (!verdict && !ranks_.share_function()) {
    diverged = true;
    verdict = Error(Fault::kValue, "the ranks were given different built-in functions", {"fun"});
  }
  if (diverged && !verdict) {
    verdict = Error(Fault::kState, "the ranks did not make the same calls in the same order");
  }
  if (!diverged) gather_front_rows(state_);
  if (!diverged && progress.nfail != failed_before) share_first_error();
  // The end of a batch has more to exchange first.
  if (verdict || reason == SyncReason::kResult) {
    share_incumbent(false);
    if (progress.nfev != before) mark(false);
  }
  return verdict;
}

// A rank whose evaluations have all failed, or that had none, learns them from the others.
std::optional<Error> Synchronizer::agree_on_sizes() {
  if (ranks_.alone() || sizes_agreed_ || !state_.components.open_ended()) return std::nullopt;
  const std::vector<Report>& reports = ranks_.reports();
  for (std::size_t rank = 0; rank < reports.size(); ++rank) {
    if (!reports[rank].sized) continue;
    std::vector<std::size_t> sizes = state_.components.sizes();
    ranks_.share(static_cast<int>(rank), sizes);
    sizes_agreed_ = true;
    const bool differs = state_.components.sized() && sizes != state_.components.sizes();
    if (!differs) state_.learn_sizes(sizes);
    const std::vector<int> all = ranks_.gather(differs ? 1 : 0);
    if (std::count(all.begin(), all.end(), 1) == 0) break;
    diverged = true;
    return Error(Fault::kValue, "an output has different sizes on different ranks",
                 {"output_bounds"});
  }
  return std::nullopt;
}

void Synchronizer::share_first_error() {
  if (state_.progress.first_error || !state_.run.rules->skips_errors) return;
  const Batch& batch = state_.batch;
  std::size_t row = 0;
  const std::size_t rows = state_.open && batch.annotated() ? batch.share().count : 0;
  while (row < rows && !(batch.done(row) && batch.annotation(row).raised)) ++row;
  std::string text = row < rows ? batch.annotation(row).details : "";
  const std::vector<int> raised = ranks_.gather(row < rows ? 1 : 0);
  const auto first = std::find(raised.begin(), raised.end(), 1);
  if (first == raised.end()) return;
  ranks_.share(static_cast<int>(first - raised.begin()), text);
  state_.progress.first_error = text;
}

void Synchronizer::review_recheck() {
  const Batch& batch = state_.batch;
  bool failed =
      batch.share().count != 0 && batch.evaluations()[0].status == EvaluationStatus::kFailed;
  std::string reason = failed && batch.annotation(0).raised ? batch.annotation(0).details : "";
  const std::vector<std::size_t> counts = ranks_.gather(batch.share().count);
  ranks_.share(static_cast<int>(std::max_element(counts.begin(), counts.end()) - counts.begin()),
               failed, reason);
  if (failed) state_.progress.breakdown = reason;
}

void Synchronizer::share_incumbent(bool exchanged) {
  if (ranks_.alone()) return;
  const std::vector<Report>& reports = ranks_.reports();
  const auto owner = std::min_element(reports.begin(), reports.end(), [&](auto& a, auto& b) {
    return precedes(a.incumbent, b.incumbent, state_.run.settings.problem.constraint_tol);
  });
  const ScoredId best = owner->incumbent;
  const auto knows = [&](const Report& report) { return report.incumbent.id == best.id; };
  if (std::all_of(reports.begin(), reports.end(), knows)) return;
  Incumbent& incumbent = state_.progress.incumbent;
  incumbent.best = best;
  const ScoredId by_row{best.score, best.id - state_.completed};
  const SearchProblem& problem = state_.run.settings.problem;
  if (detailed_ || problem.loss || problem.weighted || problem.keeps_feasible) {
    ranks_.share(static_cast<int>(owner - reports.begin()), incumbent.x, incumbent.outputs,
                 incumbent.details, incumbent.residuals);
  } else if (exchanged && best.id >= state_.completed &&
             state_.active().across_ranks().common_point(by_row, point_.data())) {
    incumbent.x = point_;
  } else {
    ranks_.broadcast(incumbent.x.data(), incumbent.x.size() * sizeof(double),
                     static_cast<int>(owner - reports.begin()));
  }
}

// A polish or a recheck is no iteration of its own.
void Synchronizer::mark(bool counts) {
  if (state_.aside) {
    state_.progress.amend();
  } else {
    state_.progress.mark(pending_.iteration, counts);
  }
}

}  // namespace pyopso
