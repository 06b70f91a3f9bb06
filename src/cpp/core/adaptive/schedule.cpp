// The adaptive method: one errand after another, each a swarm run, sweep or hop, and a polish.
#include <cmath>
#include <optional>

#include "core/adaptive/planner.hpp"
#include "core/adaptive/polish.hpp"
#include "core/adaptive/record.hpp"
#include "core/adaptive/swarm_run.hpp"
#include "core/adaptive/sweep.hpp"

namespace pyopso {
namespace adaptive {
namespace {

// After each step of a hop, the chance of one more.
constexpr double kFurtherStep = 0.4;
// A polish has paid if it gained this many times the noise.
constexpr double kClearOfNoise = 10;

class Schedule final : public Search {
  // Applies `action` to whichever part is making the batches.
  template <class Action>
  auto with_active(Action action) const {
    if (polish_) return action(*polish_);
    return sweep_ ? action(*sweep_) : action(*run_);
  }

 public:
  explicit Schedule(const SearchProblem& problem)
      : problem_(problem), frame_(Frame::free(problem)), planner_(problem, frame_) {
    begin_errand();
  }

  std::size_t propose() override {
    if (sweep_ && sweep_->converged()) end_sweep();
    if (!polish_ && !sweep_ && run_->converged()) end_run();
    if (polish_ && polish_->converged()) end_polish();
    rows_ = with_active([](auto& part) { return part.propose(); });
    return rows_;
  }

  [[nodiscard]] std::size_t pending() const override { return rows_; }
  [[nodiscard]] bool swarming() const override { return !polish_ && !sweep_; }

  void point(std::size_t row, double* out) const override {
    with_active([&](const auto& part) { part.point(row, out); });
  }

  void accept(const Outcomes& outcomes) override {
    with_active([&](auto& part) { part.accept(outcomes); });
    planner_.charge(rows_);
    rows_ = 0;
    if (planner_.batches() == 1) record_.first_median = run_->median();
  }

  [[nodiscard]] bool converged() const override {
    if (!problem_.may_converge) return false;
    return frame_.size() == 0 ? planner_.batches() > 0 : record_.confirmed();
  }

  [[nodiscard]] Population population() const override { return run_->population(); }

  void archive(Archive& archive) override {
    bool polishing = polish_ != nullptr;
    bool proposed = rows_ != 0;
    archive(planner_, record_, *run_, polishing, proposed);
    if (archive.loading() && polishing) begin_polish(Vector(), std::nullopt);
    if (polishing) archive(*polish_);
    const bool sweeping = !polishing && planner_.errand() == Errand::kSweep;
    if (archive.loading() && sweeping) begin_sweep();
    if (sweeping) archive(*sweep_);
    if (!archive.loading()) return;
    Archive::require(record_.point.empty() || frame_.admits(record_.point), "record");
    Archive::require(planner_.polishes() || !(polishing || sweeping), "polish");
    if (proposed) rows_ = with_active([](auto& part) { return part.propose(); });
  }

 private:
  void begin_errand() {
    planner_.choose(problem_.may_converge && record_.unanimous());
    if (planner_.errand() == Errand::kHop) {
      begin_polish(hop(), std::nullopt);
      return;
    }
    if (planner_.errand() == Errand::kSweep) {
      begin_sweep();
      return;
    }
    RunPlan plan = planner_.plan();
    plan.number = record_.runs;
    plan.record = record_.score;
    plan.resolution = problem_.may_converge ? record_.resolution() : 0.0;
    run_ = std::make_unique<SwarmRun>(problem_, frame_, plan);
  }

  // A change of integers often pays only once the continuous variables have followed it, which a
  // swarm that has closed in on one choice of integers cannot discover.
  [[nodiscard]] Vector hop() const {
    Draws draws(branch(step_key(problem_.seed, Purpose::kPolish, planner_.batches()), kNobody));
    Vector coordinates = frame_.coordinates_of(record_.point.data());
    // Every other hop takes the next single step in turn. The rest wander at random.
    const std::uint64_t turn = planner_.hops() / 2;
    const bool stepped = planner_.hops() % 2 == 0 &&
                         frame_.step_integer(frame_.integers[turn / 2 % frame_.integers.size()],
                                             turn % 2 == 0 ? 1.0 : -1.0, coordinates.data());
    for (bool further = !stepped; further; further = draws.unit() < kFurtherStep) {
      const std::size_t k = frame_.integers[draws.index(frame_.integers.size())];
      frame_.step_integers(k, draws, coordinates.data());
    }
    Vector start(problem_.axes.size());
    frame_.expand(coordinates.data(), start.data());
    return start;
  }

  void begin_polish(const Vector& start, std::optional<Score> score) {
    polish_ = std::make_unique<Polish>(problem_, start, score, record_.score, planner_.batches());
  }

  void begin_sweep() {
    sweep_ = std::make_unique<Sweep>(problem_, frame_, record_.point, record_.score,
                                     planner_.sweep_rounds());
  }

  void end_sweep() {
    const std::unique_ptr<Sweep> sweep = std::move(sweep_);
    begin_polish(sweep->best_point(), sweep->best());
  }

  void end_run() {
    if (!std::isfinite(record_.reference)) record_.reference = run_->median().value;
    if (planner_.polishes()) {
      begin_polish(run_->best_point(), run_->best());
    } else {
      end_errand(run_->best(), run_->best_point(), false);
    }
  }

  void end_polish() {
    const std::unique_ptr<Polish> polish = std::move(polish_);
    Score to_beat = run_->best();
    to_beat.value -= kClearOfNoise * polish->noise();
    end_errand(polish->best(), polish->best_point(),
               better(polish->best(), to_beat, problem_.constraint_tol));
  }

  void end_errand(Score found, const Vector& at, bool polish_paid) {
    const bool set_record = record_.enter(planner_.errand(), found, at, problem_);
    planner_.review(set_record, polish_paid);
    begin_errand();
  }

  const SearchProblem& problem_;
  Frame frame_;
  Planner planner_;
  Record record_;
  // The last run stays while it is polished, and through sweeps and hops, for users to look at.
  std::unique_ptr<SwarmRun> run_;
  std::unique_ptr<Sweep> sweep_;
  std::unique_ptr<Polish> polish_;
  std::size_t rows_ = 0;
};

}  // namespace
}  // namespace adaptive

std::unique_ptr<Search> make_adaptive(const SearchProblem& problem) {
  return std::make_unique<adaptive::Schedule>(problem);
}

}  // namespace pyopso
