// The adaptive method: short scouting runs, then ever longer main runs, each followed by a polish.
#include <algorithm>
#include <cmath>
#include <optional>

#include "core/adaptive/polish.hpp"
#include "core/adaptive/swarm_run.hpp"

namespace pyopso {
namespace adaptive {
namespace {

constexpr double kScoutShare = 0.1;
constexpr double kScoutSize = 20;
constexpr double kScoutLength = 20;
constexpr double kMainLength = 300;
constexpr double kSizeFactor = 0.5;
constexpr double kLastSize = 8;
constexpr double kReserve = 0.05;
constexpr double kGrowth = 2;
// A swarm that the search sizes itself holds about this many coordinates at most.
constexpr double kMostCoordinates = 0x1p20;

// The search has converged when this many runs in a row, or main runs, have ended at the record.
constexpr std::uint64_t kAgreeingRuns = 6;
constexpr std::uint64_t kAgreeingMainRuns = 3;

// An amount of both things that a limit can count.
struct Effort {
  double evaluations = 0.0, batches = 0.0;
  void archive(Archive& archive) { archive(evaluations, batches); }
};

double limit(std::uint64_t count) {
  return count == kUnlimited ? kInfinity : static_cast<double>(count);
}

class Schedule final : public Search {
 public:
  explicit Schedule(const SearchProblem& problem)
      : problem_(problem),
        frame_(Frame::free(problem)),
        dim_(std::max(1.0, static_cast<double>(frame_.size()))),
        continuous_(static_cast<double>(frame_.size() - frame_.integers.size())),
        // The first batch is not an iteration.
        horizon_{limit(problem.evaluations), limit(problem.iterations) + 1.0} {
    if (horizon_.evaluations == kInfinity && horizon_.batches == kInfinity) {
      horizon_.evaluations = 500.0 * dim_;
    }
    begin_run();
  }

  std::size_t propose() override {
    if (!polish_ && run_->converged()) end_run();
    if (polish_ && polish_->converged()) end_polish();
    rows_ = polish_ ? polish_->propose() : run_->propose();
    return rows_;
  }

  void point(std::size_t row, double* out) const override {
    polish_ ? polish_->point(row, out) : run_->point(row, out);
  }

  void accept(const Outcomes& outcomes) override {
    polish_ ? polish_->accept(outcomes) : run_->accept(outcomes);
    const auto charge = [&](Effort& effort) {
      effort.evaluations += static_cast<double>(rows_);
      effort.batches += 1.0;
    };
    charge(spent_);
    if (scouting_) charge(scouted_);
    if (spent_.batches == 1.0) first_median_ = run_->median();
  }

  [[nodiscard]] bool converged() const override {
    if (!problem_.may_converge) return false;
    if (frame_.size() == 0) return spent_.batches > 0.0;
    return agreeing_runs_ >= kAgreeingRuns || agreeing_main_runs_ >= kAgreeingMainRuns;
  }

  [[nodiscard]] Population population() const override { return run_->population(); }

  void archive(Archive& archive) override {
    bool polishing = polish_.has_value();
    archive(horizon_, spent_, scouted_, runs_, main_length_, scouting_, polish_pays_, record_,
            first_median_, reference_, agreeing_runs_, agreeing_main_runs_, *run_, polishing);
    if (archive.loading() && polishing) polish_.emplace(problem_, Vector(), Score{}, Score{}, 0);
    if (polishing) archive(*polish_);
    if (archive.loading()) rows_ = polish_ ? polish_->propose() : run_->propose();
  }

 private:
  [[nodiscard]] bool can_polish() const { return problem_.polish && continuous_ > 0.0; }

  [[nodiscard]] double share_of_horizon(const Effort& effort) const {
    return std::max(effort.evaluations / horizon_.evaluations, effort.batches / horizon_.batches);
  }

  // Differences in value that are small on the objective's own scale.
  [[nodiscard]] double resolution() const {
    const double depth = reference_ - record_.value;
    return depth > 0.0 && depth < kInfinity ? 1e-10 * depth : 0.0;
  }

  void begin_run() {
    // With no limit to plan by, or past it, the search plans for four times what it has spent.
    if (share_of_horizon(spent_) >= 1.0) {
      if (horizon_.evaluations < kInfinity) horizon_.evaluations = 4.0 * spent_.evaluations;
      if (horizon_.batches < kInfinity) horizon_.batches = 4.0 * spent_.batches;
    }
    const bool unanimous = problem_.may_converge && agreeing_runs_ == runs_;
    scouting_ =
        can_polish() && polish_pays_ && (share_of_horizon(scouted_) < kScoutShare || unanimous);
    RunPlan plan = scouting_ ? plan_scout() : plan_main_run();
    if (problem_.particles != 0) plan.first_size = plan.last_size = problem_.particles;
    if (runs_ == 0) {
      plan.first_size = std::max(plan.first_size, problem_.x0.size() / problem_.axes.size());
    }
    plan.number = runs_;
    plan.record = record_;
    plan.resolution = problem_.may_converge ? 0.01 * resolution() : 0.0;
    run_.emplace(problem_, frame_, plan);
  }

  [[nodiscard]] RunPlan plan_scout() const {
    RunPlan plan;
    plan.first_size = static_cast<std::size_t>(kScoutSize);
    plan.last_size = static_cast<std::size_t>(kLastSize);
    plan.evaluations = std::min(kScoutLength * dim_, 0.2 * horizon_.evaluations);
    plan.batches = 0.1 * horizon_.batches;
    return plan;
  }

  RunPlan plan_main_run() {
    // Leave the polish room for some steps, each a batch of slopes and a batch along the path.
    const auto usable = [&](double left, double per_step) {
      if (!can_polish() || !polish_pays_ || left == kInfinity) return left;
      return left - std::max(kReserve * left, std::min(0.3 * left, 12.0 * per_step));
    };
    RunPlan plan;
    if (main_length_ == 0.0) {
      main_length_ = kMainLength * dim_ * dim_;
      if (problem_.may_converge) main_length_ = std::min(main_length_, horizon_.evaluations / 32.0);
    }
    const auto given = static_cast<double>(problem_.particles);
    plan.evaluations =
        std::min(std::max(main_length_, 50.0 * given),
                 usable(horizon_.evaluations - spent_.evaluations, continuous_ + 5.0));
    plan.batches = usable(horizon_.batches - spent_.batches, 2.0);
    main_length_ *= kGrowth;

    double first = kSizeFactor * std::sqrt(plan.evaluations);
    double last = kLastSize;
    if (plan.batches * first < 2.0 * plan.evaluations) {
      // Iterations will run out first, and a smaller swarm would not save any.
      last = std::min(first, std::max(40.0, 0.1 * plan.batches));
      first = std::min(first, 2.0 * last);
    }
    const double most = std::max(kScoutSize, std::min(4096.0, kMostCoordinates / dim_));
    plan.first_size = static_cast<std::size_t>(clamp(first, kLastSize, most));
    plan.last_size =
        std::min(plan.first_size, static_cast<std::size_t>(clamp(last, kLastSize, most)));
    return plan;
  }

  void end_run() {
    if (std::isnan(reference_)) reference_ = run_->median().value;
    if (can_polish()) {
      polish_.emplace(problem_, run_->best_point(), run_->best(), record_, runs_);
    } else {
      conclude(run_->best());
    }
  }

  void end_polish() {
    const Score found = polish_->best();
    polish_.reset();
    conclude(found);
  }

  void conclude(Score found) {
    const double tolerance = problem_.constraint_tol;
    const double margin = 100.0 * resolution() + 1e-13 * std::fabs(found.value);
    const bool comparable = std::max(found.violation, record_.violation) <= tolerance;
    const bool same = comparable && std::fabs(found.value - record_.value) <= margin;
    const bool improved = better(found, record_, tolerance);
    if (improved) record_ = found;
    if (!same) agreeing_runs_ = 0;
    if (!same && improved) agreeing_main_runs_ = 0;
    // Runs that end on the plateau where the first one began have found nothing to agree on.
    if ((same || improved) && better(record_, first_median_, tolerance)) {
      ++agreeing_runs_;
      if (!scouting_) ++agreeing_main_runs_;
    }
    ++runs_;
    begin_run();
  }

  const SearchProblem& problem_;
  Frame frame_;
  double dim_, continuous_;

  Effort horizon_, spent_, scouted_;
  std::uint64_t runs_ = 0;
  double main_length_ = 0.0;
  bool scouting_ = false, polish_pays_ = true;
  Score record_{kNaN, kInfinity};
  // The median of the first batch, and the median value at the end of the first run.
  Score first_median_;
  double reference_ = kNaN;
  std::uint64_t agreeing_runs_ = 0, agreeing_main_runs_ = 0;
  std::optional<SwarmRun> run_;
  std::optional<Polish> polish_;

  std::size_t rows_ = 0;
};

}  // namespace
}  // namespace adaptive

std::unique_ptr<Search> make_adaptive(const SearchProblem& problem) {
  return std::make_unique<adaptive::Schedule>(problem);
}

std::uint64_t default_adaptive_budget(std::size_t dim) {
  return std::clamp<std::uint64_t>(std::uint64_t{10000} * dim, 20000, 1000000);
}

}  // namespace pyopso
