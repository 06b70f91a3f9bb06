// One descent from each of some points: the method "local", and the polish of the other methods.
#include "core/methods/local/polish.hpp"
#include "core/methods/policies/policies.hpp"

namespace pyopso::search {
namespace {

class LocalDescents final : public Policy {
 public:
  LocalDescents(Ledger& ledger, const Account& account, Vector starts, Score score)
      : Policy(ledger, account),
        starts_(std::move(starts)),
        score_(score),
        polishes_(!std::isnan(score.value)) {
    if (ledger.inherited && ledger.has_best()) {
      starts_ = ledger.best.x;
      score_ = ledger.best.score;
    }
    if (polishes_ && (Subspace::continuous(problem_).size() == 0 || !workable(problem_, score_)))
      starts_.clear();
  }

  [[nodiscard]] double weight() const override { return 1.0; }
  std::optional<Plan> plan() override {
    if (!account_.waiting.empty() || starts_.empty()) return std::nullopt;
    const auto end = starts_.begin() + static_cast<std::ptrdiff_t>(problem_.axes.size());
    Plan plan;
    plan.start.assign(starts_.begin(), end);
    starts_.erase(starts_.begin(), end);
    plan.score = score_;
    plan.run.number = begun_++;
    plan.descent = Plan::Descent::kPolish;
    plan.steps = !polishes_ && (ledger_.domain.neighbors() > 0.0 || ledger_.free.size() == 0);
    plan.bar = kNoBar;
    plan.width = (ledger_.slots + 3) / 4;
    return plan;
  }
  std::unique_ptr<Solver> make(const Job& /*job*/) override { return nullptr; }

  // A descent that is cut short while it still gains goes on afresh.
  void review(const Job& job, const Review& review) override {
    if (polishes_ || job.at_minimum() || !review.improved || !workable(problem_, job.best().score))
      return;
    if (job.best().x != job.plan().start)
      starts_.insert(starts_.end(), job.best().x.begin(), job.best().x.end());
  }
  [[nodiscard]] Ending ending() const override {
    return starts_.empty() && account_.open.empty() ? Ending::kFinished : Ending::kNone;
  }
  void serialize(Serializer& serializer) override {
    serializer(starts_, score_, begun_);
    Serializer::require(problem_.admits_all(starts_), "start");
  }

 private:
  Vector starts_;
  Score score_;
  bool polishes_;
  std::uint64_t begun_ = 0;
};

}  // namespace

PolicyPointer local_descents(Ledger& ledger, const Account& account, Vector starts, Score score) {
  return std::make_unique<LocalDescents>(ledger, account, std::move(starts), score);
}

}  // namespace pyopso::search
