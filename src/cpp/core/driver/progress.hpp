// What a run has achieved: its best point, its counts and its history.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "core/base/serializer.hpp"
#include "core/config/settings.hpp"
#include "core/methods/strategy.hpp"

namespace pyopso {

// Numbered as pyopso_status is.
enum class Status : std::uint8_t {
  kRunning,
  kConverged,
  kTarget,
  kMaxiter,
  kMaxfev,
  kMaxtime,
  kPatience,
  kCallback,
  kInterrupted,
  kFailed
};

// Laid out as pyopso_history_row is. `fun` has the user's sign.
struct HistoryRow {
  std::int64_t nit, nfev;
  double fun;

  void serialize(Serializer& serializer) { serializer(nit, nfev, fun); }
};

class Progress : public Tally {
 public:
  Progress(const Settings& settings, const StopRules& rules);

  // What the search knows, as of `RunState::judge`.
  Ending ending = Ending::kNone;
  bool on_plateau = false, saw_noise = false;
  // That of the first evaluation which raised one.
  std::optional<std::string> first_error;
  // Records of the journal whose points the run has not proposed again. It is not saved.
  std::uint64_t forfeited = 0;
  // Set once the best point has failed too, with the error that it gave.
  std::optional<std::string> breakdown;

  // What the run reports: the incumbent, or under option "noise" the last point that was measured.
  [[nodiscard]] const Incumbent& result() const {
    const bool stands = measured_ && (estimated_ || !better(incumbent.best.score,
                                                            measured_->best.score, tolerance_));
    return stands ? *measured_ : incumbent;
  }
  // The standard error of its value, or NaN.
  [[nodiscard]] double error() const { return error_; }
  // These come before the rows of a measurement are counted, and after its last.
  void expect_measurement();
  void take(Estimate estimate, std::uint64_t iteration);

  [[nodiscard]] const std::vector<HistoryRow>& history() const { return history_; }
  [[nodiscard]] std::uint64_t nit() const {
    return history_.empty() ? 0 : static_cast<std::uint64_t>(history_.back().nit);
  }
  // Brings the history up to date during or after an iteration. Unless the iteration `counts`, the
  // row lasts only until the next call and the patience rule does not see it, so that a run's
  // history does not depend on where it was paused.
  void mark(std::uint64_t iteration, bool counts);
  // Brings `failures_in_a_row` up to date. An iteration that counts does that too.
  void review_failures();
  // Credits evaluations to the last iteration.
  void amend();

  [[nodiscard]] bool usable() const { return result().best.score.value < kInfinity; }
  [[nodiscard]] bool feasible() const { return result().best.score.violation <= tolerance_; }
  // That of the result, as users see it.
  [[nodiscard]] double violation() const;
  // Whether keep_feasible has let no point through yet.
  [[nodiscard]] bool shut_out() const { return problem_.keeps_feasible && nfev == 0 && !usable(); }
  [[nodiscard]] bool met_target() const {
    return (!noise_ || !std::isnan(error_)) &&
           reaches(result().best.score, rules_.target, tolerance_);
  }
  // The first iteration at whose end the patience can run out.
  [[nodiscard]] std::uint64_t patience_ends() const;
  [[nodiscard]] bool out_of_patience() const { return reviewed_ >= patience_ends(); }
  // The first finite value that was the best, which shows the size of the objective. Else NaN.
  [[nodiscard]] double first_value() const { return first_value_; }
  // The evaluations in the iterations since the last one in which any succeeded.
  [[nodiscard]] std::uint64_t failures_in_a_row() const { return failures_in_a_row_; }
  // The nfev of the first row of the history whose best point is feasible, or -1.
  [[nodiscard]] std::int64_t feasible_from() const { return feasible_from_; }
  // Whether the result is worth anything, whatever the target.
  [[nodiscard]] bool sound() const;
  [[nodiscard]] bool success() const;
  [[nodiscard]] std::string message(Status status) const;

  void serialize(Serializer& serializer);

 private:
  [[nodiscard]] bool gained(Score score) const;
  bool front_gained();
  [[nodiscard]] bool constant() const;
  [[nodiscard]] std::string verdict(Status status) const;

  const SearchProblem& problem_;
  const StopRules& rules_;
  double sign_, tolerance_;
  bool noise_;
  std::optional<Incumbent> measured_;
  // Whether that is an estimate, and not just the best point before the first measurement.
  bool estimated_ = false;
  double error_ = kNaN;
  std::vector<HistoryRow> history_;
  bool provisional_ = false;
  double first_value_ = kNaN;
  // The score and the iteration of the last gain, and the last iteration that counted.
  Score gain_score_;
  std::vector<std::vector<double>> gain_front_;
  std::uint64_t gain_iteration_ = 0, reviewed_ = 0;
  // As of the last iteration that counted.
  std::uint64_t reviewed_nfev_ = 0, reviewed_nfail_ = 0, failures_in_a_row_ = 0;
  std::int64_t feasible_from_ = -1;
  std::size_t feasible_row_ = 0;
};

}  // namespace pyopso
