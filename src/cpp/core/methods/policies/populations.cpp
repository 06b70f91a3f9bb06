// Runs with a population, and the searches around their best point. Each kind of job has a weight,
// and the one that is furthest behind its share goes next. With several slots a job begins whenever
// no open one has a point to give.
#include <array>

#include "core/methods/local/coordinate_search.hpp"
#include "core/methods/policies/policies.hpp"
#include "core/methods/policies/run_sizes.hpp"
#include "core/methods/population/covariance_run.hpp"
#include "core/methods/population/differential_run.hpp"
#include "core/methods/population/swarm_run.hpp"

namespace pyopso::search {
namespace {

// With slots, descents have these rounds to show that the problem is smooth. [chosen]
constexpr double kOpeningRounds = 25;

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

bool is_main(Kind kind) { return kind <= kDifferential; }
Kind kind_of(const Job& job) {
  return static_cast<Kind>(std::min<std::uint8_t>(job.plan().kind, kFollowUp));
}
bool is_restart(Kind kind) { return is_main(kind) || kind == kShortRestart; }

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
    if (is_overdue(kind_of(a)) != is_overdue(kind_of(b))) return is_overdue(kind_of(a));
    if (presses(a) != presses(b)) return presses(a);
    return presses(a) ? Policy::goes_before(a, b) : behind(kind_of(a)) < behind(kind_of(b));
  }
  // Jobs that would run anyway fill a batch, once the run is long enough for that to waste nothing.
  [[nodiscard]] std::size_t least_rows() const override {
    const Budget& budget = ledger_.budget;
    const double length = budget.open_ended() ? budget.spent() : budget.horizon();
    return problem_.particles != 0
               ? 1
               : static_cast<std::size_t>(clamp(length / kFilledBatches, 1.0, kFilledRows));
  }
  std::unique_ptr<Solver> make(const Job& job) override;

  void watch(Job& job) override {
    spent_[kind_of(job)] += static_cast<double>(job.rows());
    if (wide() && job.best().x == ledger_.best.x &&
        ledger_.best.score.value < last_lead_ - consensus_.margin()) {
      last_lead_ = ledger_.best.score.value;
      if (kind_of(job) != kFollowUp) finder_ = kind_of(job);
    }
    if (!std::exchange(started_, true)) constrained_ = job.solver().median().violation > 0.0;
  }
  void review(const Job& job, const Review& review) override {
    const Kind kind = kind_of(job);
    if (review.improved && kind != kFollowUp) finder_ = kind;
    // A main run may leave its polish nothing to gain, which says nothing against the polish.
    if (kind == kShortRestart) failed_polishes_ = job.descent_paid() ? 0 : failed_polishes_ + 1;
  }
  [[nodiscard]] Ending ending() const override {
    return agreed_if(!in_charge_ || (problem_.may_converge && consensus_.agreed() && !due()));
  }
  void serialize(Serializer& serializer) override {
    for (std::size_t kind = 0; kind < kKinds; ++kind) serializer(spent_[kind], begun_[kind]);
    serializer(jobs_, finder_, last_lead_, failed_polishes_, started_, constrained_);
  }

 private:
  [[nodiscard]] double slots() const { return static_cast<double>(ledger_.slots); }
  [[nodiscard]] bool wide() const { return ledger_.slots > 1; }
  // The first covariance run is small and starts from the best point, unless it has time to spare.
  [[nodiscard]] bool is_quick(Kind kind) const {
    return kind == kCovariance && begun_[kind] == 0 && ledger_.has_best() &&
           (ledger_.budget.open_ended() || horizon() < kAmpleForCovariance * dim_ * root(dim_));
  }
  // Whether a job goes on whatever the shares. Without slots, each runs to its end.
  [[nodiscard]] bool presses(const Job& job) const {
    const Kind kind = kind_of(job);
    return !wide() || job.has_batch() || job.descending() || kind == kShortRestart ||
           (kind == kNeighborhood && due() == kind) || is_overdue(kind);
  }
  // A run without a limit ends when descents agree, so there they keep the lead.
  [[nodiscard]] bool past_opening() const {
    return !problem_.may_converge && account_.spent > kOpeningRounds * slots();
  }
  // Restarts fill the slots while a main run waits for its batch. It must not then queue behind
  // them, or it would get only a few generations.
  [[nodiscard]] bool is_overdue(Kind kind) const {
    return wide() && past_opening() && is_main(kind) && behind(kind) < behind(kShortRestart);
  }
  // The evaluations that this policy can expect.
  [[nodiscard]] double left() const {
    return std::max(account_.share * ledger_.budget.left(), 1.0);
  }
  [[nodiscard]] double horizon() const { return account_.spent + left(); }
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
  // Whether there has been a batch, and whether most of the first one broke the constraints.
  bool started_ = false, constrained_ = false;
};

// ---- Which kind is next ----

double Populations::weight(Kind kind) const {
  // Differences and covariances need a few points to be taken from.
  const bool populous = problem_.particles == 0 || problem_.particles >= kLeastMembers;
  // The swarm is at its best under tight constraints, and among integers.
  const double awkward = constrained_ ? 1.0 : std::min(free_.discrete / dim_, 1.0);
  const bool around = ledger_.has_best();
  double base = 0.0;
  switch (kind) {
    case kShortRestart:
      base = polish_pays() ? kShortRestartWeight : 0.0;
      break;
    case kSwarm:
      base = !populous ? 1.0
             : begun_[kDifferential] == 0 && horizon() >= kLeastForDifferentialFirst * dim_
                 ? 0.0
                 : awkward;
      break;
    case kDifferential:
      base = populous ? 1.0 - awkward * (1.0 - kOtherDifferentialWeight) : 0.0;
      break;
    case kCovariance:
      // The first batch must hold `x0`, which a covariance run has no place for.
      base =
          populous && jobs_ > 0 && (wide() || horizon() >= kLeastForCovariance * dim_ * root(dim_))
              ? (1.0 - awkward) * kCovarianceWeight
              : 0.0;
      break;
    case kNeighborhood:
      base = populous && around ? kNeighborhoodWeight : 0.0;
      break;
    case kPerturbation:
      base = polish_pays() && around ? kPerturbationWeight : 0.0;
      break;
    case kCoordinates:
      base = in_charge_ && polishes() && around && !consensus_.point().empty() &&
                     coordinate_rounds() > 0.0
                 ? kCoordinateWeight
                 : 0.0;
      break;
    default:
      break;
  }
  return around && kind == finder_ ? kFinderBoost * base : base;
}

// With slots, a descent needs few points but many rounds, so the kinds that live by it get more.
double Populations::claim(Kind kind) const {
  if (!wide()) return weight(kind);
  const double covariance = kind == kCovariance ? kConcurrentCovariance : 1.0;
  if (is_main(kind))
    return left() < (begun_[kind] == 0 ? 0.4 : 1.0) * kFewRounds * slots() && ledger_.has_best() &&
                   polish_pays()
               ? 0.0
               : covariance * weight(kind);
  return (kind == kShortRestart  ? (past_opening() ? 1.0 : kConcurrentRestart)
          : kind == kCoordinates ? kConcurrentCoordinates
                                 : kConcurrentLocal) *
         weight(kind);
}

// The least goes next. Where jobs take turns, a kind's next batch counts too.
double Populations::behind(Kind kind) const {
  const double next = wide() ? std::max(slots(), 10.0 * dim_) : 0.0;
  return claim(kind) > 0.0 ? (spent_[kind] + next) / claim(kind) : kInfinity;
}

// Whether the best point needs a descent that no job is going to give it soon.
bool Populations::follow_up_is_due() const {
  if (!polishes() || ledger_.polished || free_.discrete != 0.0) return false;
  const auto has_it = [&](const Job* job) {
    return presses(*job) && job->best().x == ledger_.best.x;
  };
  return ledger_.finder != account_.number ||
         (wide() && polish_pays() && spent_[kFollowUp] < kFollowUpShare * account_.spent &&
          std::none_of(account_.open.begin(), account_.open.end(), has_it));
}

// Short restarts come first, and go on for as long as they all agree. So many are `open`.
bool Populations::restart_is_due(double open) const {
  if (!polish_pays()) return false;
  if (wide()) return account_.spent < slots();
  if (problem_.may_converge && consensus_.unanimous()) return open == 0.0;
  const double ended = static_cast<double>(begun_[kShortRestart]) - open;
  const double each = ended > 0.0 ? spent_[kShortRestart] / ended : kRestartCost * dim_;
  const double opening = (on_curved_surface() ? 3.0 : 1.0) * kOpeningShare * horizon();
  return spent_[kShortRestart] + open * each < opening;
}

// A kind that must run before any other, if there is one.
std::optional<Kind> Populations::due() const {
  if (!in_charge_ || !ledger_.has_best()) return std::nullopt;
  const bool can_search_nearby = weight(kNeighborhood) > 0.0;
  // A start that the first run could not improve on may lie in a narrow well.
  if (can_search_nearby && begun_[kNeighborhood] == 0 && !consensus_.point().empty()) {
    for (std::size_t at = 0; at < problem_.x0.size(); at += problem_.axes.size()) {
      if (std::equal(ledger_.best.x.begin(), ledger_.best.x.end(), &problem_.x0[at]))
        return kNeighborhood;
    }
  }
  if (!problem_.may_converge || !consensus_.agreed()) return std::nullopt;
  if (consensus_.needs_log_scale()) return kShortRestart;
  if (consensus_.needs_neighborhood() && can_search_nearby) return kNeighborhood;
  return std::nullopt;
}

Kind Populations::choose() const {
  std::array<double, kKinds> open{}, busy{};
  for (const Job* job : account_.open) ++open[kind_of(*job)];
  busy = open;
  for (const Job* job : account_.waiting) busy[kind_of(*job)] = 0.0;
  if (in_charge_ && ledger_.has_best() && open[kFollowUp] == 0.0 && follow_up_is_due())
    return kFollowUp;
  const std::optional<Kind> urgent = due();
  if (urgent && open[*urgent] == 0.0) return *urgent;
  if (restart_is_due(open[kShortRestart])) return kShortRestart;
  if (!wide() && ledger_.budget.open_ended() && is_quick(kCovariance) && weight(kCovariance) > 0.0)
    return kCovariance;
  if (!wide() && begun_[kCoordinates] == 0 && weight(kCoordinates) > 0.0) return kCoordinates;

  Kind chosen = kSwarm;
  double least = kInfinity;
  for (std::uint8_t number = 0; number < kKinds; ++number) {
    const auto kind = static_cast<Kind>(number);
    // A second long job of one kind would only halve the first one's pace.
    const bool brief = kind == kShortRestart || kind == kPerturbation;
    const double turn = behind(kind) * (brief ? 1.0 : 1.0 + kSecondJobPenalty * busy[kind]);
    if (turn < least) {
      least = turn;
      chosen = kind;
    }
  }
  return chosen;
}

std::optional<Plan> Populations::plan() {
  const auto any_waiting = [&](auto test) {
    return std::any_of(account_.waiting.begin(), account_.waiting.end(), test);
  };
  if (any_waiting([&](const Job* job) { return presses(*job); })) return std::nullopt;
  // A view copies the problem, whose outputs are known only once an evaluation has succeeded.
  if (!problem_.arrangements.empty() && !ledger_.has_best()) return std::nullopt;
  const Kind kind = choose();
  if (any_waiting([&](const Job* job) { return kind_of(*job) == kind; })) return std::nullopt;
  // Only an opening restart is added to a whole batch that others have begun.
  const bool fills = ledger_.slots == 0 && account_.open.size() > account_.waiting.size();
  const auto restarts =
      std::count_if(account_.open.begin(), account_.open.end(),
                    [](const Job* job) { return kind_of(*job) == kShortRestart; });
  if (fills && (kind != kShortRestart || !ledger_.has_best() ||
                !restart_is_due(static_cast<double>(restarts))))
    return std::nullopt;
  return plan(kind);
}

// ---- Its plan ----

// A round has one row for each variable.
double Populations::coordinate_rounds() const {
  const bool few =
      !wide() && dim_ < kFewestCoordinates && horizon() < kLeastForFewCoordinates * dim_;
  if (few || on_curved_surface() || dim_ < std::max(2.0, static_cast<double>(problem_.particles)))
    return 0.0;
  const double rounds = kCoordinateShare * left() / dim_;
  return rounds < kLeastRounds ? 0.0 : std::min(rounds, kMostRounds);
}

// What a run may use. It also sets the deadline, which leaves room for the polish.
double Populations::allowance(Kind kind, Plan& plan) const {
  const double all = ledger_.budget.left();
  const double steps = wide()          ? std::min(kLastShare * all, kLastRounds * slots())
                       : polish_pays() ? std::max(kPolishShare * all,
                                                  std::min(0.3 * all, 12.0 * (free_.reals + 5.0)))
                                       : 0.0;
  if (!ledger_.budget.open_ended()) plan.deadline = ledger_.budget.spent() + all - steps;
  const double usable = left() * (1.0 - steps / all);
  if (wide()) {
    plan.run.overrun = kOverrun;
    return kMainShare * usable;
  }
  // A first run must leave the kinds that have not run their room.
  double part = 1.0;
  if (kind == kCovariance && begun_[kDifferential] == 0) part = kCovarianceShare;
  if (kind == kSwarm && weight(kDifferential) > 0.0)
    part = std::min(weight(kSwarm) / weight(kDifferential), 1.0);
  // Where descents have beaten a main run, there are probably many smooth basins to look through.
  const bool by_descent = finder_ == kShortRestart || finder_ == kPerturbation;
  if (is_main(kind) && by_descent && polish_pays() && begun_[kCovariance] > 0)
    part *= kContestedShare;
  if (is_main(kind)) plan.run.overrun = std::min(kOverrun, 1.0 / part);
  return part * usable;
}

// Each run of a kind is longer than the one before.
double Populations::main_length(Kind kind) const {
  double first = (kind == kSwarm ? kSwarmLength : kDifferentialLength) * dim_ * dim_;
  first = std::max(first, 50.0 * static_cast<double>(problem_.particles));
  return first * power(kGrowth, std::min(40.0, static_cast<double>(begun_[kind])));
}

// Short restarts try both scales in turn. The rest keep to the one that found the best point.
bool Populations::takes_log_scale(Kind kind) const {
  if (!ledger_.has_best() || kind == kCoordinates || kind == kFollowUp) return false;
  if (kind == kShortRestart)
    return (consensus_.agreed() && consensus_.needs_log_scale()) || begun_[kind] % 2 == 1;
  if (!(in_charge_ && polishes()) && is_main(kind) && jobs_ % 4 == 1) return true;
  return consensus_.found_on_log_scale();
}

void Populations::size(Kind kind, Plan& plan) const {
  RunPlan& run = plan.run;
  run.evaluations = allowance(kind, plan);
  const double share = kind == kCovariance     ? kCovarianceSlots
                       : kind == kNeighborhood ? kNeighborhoodSlots
                                               : kDifferentialSlots;
  const double least = wide() ? share * slots() : 0.0;
  const double usual = usual_size(dim_);
  // Multiples of the golden ratio leave no wide gap among the spreads that are tried.
  const auto turn = high_unit<double>(begun_[kind] * kGolden);
  if (kind == kShortRestart) {
    run.first_size = kShortRestartSize;
    run.last_size = kLastSize;
    run.evaluations = std::min({kShortRestartLength * dim_, kLongestShortRestart, 0.2 * horizon()});
    if (wide()) {
      run.first_size = run.last_size = static_cast<std::size_t>(
          clamp(kSampleSlots * slots(), kFewestSamples, double{kMostMembers}));
      run.evaluations = kInfinity;
      run.batches = std::max(1.0, kShortRounds * account_.spent / slots());
    }
  } else if (kind == kSwarm || kind == kDifferential) {
    run.evaluations = std::min(std::max(main_length(kind), 100.0 * least), run.evaluations);
    size_shrinking_run(kind == kSwarm
                           ? kSwarmSize * root(run.evaluations)
                           : kDifferentialSize * power(run.evaluations, kDifferentialPower),
                       least, dim_, run);
  } else if (kind == kCovariance) {
    const double grown =
        power(kCovarianceGrowth, std::min(20.0, static_cast<double>(begun_[kind]) -
                                                    (ledger_.budget.open_ended() ? 1.0 : 0.0)));
    const double most = run.evaluations / (kGenerations * root(dim_));
    if (ledger_.budget.open_ended()) run.overrun = kInfinity;
    size_covariance_run(
        std::min(is_quick(kind) ? kQuickSize * usual : kCovarianceSize * usual * grown, most),
        least, dim_, run);
    plan.spread = is_quick(kind) ? kQuickSpread : kFirstSpread;
  } else if (kind == kNeighborhood) {
    run.evaluations =
        std::min(run.evaluations, kNeighborhoodLength * dim_ * std::max(1.0, least / usual));
    size_covariance_run(kNeighborhoodSize * usual, least, dim_, run);
    plan.spread = kLeastNeighborhood * power(kNeighborhoodSpan, turn);
  } else if (kind == kPerturbation) {
    plan.spread = kLeastPerturbation * power(kPerturbationSpan, turn);
  } else if (kind == kCoordinates) {
    // Its batches are its rounds, and its population those of them that share a batch.
    const double rows =
        std::min(kCoordinateSlots * slots(), static_cast<double>(most_rows(problem_)));
    run.batches = coordinate_rounds();
    run.first_size = static_cast<std::size_t>(clamp(rows / dim_, 1.0, double{kMostMembers}));
    return;
  }
  if (problem_.particles != 0) run.first_size = run.last_size = problem_.particles;
  if (run.number == 0)
    run.first_size = std::max(run.first_size, problem_.x0.size() / problem_.axes.size());
}

// Basin hopping, after Wales and Doye, "Global optimization by basin-hopping and the lowest energy
// structures of Lennard-Jones clusters containing up to 110 atoms".
void Populations::perturb(Plan& plan) const {
  const View view(problem_, plan.floors, plan.held);
  Draws draws(branch(step_key(problem_.seed, Purpose::kPolish, plan.run.number), kNobody));
  view.to_scale(plan.start.data());
  Vector coordinates = view.free().coordinates_of(plan.start.data());
  for (std::size_t k = 0; k < coordinates.size(); ++k)
    coordinates[k] += plan.spread * view.free().axes[k].range * draws.normal();
  view.free().expand(coordinates.data(), plan.start.data());
  view.to_problem(plan.start.data());
}

Plan Populations::plan(Kind kind) {
  Plan plan;
  plan.kind = kind;
  plan.evidence = is_quick(kind)          ? Evidence::kNone
                  : is_main(kind)         ? Evidence::kMainRun
                  : kind == kShortRestart ? Evidence::kRestart
                  : kind == kNeighborhood ? Evidence::kNeighborhood
                                          : Evidence::kNone;
  if (takes_log_scale(kind)) plan.floors = consensus_.floors();
  if (!problem_.arrangements.empty()) plan.held = ledger_.best.x;
  if (!is_restart(kind) || is_quick(kind)) plan.start = ledger_.best.x;
  if (kind == kFollowUp) plan.score = ledger_.best.score;
  if (is_main(kind) || kind == kFollowUp ? polishes() : polish_pays())
    plan.descent = kind == kPerturbation ? Plan::Descent::kTrial : Plan::Descent::kPolish;
  plan.width = wide() ? static_cast<std::size_t>(std::max(1.0, kSampleSlots * slots()))
                      : std::max<std::size_t>(problem_.particles, 1);

  // Run number 0 begins with x0.
  plan.run.number = first_number() + jobs_ + (ledger_.starts_taken ? 1 : 0);
  plan.run.incumbent = ledger_.best.score;
  plan.run.resolution = problem_.may_converge ? kResolution * consensus_.margin() : 0.0;
  size(kind, plan);
  if (kind == kPerturbation) perturb(plan);
  ++begun_[kind];
  ++jobs_;
  return plan;
}

std::unique_ptr<Solver> Populations::make(const Job& job) {
  const Plan& plan = job.plan();
  const Vector start = job.start();
  Serializer::require(
      plan.kind < kKinds &&
          (start.empty() ? is_restart(kind_of(job)) : start.size() == problem_.axes.size()) &&
          job.free().size() != 0,
      "job");
  RunPlan run = plan.run;
  // If nothing is feasible, the result is the point with the least violation, and not the least
  // sum.
  run.sums_violations =
      plan.kind != kNeighborhood || run.incumbent.violation <= problem_.constraint_tol;
  switch (plan.kind) {
    case kShortRestart:
    case kSwarm:
      return std::make_unique<SwarmRun>(job.problem(), job.free(), run,
                                        plan.kind == kSwarm || dim_ <= kMostOrientedInShortRestart);
    case kDifferential:
      return std::make_unique<DifferentialRun>(job.problem(), job.free(), run);
    case kCovariance:
    case kNeighborhood:
      return std::make_unique<CovarianceRun>(
          job.problem(), job.free(), run,
          start.empty() ? start : job.free().coordinates_of(start.data()), plan.spread);
    case kCoordinates: {
      const double patience =
          clamp(kCoordinatePatience * run.evaluations / dim_, kLeastPatience, kMostPatience);
      const CoordinateSearch::Rounds rounds{
          static_cast<std::uint64_t>(greatest(least(run.batches, kMostRounds), 0.0)),
          static_cast<std::uint64_t>(patience >= 0.0 ? patience : 0.0), run.number, run.first_size};
      return std::make_unique<CoordinateSearch>(job.problem(), job.free(), start, run.incumbent,
                                                rounds);
    }
    default:
      return nullptr;
  }
}

}  // namespace

PolicyPointer populations(Ledger& ledger, const Account& account, bool in_charge) {
  return std::make_unique<Populations>(ledger, account, in_charge);
}

}  // namespace pyopso::search
