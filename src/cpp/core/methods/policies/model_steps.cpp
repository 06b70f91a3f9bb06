// Steps by models of the objective. They open a run with few evaluations, and the other policies
// take over if it outgrows them.
#include "core/base/long_loop.hpp"
#include "core/config/options.hpp"
#include "core/methods/model/front_gain.hpp"
#include "core/methods/model/sampler.hpp"
#include "core/methods/policies/policies.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::search {
namespace {

constexpr std::size_t kShownSamples = 20;
// These bound the cost of a step. Past the usual variables, the opening shrinks to nothing.
constexpr double kUsualModelVariables = 200;
constexpr double kMostModelVariables = 300;
constexpr std::size_t kMostModelComponents = 256;
constexpr double kMostModelEvaluations = 4000;
// The batch size is 2 from this budget on, and doubles each time that it grows fourfold, up to the
// most. [tuned]
constexpr double kBudgetForPairs = 25;
constexpr std::size_t kMostModelBatch = 8;

// Only the models can search for such a front, and say where it lies.
bool is_noisy_front(const SearchProblem& problem) {
  return problem.noise && problem.several_objectives();
}

// What keeps the models from this problem, or null.
const char* obstacle_to_models(const Ledger& ledger) {
  const SearchProblem& problem = ledger.problem;
  if (!problem.arrangements.empty()) return "with permutations or subsets";
  if (problem.minima_asked != 0) return "with minima";
  if (problem.findings && problem.polish && Variables(ledger).reals > 0.0)
    return "to a fit or with jac, whose derivatives are the better model";
  // The models round their steps, which breaks an equality. The other solvers repair their own.
  if (problem.linear && problem.linear->integer_equality) return "with an equality among integers";
  if (ledger.dim() >= kMostModelVariables) return "to 300 variables or more";
  if (problem.constraints.size() > kMostModelComponents)
    return "to constraints with more than 256 components";
  return nullptr;
}

// Whether evaluations are taken to be worth models whatever the budget. A caller who takes trials
// on demand, or who has kept earlier results, does so because they are dear.
bool is_dear(const Ledger& ledger) {
  const SearchProblem& problem = ledger.problem;
  if (problem.models) return *problem.models;
  return problem.cost == Cost::kExpensive ||
         (problem.cost == Cost::kUsual &&
          (ledger.slots > problem.concurrency || !problem.known.values.empty() ||
           !problem.hints.empty()));
}

// The evaluations within which the models are ahead of the other policies.
double model_reach(const Ledger& ledger) {
  const double dim = ledger.dim();
  if (ledger.problem.several_objectives()) return clamp(30.0 * dim, 150.0, 400.0);
  return std::min(100.0 * dim, std::max(is_dear(ledger) ? 2000.0 : 1000.0, 15.0 * dim));
}

// The evaluations that the models have to themselves. A function that may be cheap has fewer of
// them as its budget outgrows their reach, and none once the others would catch up without them.
double model_opening(const Ledger& ledger) {
  const SearchProblem& problem = ledger.problem;
  if (is_noisy_front(problem)) return kMostModelEvaluations;
  const bool dear = is_dear(ledger);
  if (!dear && (problem.models || problem.cost == Cost::kCompiled || !problem.budgeted)) return 0.0;
  const double reach = model_reach(ledger);
  const double catching_up = reach * (1.0 + 3.0 * std::min(1.0, 5.0 / ledger.dim()));
  const double outgrown = clamp((ledger.budget.first_limit() - reach) / catching_up, 0.0, 1.0);
  const double room =
      (kMostModelVariables - ledger.dim()) / (kMostModelVariables - kUsualModelVariables);
  const double opening =
      reach * (dear ? 1.0 : 1.0 - square(outgrown)) * (problem.models ? 1.0 : std::min(room, 1.0));
  // They must at least get past their first points.
  const std::size_t first =
      std::max({problem.concurrency, problem.model_batch, problem.x0.size() / problem.axes.size()});
  if (problem.models) return std::max(opening, 2.0 * static_cast<double>(first));
  const bool pays = opening >= std::max(static_cast<double>(first), 3.0 * ledger.dim());
  return pays ? opening : 0.0;
}

// The points of a whole batch. A few at once cost little once there are enough batches to learn
// from.
std::size_t model_batch(const Ledger& ledger) {
  if (ledger.problem.model_batch != 0) return ledger.problem.model_batch;
  std::size_t size = 1;
  const double budget = ledger.problem.budgeted ? ledger.budget.first_limit() : model_reach(ledger);
  while (size < kMostModelBatch && kBudgetForPairs * static_cast<double>(size * size) <= budget)
    size *= 2;
  return size;
}

std::size_t points_at_once(const Ledger& ledger) {
  return ledger.slots != 0 ? ledger.slots : model_batch(ledger);
}

// Some samples of the one sampler, as a batch.
class ModelStep final : public Solver {
 public:
  ModelStep(const Ledger& ledger, model::Sampler& sampler) : ledger_(ledger), sampler_(sampler) {}

  std::size_t propose() override {
    if (!samples_.empty()) return samples_.size();
    const LongLoop all_as_one;
    const bool whole = ledger_.slots == 0;
    while (samples_.size() < (whole ? model_batch(ledger_) : 1) ||
           (whole && sampler_.designing())) {
      const double left = ledger_.budget.left() - static_cast<double>(samples_.size());
      const std::optional<std::size_t> sample = sampler_.propose(left, points_at_once(ledger_));
      if (!sample) break;
      samples_.push_back(*sample);
    }
    return samples_.size();
  }
  void point(std::size_t row, double* out) const override {
    sampler_.archive().space.expand(sampler_.archive()[samples_[row]].given.data(), out);
  }
  void accept(const Evaluations& evaluations) override {
    for (std::size_t row = 0; row < samples_.size(); ++row) {
      if (sampler_.archive()[samples_[row]].pending)
        sampler_.accept(samples_[row], evaluations[row], evaluations.width);
    }
    done_ = true;
  }
  [[nodiscard]] bool converged() const override { return done_; }
  void serialize(Serializer& serializer) override {
    serializer(samples_);
    for (const std::size_t sample : samples_)
      Serializer::require(sample < sampler_.archive().size(), "pending samples");
  }

 private:
  const Ledger& ledger_;
  model::Sampler& sampler_;
  std::vector<std::size_t> samples_;
  bool done_ = false;
};

class ModelSteps final : public Policy {
 public:
  using Policy::Policy;

  // Where evaluations are dear, they keep a fading share after the opening. A front's swarm would
  // not learn from their points.
  [[nodiscard]] double weight() const override {
    if (!sampler_ || !active() || opens()) return 0.0;
    return model_opening(ledger_) / ledger_.budget.spent();
  }
  // It also needs a turn to stop the storing of points.
  [[nodiscard]] bool urgent() const override {
    return !account_.waiting.empty() || (active() ? opens() : ledger_.stores);
  }
  std::optional<Plan> plan() override {
    ledger_.stores = active();
    if (!active() || !account_.waiting.empty()) return std::nullopt;
    if (!sampler_) {
      const double budget = problem_.budgeted ? ledger_.budget.first_limit() : 20.0 * ledger_.dim();
      sampler_.emplace(problem_).begin(ledger_.stored, points_at_once(ledger_), budget);
      read_ = ledger_.stored.values.size();
    }
    ledger_.starts_taken = true;
    if (opens() && problem_.noise) ledger_.stride = ledger_.slots != 0 ? 1 : model_batch(ledger_);
    // The models learn from the points of other policies too.
    sampler_->adopt(ledger_.stored, std::exchange(read_, ledger_.stored.values.size()));
    return Plan{};
  }
  std::unique_ptr<Solver> make(const Job& /*job*/) override {
    Serializer::require(sampler_.has_value(), "models");
    return sampler_ ? std::make_unique<ModelStep>(ledger_, *sampler_) : nullptr;
  }
  void review(const Job& job, const Review& /*review*/) override {
    used_up_ = used_up_ || job.rows() == 0;
  }
  [[nodiscard]] Ending ending() const override {
    if (opens()) return Ending::kNone;
    return is_noisy_front(problem_) ? Ending::kFinished : Ending::kAgreed;
  }
  // After the opening, they must win a race to be believed.
  void nominate(Candidates& candidates) const override {
    if (!sampler_) return;
    Vector x(problem_.axes.size());
    for (const Vector& coordinates : sampler_->nominees()) {
      sampler_->archive().space.expand(coordinates.data(), x.data());
      opens() || ledger_.measurements == 0 ? candidates.trust(x) : candidates.doubt(x);
    }
  }

  // The best samples stand in for particles.
  [[nodiscard]] Population population() const override {
    if (!sampler_) return {};
    const model::Archive& archive = sampler_->archive();
    const std::size_t whole = problem_.axes.size();
    model::Indices best = archive.ranked();
    for (std::size_t i = 0; i < archive.size(); ++i) {
      if (archive[i].pending) best.push_back(i);
    }
    best.resize(
        std::min(best.size(), problem_.particles != 0 ? problem_.particles : kShownSamples));
    Vector points(best.size() * whole), values;
    for (std::size_t row = 0; row < best.size(); ++row) {
      archive.space.expand(archive[best[row]].given.data(), &points[row * whole]);
      values.push_back(archive[best[row]].score.value);
    }
    return Population::at_rest(points, std::move(values));
  }
  void serialize(Serializer& serializer) override {
    serializer.optional_section("models", sampler_.has_value(), [&] {
      serializer(sampler_ ? *sampler_ : sampler_.emplace(problem_), read_, used_up_);
    });
  }

 private:
  [[nodiscard]] bool ends_before(double evaluations) const {
    return used_up_ || std::max(ledger_.budget.spent(), account_.spent) >= evaluations ||
           problem_.constraints.size() > kMostModelComponents;
  }
  [[nodiscard]] bool opens() const { return !ends_before(model_opening(ledger_)); }
  [[nodiscard]] bool active() const {
    const double opening = model_opening(ledger_);
    const bool stays = is_dear(ledger_) && !problem_.several_objectives();
    return !ends_before(stays ? std::max(opening, std::min(4.0 * opening, kMostModelEvaluations))
                              : opening);
  }

  // Made for the first step, when it is known how many are wanted at once.
  std::optional<model::Sampler> sampler_;
  // The stored points that it has been shown.
  std::size_t read_ = 0;
  // Whether it has found no point to propose.
  bool used_up_ = false;
};

}  // namespace

bool takes_models(const Ledger& ledger) {
  const char* obstacle = obstacle_to_models(ledger);
  if (obstacle != nullptr && ledger.problem.models == true)
    refuse(about(Option::kModels), "models=True does not apply ", obstacle);
  if (is_noisy_front(ledger.problem)) {
    if (ledger.problem.models == false) obstacle = "with models=False";
    if (ledger.free.size() == 0) obstacle = "where every variable is fixed";
    if (ledger.budget.first_limit() > kMostModelEvaluations)
      obstacle = "to more than 4000 evaluations";
    if (obstacle != nullptr)
      refuse(about(Option::kNoise),
             "noise needs models for several objectives, so it does not apply ", obstacle);
  }
  return obstacle == nullptr && ledger.problem.models != false && ledger.free.size() != 0;
}

bool models_open(const Ledger& ledger) {
  return ledger.budget.spent() < model_opening(ledger) && obstacle_to_models(ledger) == nullptr &&
         ledger.free.size() != 0;
}

std::vector<pareto::Solution> estimated_front(const Search& search) {
  const auto* scheduler = dynamic_cast<const Scheduler*>(&search);
  if (scheduler == nullptr) return {};
  const Ledger& ledger = scheduler->ledger();
  model::Sampler sampler(ledger.problem);
  sampler.begin(ledger.stored, 1, 0.0);
  sampler.choose_scale();
  const model::Archive& archive = sampler.archive();
  pareto::Front front(ledger.problem);
  for (const model::Belief& belief : model::front_of(model::beliefs_about(archive))) {
    const model::Sample& sample = archive[belief.sample];
    pareto::Solution solution{Vector(ledger.problem.axes.size()),
                              belief.objectives,
                              sample.outputs,
                              sample.score.violation,
                              {}};
    archive.space.expand(sample.given.data(), solution.x.data());
    front.add(std::move(solution));
  }
  return front.select();
}

PolicyPointer model_steps(Ledger& ledger, const Account& account) {
  return std::make_unique<ModelSteps>(ledger, account);
}

}  // namespace pyopso::search
