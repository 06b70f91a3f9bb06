// Steps by models of the objective. They open a run with few evaluations, and the other policies
// take over if it outgrows them.
#include "core/methods/model/constants.hpp"
#include "core/methods/model/sampler.hpp"
#include "core/methods/policies/policies.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::search {
namespace {

constexpr std::size_t kShownSamples = 20;

double most_model_steps(const Ledger& ledger) {
  return std::min(model::kMostEvaluationsPerVariable * static_cast<double>(ledger.free.size()),
                  model::kMostEvaluations);
}

// The points of a whole batch. A few at once cost little once there are enough batches to learn
// from.
std::size_t model_batch(const Ledger& ledger) {
  if (ledger.problem.particles != 0) return ledger.problem.particles;
  std::size_t size = 1;
  const double budget = std::min(ledger.budget.first_limit(), model::kMostEvaluations);
  while (model::kBudgetForPairs * static_cast<double>(size * size) <= budget) size *= 2;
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
    sampler_.archive().space.expand(sampler_.archive()[samples_[row]].x.data(), out);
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
  ModelSteps(Ledger& ledger, const Account& account)
      : Policy(ledger, account),
        sampler_(problem_, points_at_once(ledger), ledger.stored),
        read_(ledger.stored.values.size()) {
    ledger.stores = ledger.stores || active();
  }

  [[nodiscard]] double weight() const override { return 0.0; }
  [[nodiscard]] bool urgent() const override { return active() || !account_.waiting.empty(); }
  std::optional<Plan> plan() override {
    ledger_.stores = active();
    if (!active() || !account_.waiting.empty()) return std::nullopt;
    ledger_.starts_taken = true;
    // The models learn from the points of other policies too.
    sampler_.adopt(ledger_.stored, std::exchange(read_, ledger_.stored.values.size()));
    return Plan{};
  }
  std::unique_ptr<Solver> make(const Job& /*job*/) override {
    return std::make_unique<ModelStep>(ledger_, sampler_);
  }
  void review(const Job& job, const Review& /*review*/) override {
    used_up_ = used_up_ || job.rows() == 0;
  }
  [[nodiscard]] Ending ending() const override { return agreed_if(!active()); }

  // The best samples stand in for particles.
  [[nodiscard]] Population population() const override {
    const model::Archive& archive = sampler_.archive();
    const std::size_t whole = problem_.axes.size();
    model::Indices best = archive.ranked();
    for (std::size_t i = 0; i < archive.size(); ++i) {
      if (archive[i].pending) best.push_back(i);
    }
    best.resize(
        std::min(best.size(), problem_.particles != 0 ? problem_.particles : kShownSamples));
    Vector points(best.size() * whole), values;
    for (std::size_t row = 0; row < best.size(); ++row) {
      archive.space.expand(archive[best[row]].x.data(), &points[row * whole]);
      values.push_back(archive[best[row]].score.value);
    }
    return Population::at_rest(points, std::move(values));
  }
  void serialize(Serializer& serializer) override {
    serializer.section("models", [&] { serializer(sampler_, read_, used_up_); });
  }

 private:
  [[nodiscard]] bool active() const {
    return !used_up_ &&
           std::max(ledger_.budget.spent(), account_.spent) < most_model_steps(ledger_) &&
           static_cast<double>(problem_.constraints.size()) <= model::kMostComponents;
  }

  model::Sampler sampler_;
  // The stored points that it has been shown.
  std::size_t read_;
  // Whether it has found no point to propose.
  bool used_up_ = false;
};

}  // namespace

bool takes_models(const Ledger& ledger) {
  const SearchProblem& problem = ledger.problem;
  // The models round their steps, which breaks an equality. The other solvers repair their own.
  if (problem.linear && problem.linear->integer_equality) return false;
  const std::size_t rows = problem.concurrency != 0 ? problem.concurrency : model_batch(ledger);
  const std::size_t starts = problem.x0.size() / problem.axes.size();
  const double most = most_model_steps(ledger);
  return problem.polish && problem.budgeted && ledger.dim() <= model::kMostVariables &&
         ledger.budget.first_limit() <= most && static_cast<double>(std::max(rows, starts)) <= most;
}

PolicyPointer model_steps(Ledger& ledger, const Account& account) {
  return std::make_unique<ModelSteps>(ledger, account);
}

}  // namespace pyopso::search
