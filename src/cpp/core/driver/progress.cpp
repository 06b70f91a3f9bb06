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
    : problem_(settings.problem),
      rules_(rules),
      sign_(settings.sign),
      tolerance_(settings.problem.constraint_tol),
      noise_(settings.problem.noise) {
  incumbent.x.assign(settings.dim(), kNaN);
  if (settings.problem.several_objectives()) front.emplace(settings.problem);
}

// The incumbent is made to lose to any row of a measurement, so that it takes on the point and its
// outputs in the usual way.
void Progress::expect_measurement() {
  measured_ = result();
  incumbent.best.score = {kNaN, kInfinity};
}

// Only a measurement can show a gain under noise, or the lack of one.
void Progress::take(Estimate estimate, std::uint64_t iteration) {
  if (std::isnan(estimate.score.value)) return;
  Incumbent& point = measured_.emplace(incumbent);
  if (point.x != estimate.x) point.details.clear();
  point.best.score = estimate.score;
  point.x = std::move(estimate.x);
  point.outputs = std::move(estimate.outputs);
  estimated_ = true;
  error_ = estimate.error;
  reviewed_ = iteration;
  if (!gained(estimate.score)) return;
  gain_score_ = estimate.score;
  gain_iteration_ = iteration;
}

void Progress::mark(std::uint64_t iteration, bool counts) {
  if (provisional_) history_.pop_back();
  history_.push_back({static_cast<std::int64_t>(iteration), 0, 0.0});
  amend();
  provisional_ = !counts;
  if (!counts) return;
  review_failures();
  if (noise_) return;
  reviewed_ = iteration;
  if (front && !front->empty() ? front_gained() : gained(incumbent.best.score)) {
    gain_score_ = incumbent.best.score;
    gain_iteration_ = iteration;
  }
}

void Progress::review_failures() {
  const std::uint64_t evaluations = nfev - std::exchange(reviewed_nfev_, nfev);
  const std::uint64_t failures = nfail - std::exchange(reviewed_nfail_, nfail);
  failures_in_a_row_ = failures == evaluations ? failures_in_a_row_ + failures : 0;
}

void Progress::amend() {
  history_.back().nfev = static_cast<std::int64_t>(nfev);
  history_.back().fun = sign_ * result().best.score.value;
  if (!std::isfinite(first_value_)) first_value_ = history_.back().fun;
  if (feasible_from_ < 0) feasible_row_ = history_.size() - 1;
  if (feasible_row_ + 1 == history_.size()) {
    feasible_from_ = usable() && feasible() ? history_.back().nfev : -1;
  }
}

// Any step towards feasibility is a gain; one in value must pass the tolerances.
bool Progress::gained(Score score) const {
  Score bar = gain_score_;
  if (std::isfinite(bar.value)) bar.value -= rules_.atol + rules_.rtol * std::fabs(bar.value);
  return better(score, bar, tolerance_);
}

// A front gains by a point that beats each of those that it had at its last gain, in some
// objective.
bool Progress::front_gained() {
  if (rules_.patience == kUnlimited || !front) return true;
  const auto beats = [&](const std::vector<double>& now, const std::vector<double>& then) {
    for (std::size_t k = 0; k < std::min(now.size(), then.size()); ++k) {
      if (now[k] < then[k] - rules_.atol - rules_.rtol * std::fabs(then[k])) return true;
    }
    return false;
  };
  std::vector<std::vector<double>> members = front->objectives();
  const bool gains =
      std::any_of(members.begin(), members.end(), [&](const std::vector<double>& now) {
        return std::all_of(gain_front_.begin(), gain_front_.end(),
                           [&](const auto& then) { return beats(now, then); });
      });
  if (gains) gain_front_ = std::move(members);
  return gains;
}

std::uint64_t Progress::patience_ends() const {
  return rules_.patience == kUnlimited ? kUnlimited : gain_iteration_ + rules_.patience;
}

double Progress::violation() const {
  const Incumbent& point = result();
  if (point.outputs.size() != problem_.constraints.size()) return point.best.score.violation;
  return plain_violation(problem_, point.best.score.violation, point.outputs.data());
}

// With constraints, a constant objective asks only for a feasible point.
bool Progress::constant() const {
  return on_plateau && ending != Ending::kExhausted && problem_.constraints.empty() &&
         !met_target();
}

bool Progress::sound() const {
  if (front) return !front->empty();
  return std::isfinite(result().best.score.value) && feasible() && !constant();
}

bool Progress::success() const {
  return !breakdown && sound() && (std::isnan(rules_.target) || met_target());
}

std::string Progress::message(Status status) const {
  std::string text = verdict(status);
  if (saw_noise) {
    text +=
        " The objective gave different values at one point, so `fun` is probably a lucky reading; "
        "noise=True allows for that.";
  }
  if (forfeited != 0) {
    text +=
        join(" ", forfeited, " evaluations in the journal could not be used and are not counted:",
             " it does not hold their points, and this run took another path.");
  }
  if (!first_error || breakdown) return text;
  return join(text, " ", nfail, " of ", nfev, " evaluations failed",
              first_error->empty() ? "." : "; the first error was: ", *first_error);
}

std::string Progress::verdict(Status status) const {
  std::string text = reason(status);
  if (ending == Ending::kExhausted && status == Status::kConverged) {
    text = "The search converged: every point has been evaluated";
    text += saw_noise    ? "."
            : nfail == 0 ? ", so the answer is exact if the objective always gives the same value."
                         : ", so the answer is exact among those that gave a value.";
  } else if (ending != Ending::kNone && status == Status::kFailed && !sound()) {
    text = ending == Ending::kExhausted ? "Every point has been evaluated."
                                        : "The search came to an end.";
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
  if (std::isinf(result().best.score.value))
    return text + " The best value is infinite, so the objective is unbounded or fails there.";
  if (constant())
    return text +
           " Every evaluation that succeeded gave the same value, so no point is better than "
           "another.";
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
    if (serializer.format() < 3) estimated_ = !std::isnan(error_);
    if (serializer.format() >= 3) serializer(estimated_);
  });
  for (const HistoryRow& row : history_) {
    if (serializer.loading() && !std::isfinite(first_value_)) first_value_ = row.fun;
  }
  serializer.optional_section("first_value", true, [&] { serializer(first_value_); });
  serializer.optional_section("gain_front", !gain_front_.empty(), [&] { serializer(gain_front_); });
  serializer.optional_section("first_error", first_error.has_value(), [&] {
    serializer(first_error ? *first_error : first_error.emplace());
  });
}

}  // namespace pyopso
