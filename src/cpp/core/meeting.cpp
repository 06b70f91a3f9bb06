// How the ranks pool their news, and how a failure on one ends the run on all.
#include <algorithm>

#include "core/optimizer.hpp"

namespace pyopso {

std::optional<Error> Optimizer::meet(Errand errand, const Error* failure, const Contender& leader) {
  news_.errand = errand;
  news_.votes = clock_votes();
  news_.stage = 2 * completed_ + (open_ || errand == Errand::kBatch ? 1 : 0);
  news_.record = ledger_.record.best;
  news_.leader = leader;
  news_.function = opening_.identity.function_digest;
  std::optional<Error> verdict = ranks_.roll_call(news_, failure);
  if (ranks_.broken()) return verdict;
  const std::uint64_t before = ledger_.nfev;
  for (const Report& report : ranks_.reports()) {
    ledger_.nfev += report.evaluations;
    ledger_.nfail += report.failures;
    news_.iteration = std::max(news_.iteration, report.iteration);
    scattered_ = scattered_ || report.stage != news_.stage;
  }
  news_.evaluations = news_.failures = 0;
  decided_ = decided_ && ledger_.nfev == before;
  unmet_ = false;
  if (!verdict && !ranks_.share_function()) {
    scattered_ = true;
    verdict = Error(Fault::kValue, "the ranks were given different built-in functions");
  }
  if (scattered_ && !verdict) {
    verdict = Error(Fault::kState, "the ranks did not make the same calls in the same order");
  }
  if (verdict) {
    share_record(false);
    if (ledger_.nfev != before) mark(false);
  }
  return verdict;
}

// Gives every rank the best of the records that the last roll call carried.
void Optimizer::share_record(bool exchanged) {
  if (ranks_.alone()) return;
  const std::vector<Report>& reports = ranks_.reports();
  const auto owner = std::min_element(reports.begin(), reports.end(), [&](auto& a, auto& b) {
    return precedes(a.record, b.record, settings_.problem.constraint_tol);
  });
  const Contender best = owner->record;
  const auto knows = [&](const Report& report) { return report.record.id == best.id; };
  if (std::all_of(reports.begin(), reports.end(), knows)) return;
  Record& record = ledger_.record;
  record.best = best;
  if (exchanged && best.id >= completed_ &&
      active().common_point({best.score, best.id - completed_}, point_.data())) {
    record.x = point_;
  } else {
    ranks_.broadcast(record.x.data(), record.x.size() * sizeof(double),
                     static_cast<int>(owner - reports.begin()));
  }
}

// Takes a failure of this rank's to the next roll call.
std::string Optimizer::give_up(const Error& failure) {
  watch_.mute(false);
  if (!ranks_.broken()) {
    try {
      if (!ranks_.alone()) open_batch();
      harvest();
    } catch (const std::exception&) {
      open_ = false;  // The roll call then finds the ranks scattered.
    }
    meet(Errand::kGivingUp, &failure, {});
  }
  return wind_down(failure);
}

std::string Optimizer::wind_down(const Error& failure) {
  mishap_ = failure.fault() == Fault::kInterrupted ? Status::kInterrupted : Status::kFailed;
  asked_ = queued_ = false;
  if (opening_.recorded && !ranks_.broken()) deliver_remains();
  const std::string& path = opening_.placement.checkpoint;
  if (path.empty() || ranks_.broken() || (scattered_ && !fallback_)) return {};
  if (failure.fault() == Fault::kCheckpoint) return {};  // It is another problem's file.
  // A step that a failed allocation left half made must not replace a sound checkpoint.
  if (failure.fault() == Fault::kMemory && ranks_.alone()) return {};
  try {
    write(path, scattered_ ? assemble(*fallback_) : serialize());
  } catch (...) {
    return join("The checkpoint could not be saved: ", current_error().what());
  }
  return {};
}

void Optimizer::synchronize() {
  if (!unmet_ || (mishap_ && ranks_.broken())) return;
  guarded([&] { harvest(); });
  const std::uint64_t before = ledger_.nfev;
  if (const std::optional<Error> failure = meet(Errand::kResult, nullptr, {})) {
    throw failure->with_note(wind_down(*failure));
  }
  share_record(false);
  if (ledger_.nfev != before) mark(false);
}

}  // namespace pyopso
