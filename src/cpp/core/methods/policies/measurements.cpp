// Under noise the best reading is only the luckiest. So at ever longer intervals:
//
// 1. The candidates of the other policies race, each evaluated many times.
// 2. The winner is evaluated afresh. Those readings had no part in choosing it, so their mean is
//    not lucky.
#include "core/methods/policies/policies.hpp"
#include "core/problem/violation.hpp"

namespace pyopso::search {
namespace {

constexpr double kUsualCandidates = 4;

// Evaluates each of some points equally often.
class Repeats final : public Solver {
 public:
  Repeats(const SearchProblem& problem, const Vector& points, std::size_t times)
      : problem_(problem), dim_(problem.axes.size()), points_(points), times_(times) {}

  std::size_t propose() override { return points_.size() / dim_ * times_; }
  void point(std::size_t row, double* out) const override {
    std::copy_n(&points_[row / times_ * dim_], dim_, out);
  }
  // A later point wins only by a lead that the noise does not explain.
  void accept(const Evaluations& evaluations) override {
    winner_ = estimate(evaluations, 0);
    for (std::size_t first = times_; first < propose(); first += times_) {
      Estimate rival = estimate(evaluations, first);
      const double doubt = kClearLead * root(square(winner_.error) + square(rival.error));
      Score handicapped = rival.score;
      if (std::isfinite(doubt)) handicapped.value += doubt;
      if (better(handicapped, winner_.score, problem_.constraint_tol)) winner_ = std::move(rival);
    }
  }
  [[nodiscard]] bool converged() const override { return !winner_.x.empty(); }
  void serialize(Serializer& /*serializer*/) override {}
  [[nodiscard]] const Estimate& winner() const { return winner_; }

 private:
  // Failed evaluations are left out. The updates of Welford, "Note on a method for calculating
  // corrected sums of squares and products", are exact where the values agree.
  [[nodiscard]] Estimate estimate(const Evaluations& evaluations, std::size_t first) const {
    Estimate mean{{0.0, 0.0}, kNaN, Vector(dim_), Vector(evaluations.width)};
    point(first, mean.x.data());
    if (evaluations.points != nullptr)
      std::copy_n(evaluations.points + first * dim_, dim_, mean.x.data());
    double used = 0.0, squares = 0.0;
    for (std::size_t row = first; row < first + times_; ++row) {
      const auto [id, status, score, outputs] = evaluations[row];
      if (status == EvaluationStatus::kFailed) continue;
      if (std::isinf(score.value) || std::isinf(score.violation))
        return {score, kNaN, mean.x, {outputs, outputs + evaluations.width}};
      used += 1.0;
      const double offset = score.value - mean.score.value;
      mean.score.value += offset / used;
      squares += offset * (score.value - mean.score.value);
      for (std::size_t j = 0; j < evaluations.width; ++j) {
        if (outputs[j] != mean.outputs[j]) mean.outputs[j] += (outputs[j] - mean.outputs[j]) / used;
      }
      // What the components do not show is a violation that the caller told.
      const double told =
          score.violation > weighted_violation(problem_, outputs) ? score.violation : 0.0;
      mean.score.violation += (told - mean.score.violation) / used;
    }
    mean.score.violation =
        std::max(mean.score.violation, weighted_violation(problem_, mean.outputs.data()));
    if (used == 0.0) mean.score = {kNaN, kInfinity};
    mean.error = root(squares / (used * (used - 1.0)));
    return mean;
  }

  const SearchProblem& problem_;
  std::size_t dim_;
  const Vector& points_;
  std::size_t times_;
  Estimate winner_;
};

class Measurements final : public Policy {
 public:
  Measurements(Ledger& ledger, const Account& account, const Scheduler& scheduler)
      : Policy(ledger, account), scheduler_(scheduler) {}

  [[nodiscard]] double weight() const override { return 0.0; }
  [[nodiscard]] bool urgent() const override { return step_ != Step::kSearch || race_is_due(); }
  // The others wait for the winner among x0, and leave the last evaluations to the measurement.
  [[nodiscard]] bool holds_back() const override {
    return step_ != Step::kSearch &&
           (!affords(ledger_.stride) || (ledger_.measured.empty() && !problem_.x0.empty()));
  }

  std::optional<Plan> plan() override {
    if (!account_.open.empty() || !urgent()) return std::nullopt;
    Plan plan;
    if (step_ == Step::kSearch) {
      plan.start = ledger_.starts_taken || problem_.x0.empty() ? candidates() : problem_.x0;
      ledger_.starts_taken = true;
      const std::size_t count = plan.start.size() / problem_.axes.size();
      step_ = count > 1 ? Step::kRace : Step::kMeasure;
      if (step_ == Step::kMeasure) ledger_.measured = plan.start;
      plan.run.first_size = std::max<std::size_t>(1, race_rows() / count);
    }
    if (step_ == Step::kMeasure) {
      plan.start = ledger_.measured;
      plan.measures = true;
      // The last measurement takes all that is left.
      const double rows = affords(measurement_rows() + 2 * ledger_.stride)
                              ? static_cast<double>(measurement_rows())
                              : ledger_.budget.left();
      plan.run.first_size = static_cast<std::size_t>(clamp(rows, 1.0, double{kMostMembers}));
    }
    return plan;
  }
  std::unique_ptr<Solver> make(const Job& job) override {
    return std::make_unique<Repeats>(problem_, job.plan().start, job.plan().run.first_size);
  }
  void review(const Job& job, const Review& /*review*/) override {
    const auto* repeats = dynamic_cast<const Repeats*>(&job.solver());
    if (repeats == nullptr || !repeats->converged()) return;
    ledger_.measured = repeats->winner().x;
    step_ = job.plan().measures ? Step::kSearch : Step::kMeasure;
    if (!job.plan().measures) return;
    ledger_.estimate = repeats->winner();
    ++ledger_.measurements;
    // A short last stage would have little to average over.
    const double spent = ledger_.budget.spent();
    stage_end_ = kStageGrowth * spent;
    if (ledger_.budget.left() < 1.5 * (stage_end_ - spent)) stage_end_ = ledger_.budget.horizon();
  }
  [[nodiscard]] Ending ending() const override {
    return agreed_if(ledger_.free.size() == 0 && ledger_.measurements != 0);
  }
  void serialize(Serializer& serializer) override {
    serializer(step_, stage_end_);
    Serializer::require(
        step_ < Step::kMeasure || (step_ == Step::kMeasure && !ledger_.measured.empty()), "stage");
  }

 private:
  enum class Step : std::uint8_t { kSearch, kRace, kMeasure };

  [[nodiscard]] std::size_t share_of_spent(double share, double least) const {
    // A small budget cannot spare the least number.
    least = std::min(least, std::max(1.0, 5.0 * share * ledger_.budget.horizon()));
    return static_cast<std::size_t>(
        clamp(share * ledger_.budget.spent(), least, kMostMeasurements));
  }
  [[nodiscard]] std::size_t race_rows() const {
    return share_of_spent(kRaceShare, kLeastRepeats * kUsualCandidates);
  }
  [[nodiscard]] std::size_t measurement_rows() const {
    return std::max<std::size_t>(2, share_of_spent(kMeasureShare, kLeastMeasurements));
  }
  // Whether a race and a measurement can still follow so many rows.
  [[nodiscard]] bool affords(std::size_t rows) const {
    // Without constraints, the models have one candidate.
    const double race =
        problem_.constraints.empty() && ledger_.measurements == 0 && models_open(ledger_)
            ? 0.0
            : std::max(kUsualCandidates + 1.0, static_cast<double>(race_rows()));
    return ledger_.budget.left() >= static_cast<double>(rows + measurement_rows()) + race;
  }
  [[nodiscard]] bool race_is_due() const {
    // The models average the noise out by themselves, so they need only the last measurement.
    if (models_open(ledger_) && (!ledger_.starts_taken || !ledger_.budget.open_ended()))
      return !affords(ledger_.stride);
    if (!ledger_.starts_taken && !problem_.x0.empty()) return true;
    if (problem_.keeps_feasible && !ledger_.has_best() && ledger_.free.size() != 0) return false;
    const auto stride = static_cast<double>(std::max(ledger_.stride, ledger_.slots));
    return ledger_.budget.spent() >= std::max(stage_end_, kFirstStage * std::max(stride, 1.0)) ||
           !affords(ledger_.stride) || ledger_.free.size() == 0;
  }

  // In the order in which they are trusted.
  [[nodiscard]] Vector candidates() const {
    Candidates all = scheduler_.candidates();
    all.trust(ledger_.measured);
    if (problem_.keeps_feasible || all.trusted.empty()) all.doubt(ledger_.best.x);
    Vector points = std::move(all.trusted);
    points.insert(points.end(), all.doubted.begin(), all.doubted.end());
    if (!points.empty()) return points;
    points.resize(problem_.axes.size());
    Draws draws(step_key(problem_.seed, Purpose::kAdaptive, kNobody));
    ledger_.domain.draw_point(draws, points.data());
    return points;
  }

  const Scheduler& scheduler_;
  Step step_ = Step::kSearch;
  // The count of evaluations at which the next race is due.
  double stage_end_ = 0.0;
};

}  // namespace

PolicyPointer measurements(Ledger& ledger, const Account& account, const Scheduler& scheduler) {
  return std::make_unique<Measurements>(ledger, account, scheduler);
}

}  // namespace pyopso::search
