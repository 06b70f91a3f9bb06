#include "core/driver/progress.hpp"

#include <cmath>

#include "core/problem/violation.hpp"

namespace pyopso {
namespace {

const char* reason(Status status) {
  switch (status) {
    case Status::kRunning:
      return "The run has not finished.";
    case Status::kConverged:
      return "The search converged.";
    case Status::kTarget:
      return "The target was reached.";
    case Status::kMaxiter:
      return "The iteration limit (maxiter) was reached.";
    case Status::kMaxfev:
      return "The evaluation limit (maxfev) was reached.";
    case Status::kMaxtime:
      return "The time limit (maxtime) was reached.";
    case Status::kPatience:
      return "The best value gained too little for `patience` iterations.";
    case Status::kCallback:
      return "The callback stopped the run.";
    case Status::kInterrupted:
      return "The run was interrupted.";
    case Status::kFailed:
      break;
  }
  return "An error ended the run.";
}

}  // namespace

Progress::Progress(const Settings& settings, const StopRules& rules)
    : incumbent{{}, std::vector<double>(settings.dim(), kNaN), {}, {}},
      problem_(settings.problem),
      rules_(rules),
      sign_(settings.sign),
      tolerance_(settings.problem.constraint_tol),
      noise_(settings.problem.noise) {
  if (settings.problem.several_objectives()) front.emplace(settings.problem);
}

// The incumbent is made to lose to any row of a measurement, so that it takes on the point and its
// outputs in the usual way.
void Progress::follow(const NoiseReport& report) {
  if (report.estimate && !std::isnan(report.estimate->score.value)) {
    measured_ = incumbent;
    measured_->best.score = report.estimate->score;
    error_ = report.estimate->error;
  }
  if (!report.measures_next) return;
  if (!measured_) measured_ = incumbent;
  incumbent.best.score = {kNaN, kInfinity};
}

void Progress::mark(std::uint64_t iteration, bool counts) {
  if (provisional_) history_.pop_back();
  history_.push_back({static_cast<std::int64_t>(iteration), 0, 0.0});
  amend();
  provisional_ = !counts;
  if (!counts) return;
  reviewed_ = iteration;
  const std::uint64_t evaluations = nfev - std::exchange(reviewed_nfev_, nfev);
  const std::uint64_t failures = nfail - std::exchange(reviewed_nfail_, nfail);
  failures_in_a_row_ = failures == evaluations ? failures_in_a_row_ + failures : 0;
  if (gained()) {
    gain_score_ = incumbent.best.score;
    gain_iteration_ = iteration;
  }
}

void Progress::amend() {
  history_.back().nfev = static_cast<std::int64_t>(nfev);
  history_.back().fun = sign_ * result().best.score.value;
  if (feasible_from_ < 0) feasible_row_ = history_.size() - 1;
  if (feasible_row_ + 1 == history_.size()) {
    feasible_from_ = usable() && feasible() ? history_.back().nfev : -1;
  }
}

// Any step towards feasibility is a gain; one in value must pass the tolerances.
bool Progress::gained() const {
  Score bar = gain_score_;
  if (std::isfinite(bar.value)) bar.value -= rules_.atol + rules_.rtol * std::fabs(bar.value);
  return better(incumbent.best.score, bar, tolerance_);
}

std::uint64_t Progress::patience_ends() const {
  return rules_.patience == kUnlimited ? kUnlimited : gain_iteration_ + rules_.patience;
}

double Progress::violation() const {
  const Incumbent& point = result();
  if (point.outputs.size() != problem_.constraints.size()) return point.best.score.violation;
  return plain_violation(problem_, point.best.score.violation, point.outputs.data());
}

bool Progress::success() const {
  if (front) return !breakdown && !front->empty();
  return !breakdown && usable() && feasible() && (std::isnan(rules_.target) || met_target());
}

std::string Progress::message(Status status, bool exhausted) const {
  std::string text = reason(status);
  if (exhausted && status == Status::kConverged) {
    text = "The search converged: every point has been evaluated";
    text += !usable() || !feasible() ? "."
            : nfail == 0             ? ", so the answer is exact."
                                     : ", so the answer is exact among those that gave a value.";
  }
  if (breakdown) {
    return join("The run stopped early: ", failures_in_a_row_,
                " evaluations in a row failed, and then ",
                "so did the best point, which had worked before.", breakdown->empty() ? "" : " ",
                *breakdown);
  }
  if (incumbent.best.id == kNobody) return text + " No point has been evaluated.";
  if (shut_out()) {
    return join(status == Status::kFailed ? "" : text + " ", "No feasible point was found in ",
                reused, " tries, so keep_feasible let none be evaluated: the least constraint ",
                "violation is ", violation(), ".");
  }
  if (std::isnan(result().best.score.value)) {
    return text + " No usable value was seen: every evaluation failed or gave NaN.";
  }
  if (front && success()) return text;
  if (front && (feasible() || result().best.score.violation == kInfinity)) {
    return text + " No feasible point had a finite value for every objective.";
  }
  if (!feasible()) {
    return join(text, " No feasible point was found: the least constraint violation is ",
                violation(), ".");
  }
  if (!usable()) return text + " No usable value was seen: the best is infinite.";
  if (noise_ && std::isnan(error_))
    text += " No point was measured yet, so `fun` is a lucky reading.";
  return success() ? text : text + " The target was not reached.";
}

void Progress::serialize(Serializer& serializer) {
  const std::size_t dim = incumbent.x.size();
  serializer(incumbent.best, incumbent.x, nfev, nfail, history_, provisional_, gain_score_,
             gain_iteration_, reviewed_);
  Serializer::require(incumbent.x.size() == dim, "best point");
  Serializer::require(!history_.empty() || (nfev == 0 && !provisional_), "history");
  if (serializer.loading()) {  // The most that can be told if the next section is absent.
    reviewed_nfev_ = nfev;
    reviewed_nfail_ = nfail;
    if (!history_.empty() && usable() && feasible()) feasible_from_ = history_.front().nfev;
  }
  serializer.optional_section("more", true, [&] {
    serializer(incumbent.outputs, incumbent.details, reused, reviewed_nfev_, reviewed_nfail_,
               failures_in_a_row_, feasible_from_, feasible_row_);
  });
  serializer.optional_section("derivatives", njev != 0 || !incumbent.residuals.empty(),
                              [&] { serializer(njev, incumbent.residuals); });
  serializer.optional_section("measured", measured_.has_value(), [&] {
    Incumbent& point = measured_ ? *measured_ : measured_.emplace();
    serializer(point.best, point.x, point.outputs, point.details, error_);
    Serializer::require(point.x.size() == dim, "best point");
  });
}

}  // namespace pyopso
