#include "core/driver/evaluating/intake.hpp"

namespace pyopso {
namespace {

const double* entry(const double* const* pointers, std::size_t k) {
  return pointers != nullptr ? pointers[k] : nullptr;
}

}  // namespace

void Intake::attach(Evaluator& evaluator) {
  evaluator_ = &evaluator;
  evaluator.reports_all = recorded_ || state_.window != nullptr;
  if (!evaluator.reports_all && !journal_.enabled()) return;
  evaluator.on_finished = [this](Rows rows) {
    finished(rows,
             !(std::as_const(state_.batch).annotation(rows.at[0]).seconds < kWorthJournaling));
  };
}

// The journal of an asynchronous run must hold every result, to give their order.
void Intake::finished(Rows rows, bool slow) {
  if (state_.window == nullptr || !state_.window->by_arrival()) {
    if (slow) journal_.append(rows);
    return;
  }
  const std::lock_guard<std::mutex> turn(lock_);
  for (std::size_t k = 0; k < rows.count; ++k) state_.window->arrive(rows.at[k]);
  journal_.append(rows);
}

void Intake::check_local(std::size_t row, const Told& told, std::size_t k) const {
  if (told.state(k) != Told::kReturned || !std::isfinite(told.values[k])) return;
  const Need need = state_.batch.need(row);
  if (state_.run.settings.problem.loss) {
    if (told.residual_counts == nullptr ||
        (need != Need::kValue && entry(told.residuals, k) == nullptr)) {
      refuse(about(Option::kLoss), "this run is a fit, so its residuals must be told too");
    }
    evaluator_->require_residual_count(told.residual_counts[k]);
  }
  if (need == Need::kDerivatives && entry(told.jacobians, k) == nullptr) {
    refuse(about(Option::kJac), "this run has jac, so its derivatives must be told too");
  }
}

void Intake::check(const std::uint32_t* rows, const Told& told) const {
  const Method& method = *state_.run.settings.method;
  if (told.count != 0 && told.values == nullptr) refuse("values must not be NULL");
  if (told.violations != nullptr && !method.can(Ability::kConstraints)) {
    refuse("violations do not apply to method '", method.name, "'; use ",
           methods_that_can(Ability::kConstraints));
  }
  for (std::size_t k = 0; state_.run.settings.problem.differentiable() && k < told.count; ++k) {
    if (!state_.batch.done(rows[k])) check_local(rows[k], told, k);
  }
  const Components& components = state_.components;
  if (components.told().empty()) return;
  if (told.outputs != nullptr && !components.sized()) {
    refuse(Subject{"output_bounds"}, "the sizes of the outputs must be given before their values");
  }
  for (std::size_t k = 0; told.outputs == nullptr && k < told.count; ++k) {
    if (told.state(k) != Told::kReturned || std::isnan(told.values[k])) continue;
    refuse(Subject{"output_bounds"},
           "this run has bounded outputs, which must be told with each value");
  }
}

void Intake::annotate(std::size_t row, const Told& told, std::size_t k, bool with_details) {
  state_.batch.annotate();
  Annotation& annotation = state_.batch.annotation(row);
  annotation.raised = told.state(k) == Told::kRaised;
  if (told.seconds != nullptr) annotation.seconds = told.seconds[k];
  if (told.started != nullptr) annotation.started = told.started[k];
  if (told.workers != nullptr) annotation.worker = told.workers[k];
  const char* details =
      with_details && told.details != nullptr ? told.details(k, told.user) : nullptr;
  if (details != nullptr) annotation.details = details;
}

void Intake::take(const std::uint32_t* rows, const Told& told, double seconds) {
  Batch& batch = state_.batch;
  const Settings& settings = state_.run.settings;
  const std::size_t width = state_.components.told().size();
  const bool watched = journal_.enabled() || state_.window != nullptr;
  bool slow = false;
  for (std::size_t k = 0; journal_.enabled() && !slow && k < told.count; ++k) {
    const bool timed = told.seconds != nullptr && !std::isnan(told.seconds[k]);
    slow =
        told.state(k) != Told::kPending && (timed ? told.seconds[k] : seconds) >= kWorthJournaling;
  }
  // Details may be dear to make, so most runs take them only for a new incumbent.
  const bool keeps_all = recorded_ || slow || state_.window != nullptr || state_.rechecking;
  ScoredId best;
  taken_.clear();
  for (std::size_t k = 0; k < told.count; ++k) {
    const std::uint32_t row = rows[k];
    if (told.state(k) == Told::kPending || batch.done(row)) continue;
    const bool raised = told.state(k) == Told::kRaised;
    if (told.violations != nullptr) batch.violate(row, told.violations[k]);
    if (width != 0) {
      evaluator_->take_outputs(told.outputs == nullptr ? nullptr : told.outputs + k * width, row,
                               batch);
    }
    if (settings.problem.differentiable() && !raised && std::isfinite(told.values[k])) {
      evaluator_->take_local(entry(told.residuals, k), entry(told.jacobians, k), row, batch);
    }
    batch.finish(row, settings.sign * (raised ? kNaN : told.values[k]));
    const std::optional<pareto::Front>& front = state_.progress.front;
    if (keeps_all || (raised && !state_.progress.first_error) ||
        (front && told.details != nullptr && front->wants(batch.evaluations()[row]))) {
      annotate(row, told, k, true);
    } else if (told.details != nullptr) {
      const ScoredId scored{batch.evaluations()[row].score, row};
      if (precedes(scored, {best.score, best.id == kNobody ? kNobody : rows[best.id]},
                   settings.problem.constraint_tol)) {
        best = {scored.score, k};
      }
    }
    if (watched) taken_.push_back(row);
  }
  if (best.id != kNobody &&
      !better(state_.progress.incumbent.best.score, best.score, settings.problem.constraint_tol)) {
    annotate(rows[best.id], told, best.id, true);
  }
  if (watched) finished({taken_.data(), taken_.size()}, slow);
}

void Intake::answer_rows(std::size_t count) {
  Batch& batch = state_.batch;
  const KnownPoints& known = state_.run.settings.problem.known;
  const std::vector<Limits>& limits = state_.components.limits();
  std::vector<double> point(state_.run.settings.dim());
  for (std::size_t row = 0; row < count; ++row) {
    if (journal_.has_answers()) journal_.answer(row);
    if (batch.done(row) || known_.empty() || state_.rechecking) continue;
    if (batch.need(row) != Need::kValue) continue;
    state_.points(row, 1, point.data());
    const std::uint64_t k = known_.find(point.data());
    if (k == kNobody) continue;
    for (std::size_t column = 0; column < limits.size(); ++column) {
      batch.set_output(row, column, known.outputs[k * limits.size() + column], limits[column]);
    }
    batch.violate(row, known.violations[k]);
    batch.reuse(row, known.values[k]);
    synchronizer_.count_reused();
  }
  synchronizer_.stale = true;
}

bool Intake::answer_trials() {
  TrialWindow& window = *state_.window;
  while (journal_.has_answers()) {
    if (!window.by_arrival()) {
      bool any = false;
      for (const auto& entry : window.outstanding()) any = journal_.answer(entry.second) || any;
      return any;
    }
    const std::uint64_t id = journal_.oldest();
    const auto found = window.outstanding().find(id);
    if (window.elastic() && id >= window.next_id()) break;  // It may yet be wanted.
    if (found == window.outstanding().end()) {
      journal_.forget(id);
    } else if (journal_.answer(found->second)) {
      window.arrive(found->second);
      return true;
    }
  }
  return false;
}

}  // namespace pyopso
