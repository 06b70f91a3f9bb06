#include "core/driver/verification/verification.hpp"

#include <algorithm>

#include "core/problem/violation.hpp"

namespace pyopso {
namespace {

// The best reading of a known point. The constraints that are computed from the point, and any
// violation that the caller gave with it, stay as they were.
Reading fresh_reading(const Witness& witness, const RunState& state) {
  const SearchProblem& problem = state.run.settings.problem;
  const double own =
      own_violation(problem, witness.saved.score.violation, witness.saved.outputs.data());
  std::optional<Reading> best;
  for (Reading reading : witness.readings) {
    std::vector<double> outputs = witness.saved.outputs;
    for (const std::size_t column : state.components.told()) {
      outputs[column] = reading.outputs[column];
    }
    reading.outputs = std::move(outputs);
    reading.score.violation = std::max(
        {reading.score.violation, own, weighted_violation(problem, reading.outputs.data())});
    if (!best || better(reading.score, best->score, problem.constraint_tol)) best = reading;
  }
  return best.value_or(witness.saved);
}

}  // namespace

Verification::Verification(Optimizer& optimizer)
    : optimizer_(optimizer),
      state_(optimizer.state()),
      problem_(state_.run.settings.problem),
      ranks_(state_.run.ranks),
      evaluator_(optimizer.evaluator()),
      untouched_(optimizer.progress(true).nfev == 0),
      batch_(problem_.traits) {
  evaluator_.on_finished = nullptr;
  evaluator_.reports_all = false;
  const Setup& setup = optimizer.setup();
  if (setup.resumed && !setup.placement.checks_resume) return;
  for (Witness& witness : optimizer.witnesses()) {
    // Under noise, the result is a point that the run has measured.
    const bool doubted = setup.resumed || (witness.known && !problem_.noise);
    if (doubted && !std::isnan(witness.saved.score.value)) witnesses_.push_back(std::move(witness));
  }
  open_round();
}

// Throws if a witness differs.
void Verification::open_round() {
  std::vector<std::size_t> columns{Verdict::kValue};
  columns.insert(columns.end(), state_.components.told().begin(), state_.components.told().end());
  std::vector<std::size_t> witness_of;
  for (std::size_t k = 0; k < witnesses_.size(); ++k) {
    const Witness& witness = witnesses_[k];
    const Verdict verdict = judge(witness, columns, problem_.noise || optimizer_.saw_noise());
    if (verdict.kind == Verdict::kDiffers) {
      throw refusal_of(verdict, state_, !(witness.known && untouched_));
    }
    if (verdict.kind == Verdict::kAgrees) continue;
    witness_of.insert(witness_of.end(), verdict.readings - witness.readings.size(), k);
  }
  earlier_rows_ += std::exchange(witness_of_, std::move(witness_of)).size();
  if (!pending()) return;
  SharedBatch shared = state_.run.shared_batch();
  shared.resize(witness_of_.size());
  const Share& share = shared.share();
  batch_.open(share, 0, state_.run.outputs());
  batch_.annotate();
  if (problem_.differentiable()) batch_.require(Need::kValue);
  points_.clear();
  for (std::size_t row = share.first; row < share.first + share.count; ++row) {
    const std::vector<double>& x = witnesses_[witness_of_[row]].x;
    points_.insert(points_.end(), x.begin(), x.end());
  }
  batch_.set_repaired(points_);
}

Rows Verification::waiting() {
  engage();
  batch_.queue(kUnlimited, kUnlimited, true);
  return batch_.window();
}

void Verification::take(std::size_t row, const Told& told, std::size_t k) {
  const std::size_t width = state_.components.told().size();
  const bool raised = told.state(k) == Told::kRaised;
  if (told.violations != nullptr) batch_.violate(row, told.violations[k]);
  evaluator_.take_outputs(told.outputs == nullptr ? nullptr : told.outputs + k * width, row,
                          batch_);
  if (told.residuals != nullptr && told.residual_counts != nullptr && problem_.loss &&
      told.residuals[k] != nullptr && told.residual_counts[k] <= kFewResiduals) {
    batch_.local(row).residuals.assign(told.residuals[k],
                                       told.residuals[k] + told.residual_counts[k]);
  }
  const char* details = told.details != nullptr ? told.details(k, told.user) : nullptr;
  if (details != nullptr) batch_.annotation(row).details = details;
  batch_.finish(row, raised ? kNaN : state_.run.settings.sign * told.values[k]);
}

void Verification::share_readings() {
  std::size_t first = 0;
  for (int rank = 0; first < witness_of_.size(); ++rank) {
    std::vector<Reading> readings;
    for (std::size_t row = 0; rank == ranks_.rank() && row < batch_.share().count; ++row) {
      const Evaluation evaluation = batch_.evaluations()[row];
      readings.push_back({evaluation.score,
                          {evaluation.outputs, evaluation.outputs + batch_.evaluations().width},
                          batch_.evaluations().local(row).residuals,
                          batch_.annotation(row).details});
    }
    ranks_.share(rank, readings);
    for (Reading& reading : readings) {
      witnesses_[witness_of_[first++]].readings.push_back(std::move(reading));
    }
  }
}

void Verification::adopt_readings() {
  Progress& progress = state_.progress;
  const bool renews_front = progress.front && untouched_;
  std::vector<pareto::Solution> front;
  if (renews_front) front = progress.front->select();
  for (const Witness& witness : witnesses_) {
    if (!witness.known) continue;
    const Reading fresh = fresh_reading(witness, state_);
    Incumbent& best = progress.incumbent;
    if (best.best.id == kKnownId && best.x == witness.x) {
      best = {{fresh.score, kKnownId}, witness.x, fresh.outputs, fresh.details, fresh.residuals};
    }
    const Evaluation evaluation{0, EvaluationStatus::kSucceeded, fresh.score, fresh.outputs.data()};
    for (pareto::Solution& solution : front) {
      if (!progress.front || solution.x != witness.x) continue;
      solution = progress.front->solution_of(evaluation, witness.x, fresh.details);
      if (!progress.front->eligible(evaluation)) solution.objectives.clear();
    }
  }
  if (!renews_front) return;
  progress.front.emplace(problem_);
  for (pareto::Solution& solution : front) {
    if (!solution.objectives.empty()) progress.front->add(std::move(solution));
  }
}

template <class Step>
void Verification::close_round(Step step) {
  try {
    ranks_.together([&](Report&) { step(); });
    share_readings();
    open_round();
  } catch (const Error& failure) {
    failed_ = true;
    held_.clear();
    for (Witness& witness : witnesses_) witness.readings.clear();
    open_round();
    throw failure.with_note(optimizer_.fail_before_running(failure));
  }
  if (pending()) return;
  adopt_readings();
  enter_held();
}

void Verification::run(const Objective& objective) {
  while (pending()) {
    close_round([&] {
      optimizer_.check_objective(objective);
      evaluator_.take_residual_count_of(optimizer_.evaluator());
      evaluator_.evaluate(objective, state_.active(), waiting(), batch_);
    });
  }
  optimizer_.run(objective);
}

const double* Verification::ask(double* points) {
  const Rows rows = waiting();
  const std::size_t dim = problem_.axes.size();
  needs_.assign(rows.count, Need::kValue);
  if (points == nullptr) points = points_.data();
  for (std::size_t k = 0; k < rows.count; ++k) {
    std::copy_n(batch_.repaired() + rows.at[k] * dim, dim, points + k * dim);
  }
  return points;
}

std::shared_ptr<DeviceBatch> Verification::ask_on_device() {
  evaluator_.require_device_memory();
  return evaluator_.serve(state_.active(), waiting(), batch_);
}

void Verification::tell(const Told& told) {
  close_round([&] {
    const Rows rows = waiting();
    if (told.count != rows.count || (told.count != 0 && told.values == nullptr)) {
      refuse("tell needs a value for each of the ", rows.count, " points asked; got ", told.count);
    }
    for (std::size_t k = 0; k < rows.count; ++k) take(rows.at[k], told, k);
  });
}

std::string Verification::abandon(const Error& reason, const Told& /*told*/) {
  if (failed_) return {};
  try {
    close_round([&] { throw Error(reason); });
  } catch (const Error& failure) {
    return failure.note();
  }
  return {};
}

void Verification::suggest(std::size_t most, std::vector<std::int64_t>& ids,
                           std::vector<double>& points) {
  std::vector<std::size_t> rows;
  for (std::size_t row = 0; row < batch_.share().count && rows.size() < most; ++row) {
    if (!batch_.done(row) && batch_.handout(row) != Batch::kOutstanding) rows.push_back(row);
  }
  // A run that takes results from its journal would compare them with the known points at once.
  const bool overlaps = problem_.concurrency != 0 && !(untouched_ && optimizer_.setup().resumed &&
                                                       !problem_.known.values.empty());
  ids.clear();
  points.clear();
  needs_.clear();
  if (overlaps || !ranks_.alone()) {  // With ranks, it refuses the call.
    optimizer_.suggest(most - rows.size(), ids, points);
    needs_ = optimizer_.needs();
  }
  for (auto row = rows.rbegin(); row != rows.rend(); ++row) {
    const std::vector<double>& x = witnesses_[witness_of_[*row]].x;
    ids.insert(ids.begin(), -1 - static_cast<std::int64_t>(earlier_rows_ + *row));
    points.insert(points.begin(), x.begin(), x.end());
    needs_.insert(needs_.begin(), Need::kValue);
    batch_.suggest(*row);
  }
}

void Verification::observe(const std::int64_t* ids, const Told& told) {
  if (told.count != 0 && told.values == nullptr) refuse("values must not be NULL");
  const auto row_of = [&](std::int64_t id) {
    return static_cast<std::size_t>(-(id + 1)) - earlier_rows_;
  };
  for (std::size_t k = 0; k < told.count; ++k) {
    const std::size_t row = ids[k] < 0 ? row_of(ids[k]) : 0;
    const bool awaited = row < batch_.share().count && !batch_.done(row) &&
                         batch_.handout(row) != Batch::kNeverSuggested;
    if (ids[k] < 0 && (!awaited || std::count(ids, ids + k, ids[k]) != 0)) {
      refuse("trial ", ids[k], " was never suggested, or has been observed already");
    }
  }
  for (std::size_t k = 0; k < told.count; ++k) {
    if (told.state(k) == Told::kPending) continue;
    if (ids[k] < 0) {
      take(row_of(ids[k]), told, k);
    } else {
      held_.emplace_back(ids[k], told, k, state_.components.told().size(), problem_.axes.size());
    }
  }
  if (waiting().count == 0) close_round([] {});
}

void Verification::enter_held() {
  for (HeldResult& held : std::exchange(held_, {})) {
    held.give([&](const Told& told) { optimizer_.observe(&held.id, told); });
  }
}

void Verification::recall() {
  batch_.recall();
  held_.clear();
  optimizer_.recall();
}

}  // namespace pyopso
