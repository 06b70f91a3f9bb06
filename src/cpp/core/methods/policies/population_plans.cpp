// The start, size and allowance of each kind of the populations' jobs.
#include "core/methods/local/coordinate_search.hpp"
#include "core/methods/policies/populations.hpp"
#include "core/methods/population/covariance_run.hpp"
#include "core/methods/population/differential_run.hpp"
#include "core/methods/population/swarm_run.hpp"
#include "rules/elementary.hpp"

namespace pyopso::search::portfolio {
namespace {

double power(double base, double exponent) { return exponential(exponent * logarithm(base)); }

// That of an evolution strategy, from Hansen's tutorial.
double usual_size(double dim) { return 4.0 + 3.0 * logarithm(dim); }

// A population that shrinks from `first`, and is at least `least` for most of its length.
void size_shrinking_run(double first, double least, double dim, RunPlan& run) {
  const double most =
      clamp(kMostCoordinates / dim, double{kShortRestartSize}, double{kMostMembers});
  first = clamp(std::max(first, 1.5 * least), double{kLastSize}, most);
  run.first_size = static_cast<std::size_t>(first);
  run.last_size = static_cast<std::size_t>(clamp(0.5 * least, double{kLastSize}, first));
}

void size_covariance_run(double size, double least, double dim, RunPlan& run) {
  const double most = clamp(kMostCoordinates / dim, usual_size(dim), double{kMostMembers});
  run.first_size = run.last_size =
      static_cast<std::size_t>(clamp(std::max(size, least), usual_size(dim), most));
}

}  // namespace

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
  if (kind == kCovariance && begun_[kDifferential] == 0)
    part = std::min(kCovarianceShare * scarcity(), 1.0);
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
    const bool plain = problem_.constraints.empty() && free_.discrete == 0.0 && plan.floors.empty();
    const double length =
        std::min(kCarefulRestartLength * dim_,
                 plain ? std::max(kShortRestartLength * dim_, 3.0 * kShortRestartSize) : kInfinity);
    run.evaluations = std::min({length, kLongestShortRestart, 0.2 * horizon()});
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
  if (!is_restart(kind) || (kind == kCovariance && begun_[kind] == 0)) plan.start = ledger_.best.x;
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

}  // namespace pyopso::search::portfolio
