// Covariance runs for an objective that is random, which average the noise out over their
// population. That doubles when noise hides all progress, as in Hellwig and Beyer, "Evolution under
// strong noise: a self-adaptive evolution strategy can reach the lower performance bound - the
// pcCMSA-ES".
#include "core/methods/policies/policies.hpp"
#include "core/methods/population/covariance_run.hpp"
#include "core/problem/violation.hpp"

namespace pyopso::search {
namespace {

// How far inside a limit the mean of a batch should lie, in its standard deviations, and the share
// of the way there that one batch goes.
constexpr double kMeanInside = 0.4;
constexpr double kMarginRate = 0.2;

std::size_t fitting_size(const Ledger& ledger, double size) {
  if (ledger.problem.particles != 0) return ledger.problem.particles;
  const auto whole = static_cast<double>(ledger.problem.axes.size());
  return static_cast<std::size_t>(
      std::min(size, clamp(kMostCoordinates / whole, 8.0, double{kMostMembers})));
}

std::size_t enlarged(const Ledger& ledger, std::size_t size) {
  const double most = ledger.budget.left() / 20.0;
  return std::max(size,
                  fitting_size(ledger, std::min(kNoisyGrowth * static_cast<double>(size), most)));
}

class AveragedRun final : public Solver {
 public:
  AveragedRun(Ledger& ledger, const Plan& plan)
      : ledger_(ledger),
        run_(ledger.problem, ledger.free, plan.run,
             plan.start.empty() ? Vector{} : ledger.free.coordinates_of(plan.start.data()),
             plan.spread),
        measurements_(ledger.measurements) {}

  std::size_t propose() override { return run_.propose(); }
  void point(std::size_t row, double* out) const override { run_.point(row, out); }
  void accept(const Evaluations& evaluations) override {
    leader_ = {};
    Vector x(ledger_.problem.axes.size());
    for (std::size_t row = 0; row < size(); ++row) {
      if (!leader_.loses_to(evaluations[row].score, ledger_.problem.constraint_tol)) continue;
      point(row, x.data());
      leader_ = {evaluations[row].score, x};
    }
    run_.accept(cautious(evaluations));
    average();
    if (run_.converged() && run_.stagnant() && enlargements_++ < kNoisyEnlargements) {
      run_.enlarge(enlarged(ledger_, size()));
      ledger_.stride = size();
      averaged_ = 0;
    }
  }
  [[nodiscard]] bool converged() const override { return run_.converged(); }
  [[nodiscard]] std::uint64_t first_particle() const override { return 0; }
  [[nodiscard]] Population population() const override { return run_.population(); }
  [[nodiscard]] Score median() const override { return run_.median(); }
  void serialize(Serializer& serializer) override {
    serializer(measurements_, enlargements_, averaged_, average_, leader_, margins_, run_);
    Serializer::require(average_.size() == (leader_.x.empty() ? 0 : ledger_.free.size()) &&
                            (averaged_ == 0 || !average_.empty()) &&
                            (leader_.x.empty() || ledger_.free.admits(leader_.x)) &&
                            std::isfinite(dot(average_, Vector(average_.size()))),
                        "average");
  }

  [[nodiscard]] std::size_t size() const { return static_cast<const Run&>(run_).size(); }
  [[nodiscard]] Vector average_point() const {
    Vector x(average_.empty() ? 0 : ledger_.problem.axes.size());
    if (!x.empty()) ledger_.free.expand(average_.data(), x.data());
    return x;
  }
  [[nodiscard]] Vector centre() const { return run_.centre(); }
  void nominate(Candidates& candidates) const {
    candidates.trust(average_point());
    candidates.trust(run_.centre());
    candidates.doubt(leader_.x);
  }

 private:
  // The readings that meet a limit are the lucky ones, so a run that ranks by them settles beyond
  // it. So each limit is tightened, by degrees, until the mean of a batch lies a little inside.
  Evaluations cautious(Evaluations evaluations) {
    const std::size_t width = evaluations.width;
    const SearchProblem& problem = ledger_.problem;
    if (width == 0) return evaluations;
    margins_.resize(width, 0.0);
    outputs_.assign(evaluations.outputs, evaluations.outputs + size() * width);
    for (std::size_t j = 0; j < width; ++j) {
      double count = 0.0, mean = 0.0, squares = 0.0;
      for (std::size_t at = j; at < outputs_.size(); at += width) {
        if (!std::isfinite(outputs_[at])) continue;
        const double offset = outputs_[at] - mean;
        mean += offset / (count += 1.0);
        squares += offset * (outputs_[at] - mean);
      }
      const Limits& limits = problem.constraints[j];
      const double spread = root(squares / count);
      const double side = mean - limits.low < limits.high - mean ? -1.0 : 1.0;
      const double beyond = side * (mean - (side < 0.0 ? limits.low : limits.high));
      if (!std::isfinite(spread + beyond) || problem.traits[j].kept) continue;
      double& margin = margins_[j];
      margin = clamp(margin + kMarginRate * (beyond + kMeanInside * spread), 0.0,
                     std::min(2.0 * spread, 0.25 * (limits.high - limits.low)));
      for (std::size_t at = j; at < outputs_.size(); at += width) outputs_[at] += side * margin;
    }
    violations_.assign(evaluations.violations, evaluations.violations + size());
    for (std::size_t row = 0; row < size(); ++row)
      violations_[row] =
          std::max(violations_[row], weighted_violation(problem, &outputs_[row * width]));
    evaluations.outputs = outputs_.data();
    evaluations.violations = violations_.data();
    return evaluations;
  }

  // The mean of the run's centres since the last measurement scatters less than any one of them
  // (Polyak and Juditsky, "Acceleration of stochastic approximation by averaging"). Later ones
  // weigh more.
  void average() {
    if (std::exchange(measurements_, ledger_.measurements) != measurements_) averaged_ = 0;
    const Vector centre = ledger_.free.coordinates_of(run_.centre().data());
    if (averaged_++ == 0) average_ = centre;
    const double weight = 2.0 / static_cast<double>(averaged_ + 1);
    for (std::size_t k = 0; k < centre.size(); ++k)
      average_[k] += weight * (centre[k] - average_[k]);
  }

  Ledger& ledger_;
  CovarianceRun run_;
  std::uint64_t measurements_, enlargements_ = 0, averaged_ = 0;
  // Coordinates.
  Vector average_;
  // Of the last batch.
  ScoredPoint leader_;
  // By how much each component's limit is tightened, and the last batch as that makes it.
  Vector margins_, outputs_, violations_;
};

class AveragedRuns final : public Policy {
 public:
  AveragedRuns(Ledger& ledger, const Account& account) : Policy(ledger, account) {
    const double usual = 4.0 + 3.0 * logarithm(ledger.dim());
    const double generation = ledger.budget.horizon() / (kNoisyGenerations * root(ledger.dim()));
    size_ = fitting_size(ledger, clamp(generation, usual, 20.0 * usual));
    if (ledger.stride == 0) ledger.stride = size_;
  }

  [[nodiscard]] double weight() const override { return 1.0; }
  std::optional<Plan> plan() override {
    if (!account_.waiting.empty()) return std::nullopt;
    // While one run waits for its batch, a second fills the slots.
    size_ = std::max(size_, fitting_size(ledger_, 0.5 * static_cast<double>(ledger_.slots) + 1.0));
    Plan plan;
    if (begun_ == 0)
      plan.start = ledger_.inherited && ledger_.has_best() ? ledger_.best.x : ledger_.measured;
    plan.spread = plan.start.empty() ? kNoisySpread : 0.5 * kNoisySpread;
    plan.run.number = first_number() + begun_++;
    plan.run.first_size = plan.run.last_size = ledger_.stride = size_;
    plan.run.learning = kNoisyLearning;
    return plan;
  }
  std::unique_ptr<Solver> make(const Job& job) override {
    return std::make_unique<AveragedRun>(ledger_, job.plan());
  }
  void review(const Job& job, const Review& /*review*/) override {
    const AveragedRun* run = run_of(job);
    if (run == nullptr) return;
    size_ = enlarged(ledger_, run->size());
    if (std::exchange(ended_at_, ledger_.measurements) != ended_at_) ended_ = {};
    const Vector x = run->centre();
    ended_.offer(x.data(), x.size(), run->median(), problem_.constraint_tol);
  }
  void nominate(Candidates& candidates) const override {
    const AveragedRun* best = nullptr;
    for (const Job* job : account_.open) {
      const AveragedRun* run = run_of(*job);
      if (run != nullptr &&
          (best == nullptr || better(run->median(), best->median(), problem_.constraint_tol)))
        best = run;
    }
    if (best != nullptr) best->nominate(candidates);
    if (ended_at_ == ledger_.measurements) candidates.trust(ended_.x);
  }
  void serialize(Serializer& serializer) override {
    serializer(begun_, size_, ended_, ended_at_);
    Serializer::require(size_ >= 1 && size_ <= most_members(problem_) &&
                            (ended_.x.empty() || ledger_.free.admits(ended_.x)),
                        "stage");
  }

 private:
  static const AveragedRun* run_of(const Job& job) {
    return dynamic_cast<const AveragedRun*>(&job.solver());
  }

  std::uint64_t begun_ = 0;
  std::size_t size_;
  // Where the best of the runs since that measurement ended.
  ScoredPoint ended_;
  std::uint64_t ended_at_ = 0;
};

}  // namespace

PolicyPointer averaged_runs(Ledger& ledger, const Account& account) {
  return std::make_unique<AveragedRuns>(ledger, account);
}

}  // namespace pyopso::search
