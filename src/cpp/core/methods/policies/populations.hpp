// Runs with a population, and the searches around their best point. Each kind of job has a weight,
// and the one that is furthest behind its share goes next. With several slots a job begins whenever
// no open one has a point to give.
#pragma once

#include <array>

#include "core/methods/policies/policies.hpp"
#include "core/methods/policies/population_constants.hpp"

namespace pyopso::search::portfolio {

// Among the kinds that have not run, the first goes first.
enum Kind : std::uint8_t {
  // The main runs, which are long enough to converge on their own.
  kSwarm,
  kCovariance,
  kDifferential,
  // A covariance run with a small spread, around the best point.
  kNeighborhood,
  // A descent from a random point near the best.
  kPerturbation,
  // The best point is varied, one variable at a time.
  kCoordinates,
  // A short swarm run, there to give a descent its start.
  kShortRestart,
  // A descent from a best point that another policy found.
  kFollowUp,
  kKinds
};

inline bool is_main(Kind kind) { return kind <= kDifferential; }
inline Kind kind_of(const Job& job) {
  return static_cast<Kind>(std::min<std::uint8_t>(job.plan().kind, kFollowUp));
}
inline bool is_descent(Kind kind) { return kind == kShortRestart || kind == kPerturbation; }
inline bool is_restart(Kind kind) { return is_main(kind) || kind == kShortRestart; }

class Populations final : public Policy {
 public:
  Populations(Ledger& ledger, const Account& account, bool in_charge)
      : Policy(ledger, account),
        consensus_(ledger.consensus),
        free_(ledger),
        in_charge_(in_charge),
        dim_(problem_.arrangements.empty() ? ledger.dim() : free_.ordered) {}

  [[nodiscard]] double weight() const override {
    if (free_.unordered == 0.0) return 1.0;
    const double usual = clamp(2.0 * free_.ordered / (free_.ordered + free_.discrete), 0.1, 1.0);
    return usual * (problem_.arrangements.empty() ? 1.0 : kHeldWeight) *
           (consensus_.agreed() ? kAgreedWeight : 1.0);
  }
  std::optional<Plan> plan() override;
  [[nodiscard]] bool goes_before(const Job& a, const Job& b) const override {
    if (is_critical(a) != is_critical(b)) return is_critical(a);
    if (is_overdue(kind_of(a)) != is_overdue(kind_of(b))) return is_overdue(kind_of(a));
    if (presses(a) != presses(b)) return presses(a);
    return presses(a) ? Policy::goes_before(a, b) : behind(kind_of(a)) < behind(kind_of(b));
  }
  // Restarts that would run anyway fill a batch. Where a target or the clock may end the run, the
  // batches widen only as it goes on.
  [[nodiscard]] std::size_t least_rows() const override {
    if (!fills_batches() || owed_ > 0.0) return 1;
    const Budget& budget = ledger_.budget;
    const bool runs_on = problem_.may_converge || budget.will_be_spent();
    return static_cast<std::size_t>(
        runs_on ? kFilledRows : clamp(budget.spent() / kFilledBatches, 1.0, kFilledRows));
  }
  std::unique_ptr<Solver> make(const Job& job) override;

  void watch(Job& job) override;
  void review(const Job& job, const Review& review) override;
  [[nodiscard]] Ending ending() const override {
    return agreed_if(!in_charge_ || (problem_.may_converge && consensus_.agreed() && !due()));
  }
  void serialize(Serializer& serializer) override {
    for (std::size_t kind = 0; kind < kKinds; ++kind) serializer(spent_[kind], begun_[kind]);
    serializer(jobs_, finder_, last_lead_, failed_polishes_, restarts_.count, restarts_.mean,
               owed_);
  }

 private:
  [[nodiscard]] double slots() const { return static_cast<double>(ledger_.slots); }
  [[nodiscard]] bool wide() const { return ledger_.slots > 1; }
  // Wide batches fill a compiled function's lanes and threads, where a dear one should have its
  // first answer soon. Without models the kind of objective makes no difference.
  [[nodiscard]] bool fills_batches() const {
    return !wide() && problem_.particles == 0 &&
           (problem_.models ? !*problem_.models : problem_.cost == Cost::kCompiled);
  }
  // Without a limit, the first covariance run is small and starts from the best point.
  [[nodiscard]] bool is_quick(Kind kind) const {
    return kind == kCovariance && begun_[kind] == 0 && ledger_.has_best() &&
           ledger_.budget.open_ended();
  }
  // Whether a job goes on whatever the shares. Without slots, each runs to its end.
  [[nodiscard]] bool presses(const Job& job) const {
    const Kind kind = kind_of(job);
    if (is_main(kind) && !job.has_batch() && descent_is_owed()) return false;
    return !wide() || job.has_batch() || job.descending() || kind == kShortRestart ||
           (kind == kNeighborhood && due() == kind) || is_overdue(kind);
  }
  // The descent that leads never queues, unless it has left the main runs next to nothing.
  [[nodiscard]] bool is_critical(const Job& job) const {
    const double main = spent_[kSwarm] + spent_[kCovariance] + spent_[kDifferential];
    return wide() && job.leads() &&
           main >= kLeastMainShare * (account_.spent - kLeadRounds * slots());
  }
  [[nodiscard]] bool past_opening() const { return account_.spent > kOpeningRounds * slots(); }
  // Restarts fill the slots while a long job waits for its batch. It must not then queue behind
  // them, or it would get only a few generations.
  [[nodiscard]] bool is_overdue(Kind kind) const {
    return wide() && past_opening() && (is_main(kind) || kind == kCoordinates) &&
           behind(kind) < behind(kShortRestart);
  }
  // The evaluations that this policy can expect.
  [[nodiscard]] double left() const {
    return std::max(account_.share * ledger_.budget.left(), 1.0);
  }
  [[nodiscard]] double horizon() const { return account_.spent + left(); }
  // Differential evolution is the stronger when it has time, which grows with the square of d.
  [[nodiscard]] double scarcity() const {
    return wide() ? 1.0
                  : clamp(dim_ * root(kScarce / horizon()),
                          std::max(kLeastScarcity, std::min(free_.discrete / dim_, 1.0)),
                          kMostScarcity);
  }
  // Only a descent can follow such a surface: a population seldom lands on it, and a move along one
  // variable always leaves it.
  [[nodiscard]] bool on_curved_surface() const {
    for (std::size_t j = 0; j < problem_.constraints.size(); ++j) {
      const ComponentTraits& traits = problem_.traits[j];
      const Limits& limits = problem_.constraints[j];
      if (limits.low == limits.high && !traits.linear() && !traits.kept) return true;
    }
    return false;
  }
  [[nodiscard]] bool polishes() const { return problem_.polish && free_.reals > 0.0; }
  [[nodiscard]] bool polish_pays() const {
    return in_charge_ && polishes() && failed_polishes_ < kFailedPolishes;
  }

  [[nodiscard]] bool descent_is_owed() const {
    return owed_ > 0.0 &&
           owed_ * static_cast<double>(begun_[kShortRestart]) > spent_[kShortRestart];
  }
  [[nodiscard]] double claim_of_descents(const Job& job) const;

  [[nodiscard]] double weight(Kind kind) const;
  [[nodiscard]] double claim(Kind kind) const;
  [[nodiscard]] double behind(Kind kind) const;
  [[nodiscard]] bool follow_up_is_due() const;
  [[nodiscard]] bool restart_is_due(double open) const;
  [[nodiscard]] std::optional<Kind> due() const;
  [[nodiscard]] Kind choose() const;

  [[nodiscard]] double allowance(Kind kind, Plan& plan) const;
  [[nodiscard]] double main_length(Kind kind) const;
  [[nodiscard]] double coordinate_rounds() const;
  [[nodiscard]] bool takes_log_scale(Kind kind) const;
  void size(Kind kind, Plan& plan) const;
  void perturb(Plan& plan) const;
  Plan plan(Kind kind);

  const Consensus& consensus_;
  const Variables free_;
  const bool in_charge_;
  const double dim_;
  std::array<double, kKinds> spent_{};
  std::array<std::uint64_t, kKinds> begun_{};
  std::uint64_t jobs_ = 0;
  // The kind that made the last clear improvement.
  Kind finder_ = kShortRestart;
  // The best value when a job that was still under way last took that place.
  double last_lead_ = kInfinity;
  // In a row.
  std::uint64_t failed_polishes_ = 0;
  // The values at which short restarts have ended.
  struct {
    double count = 0.0, mean = 0.0;
  } restarts_;
  // The rows that descents may take before a main run goes on.
  double owed_ = 0.0;
};

}  // namespace pyopso::search::portfolio
