// Descents from many starts, where residuals or derivatives make them cheap, or where several
// minima are asked for. They begin at once, and follow up what the other policies find.
#include "core/methods/gradient/patching.hpp"
#include "core/methods/gradient/sampling.hpp"
#include "core/methods/policies/fit_evidence.hpp"
#include "core/methods/policies/policies.hpp"

namespace pyopso::search {
namespace {

// Their weight is larger where they reach further, as a fit's do, or have more to find.
constexpr double kFitWeight = 3, kGradientWeight = 2.0 / 3.0;
// These count in steps of a descent. The other policies wait for the first so many; a descent that
// takes longer than the second shares its turns with new ones; and none begins in the last.
constexpr double kHeadStart = 100, kLongDescent = 40, kLastSteps = 12;
// The first two grow by this for a quasi-Newton descent, which has the curvature to learn.
constexpr double kStepsPerVariable = 15;
// So many times the distance at which two minima count as one.
constexpr double kApproach = 5;
constexpr std::size_t kMostGivenStarts = 8, kMostLongDescents = 3;
// A fit of so many variables without a guess begins with patching, since a whole descent would
// spend thousands of evaluations on the last digits of a poor minimum.
constexpr std::size_t kLeastToSweep = 24;

class RestartedDescents final : public Policy {
 public:
  RestartedDescents(Ledger& ledger, const Account& account)
      : Policy(ledger, account),
        dim_(problem_.axes.size()),
        several_(problem_.minima_asked > 1),
        step_cost_(problem_.derivatives ? 2.0
                                        : static_cast<double>(dim_ + (problem_.loss ? 2 : 6))),
        extra_steps_(problem_.loss ? 0.0 : kStepsPerVariable * static_cast<double>(dim_)),
        evidence_(ledger) {}

  [[nodiscard]] double weight() const override {
    return problem_.loss || several_ ? kFitWeight : kGradientWeight;
  }
  [[nodiscard]] bool urgent() const override {
    return follow_up_is_due() ||
           any(account_.waiting, [&](const Job& job) { return !is_long(job) || closing(); }) ||
           (account_.spent < (kHeadStart + extra_steps_) * step_cost_ && !closing());
  }

  std::optional<Plan> plan() override {
    if (follow_up_is_due()) return descent_from(kFollowUp, ledger_.best.x);
    const bool young = any(account_.waiting, [&](const Job& job) { return !is_long(job); });
    const bool goes_on = !account_.waiting.empty() && long_spent_ <= 0.5 * account_.spent;
    if (young || goes_on || (closing() && ledger_.domain.count(discrete::Part::kReal) != 0))
      return std::nullopt;
    const std::size_t given =
        ledger_.inherited ? 0 : std::min(problem_.x0.size() / dim_, kMostGivenStarts);
    if (begun_ < given) {
      const double* x0 = &problem_.x0[begun_ * dim_];
      return descent_from(kGiven, {x0, x0 + dim_});
    }
    if (begun_ == 0 && problem_.loss && !several_ && problem_.constraints.empty() &&
        ledger_.domain.count(discrete::Part::kReal) >= kLeastToSweep) {
      return descent_from(kSweep, {});
    }
    const auto patches = [](const Job& job) { return job.plan().kind >= kPatch; };
    if (!several_ && evidence_.wants_patch() && !any(account_.open, patches))
      return descent_from(kPatch, {});
    return restart((begun_ - given) % 5);
  }
  [[nodiscard]] bool goes_before(const Job& a, const Job& b) const override {
    if (is_long(a) != is_long(b)) return is_long(b);
    return better(a.best().score, b.best().score, problem_.constraint_tol);
  }
  std::unique_ptr<Solver> make(const Job& job) override {
    const Plan& plan = job.plan();
    if (plan.kind >= kPatch)
      return std::make_unique<Patching>(problem_, plan.run.number, plan.kind == kSweep);
    if (plan.kind == kGiven || plan.kind > Sampling::kNearby) return nullptr;
    Serializer::require(plan.kind < Sampling::kPartial || plan.start.size() == dim_, "restart");
    return std::make_unique<Sampling>(problem_, static_cast<Sampling::Kind>(plan.kind),
                                      plan.run.first_size, plan.run.number,
                                      ScoredPoint{plan.score, plan.start}, plan.members);
  }

  void watch(Job& job) override {
    if (is_long(job)) long_spent_ += static_cast<double>(job.rows());
    if (job.ended() && job.solver().joined() && problem_.findings->best_point == ledger_.best.x)
      job.end_at(ledger_.best);
    if (!job.descending() || std::isnan(job.best().score.value)) return;
    const auto outruns = [&](const Job* other) {
      return is_long(*other) &&
             better(other->best().score, job.best().score, problem_.constraint_tol);
    };
    // One that has come so near a known minimum need not go on.
    const Minima::Minimum* known =
        problem_.minima ? problem_.minima->near(job.best().x, kApproach) : nullptr;
    if (known != nullptr && better(known->score, job.best().score, problem_.constraint_tol) &&
        ledger_.domain.neighbors() == 0.0) {
      job.end_at({known->score, known->x});
    } else if (is_long(job) && static_cast<std::size_t>(std::count_if(
                                   account_.open.begin(), account_.open.end(), outruns)) >=
                                   std::max(kMostLongDescents, ledger_.slots) - 1) {
      job.end_at(job.best());
    }
  }
  void review(const Job& job, const Review& review) override {
    Score clear = job.best().score;
    clear.value += ledger_.consensus.margin();
    const bool counts = review.new_minimum && better(clear, last_bar_, problem_.constraint_tol);
    barren_ = counts || review.improved ? 0 : barren_ + 1;
    last_bar_ = ledger_.bar();
    if (!problem_.loss) return;
    const std::uint8_t kind = job.plan().kind;
    evidence_.enter(job,
                    kind >= kPatch               ? FitEvidence::Start::kPatch
                    : kind <= Sampling::kDecades ? FitEvidence::Start::kIndependent
                                                 : FitEvidence::Start::kFromBest,
                    review.improved);
  }

  // Restarts that keep finding the same optimum end the run. The fewer of them do, the more it
  // takes.
  [[nodiscard]] Ending ending() const override {
    const auto leads = [&](const Job& job) {
      return !better(ledger_.best.score, job.best().score, problem_.constraint_tol);
    };
    if (!problem_.may_converge || follow_up_is_due() || any(account_.open, leads))
      return Ending::kNone;
    if (several_) {
      const std::size_t found = std::min(problem_.minima->all().size(), problem_.minima_asked);
      return agreed_if(found != 0 && barren_ >= (found == problem_.minima_asked ? 30 : 100) +
                                                    5 * found + 10 * dim_);
    }
    if (evidence_.conclusive()) return Ending::kAgreed;
    const Consensus& consensus = ledger_.consensus;
    const bool explored = ledger_.budget.spent() > account_.spent;
    const bool mostly = consensus.agreeing() >= 8 && 2 * consensus.agreeing() >= consensus.runs();
    return agreed_if(((mostly || consensus.agreed()) && explored && consensus.fruitless() >= 20) ||
                     (consensus.agreeing() >= 4 && consensus.fruitless() >= 60 + 20 * dim_));
  }
  void serialize(Serializer& serializer) override {
    serializer(begun_, long_spent_, barren_, last_bar_, evidence_);
  }

 private:
  // The kinds of job, beside those of `Sampling`.
  static constexpr std::uint8_t kGiven = 0, kFollowUp = Sampling::kNearby + 1,
                                kPatch = kFollowUp + 1, kSweep = kPatch + 1;

  template <class Test>
  [[nodiscard]] static bool any(const std::vector<Job*>& jobs, Test test) {
    return std::any_of(jobs.begin(), jobs.end(), [&](const Job* job) { return test(*job); });
  }
  [[nodiscard]] bool is_long(const Job& job) const {
    return job.plan().kind < kPatch &&
           job.spent() > (kLongDescent + extra_steps_) * step_cost_ + 100.0;
  }
  [[nodiscard]] bool closing() const {
    return ledger_.budget.left() < std::min(kLastSteps * step_cost_, 0.1 * account_.spent);
  }
  // Whether the best point is one that no descent has had. A fit's error bars need one there.
  [[nodiscard]] bool follow_up_is_due() const {
    if (ledger_.polished || !std::isfinite(ledger_.best.score.value)) return false;
    Score clear = ledger_.best.score;
    clear.value += problem_.loss ? 0.0 : ledger_.consensus.margin();
    const auto has_it = [&](const Job& job) {
      return job.plan().kind == kFollowUp || (job.searching() && job.best().x == ledger_.best.x);
    };
    return (ledger_.consensus.point() == ledger_.best.x ||
            better(clear, ledger_.consensus.score(), problem_.constraint_tol)) &&
           !any(account_.open, has_it);
  }

  // The variables without effect on the best fit, as those of a peak that lies outside the data.
  [[nodiscard]] std::vector<std::size_t> idle_variables() const {
    const Linearization& fit = problem_.findings->fit;
    const Subspace subspace = Subspace::continuous(problem_);
    const std::size_t count = fit.residuals.size();
    std::vector<std::size_t> idle;
    for (std::size_t k = 0;
         count != 0 && fit.jacobian.size() == count * subspace.size() && k < subspace.size(); ++k) {
      if (norm(&fit.jacobian[k * count], count) < 0.1 * norm(fit.residuals))
        idle.push_back(subspace.places[k]);
    }
    return idle;
  }

  Plan descent_from(std::uint8_t kind, Vector start) {
    Plan plan;
    plan.kind = kind;
    plan.start = std::move(start);
    plan.descent = Plan::Descent::kTrial;
    plan.steps = problem_.minima_asked != 0 && ledger_.domain.neighbors() > 0.0;
    // A search for several minima needs more samples to tell their basins apart.
    plan.run.first_size =
        std::min<std::size_t>((several_ ? 20 : 2 * dim_ + 2) + begun_, several_ ? 40 : 16);
    plan.run.number = first_number() + begun_++;
    return plan;
  }

  Plan restart(std::uint64_t turn) {
    if (several_) {
      const std::vector<Minima::Minimum>& all = problem_.minima->all();
      const std::size_t count = std::min(all.size(), problem_.minima_asked);
      if (count != 0 && turn == 1 + 2 * (begun_ % 2))
        return descent_from(Sampling::kNearby, all[begun_ / 5 % count].x);
      // Good minima tend to lie together, so a run looks well around the best before it ends.
      if (problem_.may_converge && count == problem_.minima_asked && turn % 2 == 1)
        return descent_from(Sampling::kNearby, all[0].x);
    }
    if (turn < 3 || !ledger_.has_best()) {
      Plan plan = descent_from(turn == 1 ? Sampling::kDecades : Sampling::kUniform, {});
      plan.evidence = Evidence::kRestart;
      return plan;
    }
    Plan plan = descent_from(Sampling::kPartial, ledger_.best.x);
    plan.score = ledger_.best.score;
    if (plan.run.number % 2 == 0) plan.members = idle_variables();
    return plan;
  }

  const std::size_t dim_;
  const bool several_;
  const double step_cost_, extra_steps_;
  std::uint64_t begun_ = 0;
  // The evaluations of descents that had become long.
  double long_spent_ = 0.0;
  // The descents since one added to the minima that were asked for, and the bar after the last.
  std::uint64_t barren_ = 0;
  Score last_bar_{kNaN, kInfinity};
  FitEvidence evidence_;
};

}  // namespace

PolicyPointer restarted_descents(Ledger& ledger, const Account& account) {
  return std::make_unique<RestartedDescents>(ledger, account);
}

}  // namespace pyopso::search
