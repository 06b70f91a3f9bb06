// Which kind of job the populations begin next.
#include "core/methods/policies/populations.hpp"

namespace pyopso::search::portfolio {

double Populations::weight(Kind kind) const {
  // Differences and covariances need a few points to be taken from.
  const bool populous = problem_.particles == 0 || problem_.particles >= kLeastMembers;
  const bool around = ledger_.has_best();
  double base = 0.0;
  switch (kind) {
    case kShortRestart:
      base = polish_pays() ? kShortRestartWeight : 0.0;
      break;
    case kSwarm:
      // It is ahead only where integers alone must meet constraints, as in a knapsack.
      base =
          !populous || (free_.reals == 0.0 && !problem_.constraints.empty()) ? kSwarmWeight : 0.0;
      break;
    case kDifferential:
      base = populous ? kDifferentialWeight : 0.0;
      break;
    case kCovariance:
      // The first batch must hold `x0`, which a covariance run has no place for.
      base =
          populous && jobs_ > 0 && (wide() || horizon() >= kLeastForCovariance * dim_ * root(dim_))
              ? kCovarianceWeight * scarcity()
              : 0.0;
      break;
    case kNeighborhood:
      base = populous && around ? kNeighborhoodWeight : 0.0;
      break;
    case kPerturbation:
      base = polish_pays() && around ? kPerturbationWeight : 0.0;
      break;
    case kCoordinates:
      base = in_charge_ && polishes() && around &&
                     (wide() ? !ledger_.lead_gains : !consensus_.point().empty()) &&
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
  return (kind == kShortRestart  ? kConcurrentRestart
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
  if (problem_.may_converge && consensus_.unanimous())
    return open == 0.0 ||
           (fills_batches() && static_cast<double>(consensus_.runs()) + open < kAgreeingRuns);
  const double ended = static_cast<double>(begun_[kShortRestart]) - open;
  const double each = ended > 0.0 ? spent_[kShortRestart] / ended : kRestartCost * dim_;
  const double opening = (on_curved_surface() ? kCurvedOpening : 1.0) * kOpeningShare * horizon();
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
  if (descent_is_owed())
    return spent_[kShortRestart] < kRestartsPerHop * spent_[kPerturbation] ? kShortRestart
                                                                           : kPerturbation;
  const std::optional<Kind> urgent = due();
  if (urgent && open[*urgent] == 0.0) return *urgent;
  if (restart_is_due(open[kShortRestart])) return kShortRestart;
  if (!wide() && begun_[kCoordinates] == 0 && weight(kCoordinates) > 0.0) return kCoordinates;
  if (!wide() && is_quick(kCovariance) && weight(kCovariance) > 0.0) return kCovariance;

  Kind chosen = kSwarm;
  double least = kInfinity;
  for (std::uint8_t number = 0; number < kKinds; ++number) {
    const auto kind = static_cast<Kind>(number);
    // A second long job of one kind would only halve the first one's pace.
    const double turn =
        behind(kind) * (is_descent(kind) ? 1.0 : 1.0 + kSecondJobPenalty * busy[kind]);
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
  if (any_waiting([&](const Job* job) {
        return wide() ? is_critical(*job) || is_overdue(kind_of(*job)) : presses(*job);
      }))
    return std::nullopt;
  // A view copies the problem, whose outputs are known only once an evaluation has succeeded.
  if (!problem_.arrangements.empty() && !ledger_.has_best()) return std::nullopt;
  const Kind kind = choose();
  const auto is_alike = [&](const Job* job) { return kind_of(*job) == kind; };
  const bool first = (is_overdue(kind) || kind == kFollowUp) &&
                     std::none_of(account_.open.begin(), account_.open.end(), is_alike);
  if (!first && any_waiting([&](const Job* job) { return presses(*job); })) return std::nullopt;
  if (any_waiting(is_alike)) return std::nullopt;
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

}  // namespace pyopso::search::portfolio

namespace pyopso::search {

PolicyPointer populations(Ledger& ledger, const Account& account, bool in_charge) {
  return std::make_unique<portfolio::Populations>(ledger, account, in_charge);
}

}  // namespace pyopso::search
