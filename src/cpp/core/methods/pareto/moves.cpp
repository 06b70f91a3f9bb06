// Where the particles of the multi-objective swarm go next.
#include "core/methods/pareto/constants.hpp"
#include "core/methods/pareto/swarm.hpp"

namespace pyopso::pareto {
namespace {

// A move that repeats a point is drawn again, so many times at most.
constexpr int kMoveAttempts = 20;
constexpr double kLn10 = 2.302585092994046;

double between(double low, double high, numerics::Draws& draws) {
  return low + (high - low) * draws.unit();
}

// Uniform in its logarithm, from 1 down by so many decades.
double length_within(double decades, numerics::Draws& draws) {
  return exponential(-kLn10 * decades * draws.unit());
}

}  // namespace

void ParetoSwarm::make_valid(Vector& x) const {
  for (const std::size_t j : free_) {
    const Axis& axis = problem_.axes[j];
    x[j] = admit(x[j], axis);
  }
  decode_all(problem_.arrangements, x.data());
  domain_.snap(x.data());
}

// The first points are x0 and a Latin hypercube. While none has succeeded, more are drawn.
void ParetoSwarm::launch(std::size_t i) {
  Vector& x = particles_[i].position;
  const Vector& x0 = problem_.x0;
  const bool first = launches_ < size();
  Draws draws(branch(step_key(problem_.seed, Purpose::kStart, 0), launches_++));
  x.resize(dim_);
  if (first && i * dim_ < x0.size()) {
    std::copy_n(&x0[i * dim_], dim_, x.begin());
    return;
  }
  for (std::size_t j = 0; j < dim_; ++j) {
    double unit = draws.unit();
    if (first && problem_.latin_hypercube) {
      const std::uint64_t key = branch(step_key(problem_.seed, Purpose::kStrata, 0), j);
      unit = (shuffled<double>(i, size(), key) + unit) / static_cast<double>(size());
    }
    x[j] = within_start(unit, problem_.axes[j]);
  }
  // While keep_feasible rejects them all, most are drawn around the least violating instead.
  const Solution& own = particles_[i].best;
  if (!first && own.violation > 0.0 && own.violation < kInfinity && draws.unit() >= 0.1) {
    const Vector& leader = any_leader(draws).x;
    const double length = length_within(5.0, draws);
    for (std::size_t j = 0; j < dim_; ++j) {
      const Axis& axis = problem_.axes[j];
      const double step = length * axis.range * between(-1.0, 1.0, draws);
      x[j] = admit(leader[j] + step, axis);
    }
  }
  make_valid(x);
}

// By probability matching, as in Fialho, Da Costa, Schoenauer and Sebag, "Analyzing bandit-based
// adaptive operator selection mechanisms".
ParetoSwarm::Kind ParetoSwarm::draw_kind(Draws& draws) const {
  std::array<double, kDrawnKinds> floors{};
  std::array<double, kDrawnKinds> rates{};
  double reserved = 0.0;
  double total = 0.0;
  for (std::size_t kind = 0; kind < kDrawnKinds; ++kind) {
    reserved += floors[kind] = kind <= kPartialPull ? kLeastSwarmShare
                               : kind == kJump
                                   ? kLeastJumpShare * (1.0 - kJumpFade * square(spent()))
                                   : kLeastShare;
    total += rates[kind] = gains_[kind] / (uses_[kind] + 1.0) + 1e-100;
  }
  double left = draws.unit();
  std::size_t kind = 0;
  for (; kind + 1 < kDrawnKinds; ++kind) {
    left -= floors[kind] + (1.0 - reserved) * rates[kind] / total;
    if (left < 0.0) break;
  }
  return static_cast<Kind>(kind);
}

// Until a point is feasible, the one that comes nearest and the better personal bests stand in.
const Solution& ParetoSwarm::any_leader(Draws& draws) const {
  if (leaders_.size() != 0) return leaders_[draws.index(leaders_.size())];
  if (draws.unit() < kNearestShare && !least_violating_.x.empty()) return least_violating_;
  const Solution* chosen = &particles_[draws.index(size())].best;
  for (int draw = 0; draw < 3; ++draw) {
    const Solution& other = particles_[draws.index(size())].best;
    if (other.violation < chosen->violation) chosen = &other;
  }
  return *chosen;
}

const Solution& ParetoSwarm::starting_leader(Draws& draws) const {
  if (leaders_.size() == 0 || draws.unit() >= kCornerShare) return any_leader(draws);
  return leaders_[leaders_.corners()[draws.index(leaders_.corners().size())]];
}

const Solution& ParetoSwarm::neighbor(const Solution& of, Draws& draws) const {
  if (leaders_.size() < 4) return particles_[draws.index(size())].best;
  const Solution* nearest = &of;
  double least = kInfinity;
  for (int draw = 0; draw < kNeighborDraws; ++draw) {
    const Solution& other = any_leader(draws);
    double distance = 0.0;
    for (std::size_t k = 0; k < other.objectives.size(); ++k) {
      distance += square((other.objectives[k] - of.objectives[k]) * leaders_.weights()[k]);
    }
    if (&other == &of || !(distance < least)) continue;
    nearest = &other;
    least = distance;
  }
  return *nearest;
}

const Vector& ParetoSwarm::any_point(Draws& draws) const {
  const std::size_t source = draws.index(3);
  if (source == 0) return any_leader(draws).x;
  if (source == 1 && !former_leaders_.empty())
    return former_leaders_[draws.index(former_leaders_.size())];
  return particles_[draws.index(size())].best.x;
}

// The difference of two other personal bests takes the place of the usual random factor for each
// variable, so that a step follows the shape of the swarm however that is turned.
void ParetoSwarm::pull(std::size_t i, bool partly, Draws& draws, Vector& x) const {
  const Solution* leader = &any_leader(draws);
  for (int draw = 1; draw < kNeighborDraws && leaders_.size() > 1; ++draw) {
    const Solution& other = any_leader(draws);
    if (scalarized(i, other) < scalarized(i, *leader)) leader = &other;
  }
  const Vector& a = particles_[draws.index(size())].best.x;
  const Vector& b = particles_[draws.index(size())].best.x;
  const double social = between(0.2, 1.0, draws);
  const double spread = between(0.2, 0.9, draws);
  const double share = between(0.0, 0.3, draws);
  const std::size_t certain = free_[draws.index(free_.size())];
  for (const std::size_t j : free_) {
    if (partly && j != certain && draws.unit() >= share) continue;
    x[j] += kInertia * particles_[i].velocity[j] + social * (leader->x[j] - x[j]) +
            spread * (a[j] - b[j]);
  }
}

// As a share of the range. The lengths of a variable's jumps follow the golden ratio, so that they
// leave no gap in which a narrow basin could lie unseen. Some repeat a length that has succeeded.
double ParetoSwarm::jump(std::size_t j, Draws& draws) {
  if (draws.unit() < kBoundJumps) return draws.unit() < 0.5 ? 1.0 : -1.0;
  if (!jump_lengths_.empty() && draws.unit() < kRepeatedJumps) {
    const double length = jump_lengths_[draws.index(jump_lengths_.size())];
    return draws.unit() < 0.5 ? length : -length;
  }
  const double place = 2.0 * high_unit<double>(jump_phases_[j] += kGolden) - 1.0;
  return std::copysign(exponential(-kLn10 * kJumpDecades * std::fabs(place)), place);
}

// Each kind of move has its own way, so that the swarm learns which suits the problem: a tour
// wants reversals, a schedule rotations and an assignment swaps.
void ParetoSwarm::rearrange(Kind kind, Draws& draws, Vector& x) const {
  using discrete::Move;
  discrete::MoveWeights weights{};
  weights[Move::kReversal] = kind == kJump ? 1.0 : 0.0;
  weights[Move::kRotation] = weights[Move::kLongRotation] = kind == kNudge ? 1.0 : 0.0;
  weights[Move::kSwap] = kind == kShift ? 1.0 : 0.0;
  weights[kind == kNudge ? Move::kNearReplacement : Move::kReplacement] = 1.0;
  make_valid(x);
  domain_.apply(domain_.draw_move(x.data(), weights, false, draws), x.data());
}

void ParetoSwarm::perturb(Kind kind, Draws& draws, Vector& x) {
  const double further = draws.unit() < kSingleShare ? 0.0 : kFurtherVariable;
  do {
    const std::size_t j = free_[draws.index(free_.size())];
    const Axis& axis = problem_.axes[j];
    // The discrete moves include exchanges, which flags under a capacity need.
    if (unordered_[j] || (axis.integral && axis.range <= 2.0)) {
      rearrange(kind, draws, x);
      continue;
    }
    double step = 0.0;
    if (kind == kShift) {
      const double from = any_point(draws)[j];
      step = (any_point(draws)[j] - from) * (draws.unit() < 0.5 ? 1.0 : draws.unit());
    } else if (kind == kJump) {
      step = axis.range * jump(j, draws);
    } else {
      step = axis.range * kLongestNudge * length_within(kNudgeDecades, draws);
      if (draws.unit() < 0.5) step = -step;
    }
    if (axis.integral) step = std::copysign(std::max(std::fabs(step), 1.0), step);
    // A step off the bound that the variable is on would be lost.
    const bool blocked = admit(x[j] + step, axis) == x[j];
    x[j] = clamp(blocked ? x[j] - step : x[j] + step, axis.low, axis.high);
  } while (draws.unit() < further);
}

void ParetoSwarm::blend(const Solution& start, Draws& draws, Vector& x) const {
  const Vector& towards = neighbor(start, draws).x;
  const Vector& a = neighbor(start, draws).x;
  const Vector& b = neighbor(start, draws).x;
  const double social = between(-0.2, 0.6, draws);
  const double spread = 0.8 * length_within(1.0, draws);
  for (const std::size_t j : free_) x[j] += social * (towards[j] - x[j]) + spread * (a[j] - b[j]);
}

// As in Liang, Qin, Suganthan and Baskar, "Comprehensive learning particle swarm optimizer for
// global optimization of multimodal functions", each variable may learn from another solution.
void ParetoSwarm::cross(Draws& draws, Vector& x) const {
  const bool recent = !successes_.empty() && draws.unit() < 0.5;
  const Vector& other = recent ? successes_[draws.index(successes_.size())].x : any_leader(draws).x;
  const double share = between(0.1, 0.9, draws);
  for (const std::size_t j : free_) x[j] = draws.unit() < share ? other[j] : x[j];
}

// It takes either the same step, or the values that the step led to.
void ParetoSwarm::repeat(Draws& draws, Vector& x) const {
  if (successes_.empty()) return;
  const Success& success = successes_[draws.index(successes_.size())];
  const bool copies = draws.unit() < 0.5;
  const double factor = draws.unit() < 0.5 ? 1.0 : between(-1.0, 2.0, draws);
  for (const std::size_t j : free_) {
    if (success.step[j] != 0.0) x[j] = copies ? success.x[j] : x[j] + factor * success.step[j];
  }
}

// Such steps have the covariance of the successful ones, which the evolution strategy of Hansen and
// Ostermeier, "Completely derandomized self-adaptation in evolution strategies", would estimate.
void ParetoSwarm::mix(Draws& draws, Vector& x) const {
  const double length = 1.5 * length_within(1.0, draws);
  for (int draw = 0; draw < kMixedSteps && !successes_.empty(); ++draw) {
    const Vector& step = successes_[draws.index(successes_.size())].step;
    numerics::add_scaled(x.data(), length * between(-1.0, 1.0, draws), step.data(), dim_);
  }
}

// Returns the solution that the move starts from.
const Solution& ParetoSwarm::draw_move(std::size_t i, Kind kind, Draws& draws, Vector& x) {
  const Solution& start = kind <= kPartialPull ? particles_[i].best : starting_leader(draws);
  x = start.x;
  if (free_.empty()) return start;
  switch (kind) {
    case kPull:
    case kPartialPull:
      pull(i, kind == kPartialPull, draws, x);
      break;
    case kBlend:
      blend(start, draws, x);
      break;
    case kCross:
      cross(draws, x);
      break;
    case kRepeat:
      repeat(draws, x);
      break;
    case kMix:
      mix(draws, x);
      break;
    default:
      perturb(kind, draws, x);
  }
  make_valid(x);
  // A wrong model could undo every move, and so never learn better.
  if (has_equalities_ && draws.unit() >= kUncorrectedShare)
    slopes_.correct(problem_, start, false, x);
  return start;
}

void ParetoSwarm::move(std::size_t i) {
  if (moves_ == 0) adopt(problem_.known);
  if (moves_ == 0) adopt(ledger_.stored);
  Particle& particle = particles_[i];
  Vector& x = particle.position;
  Draws draws(step_key(problem_.seed, Purpose::kPareto, moves_));
  if (moves_++ < size() || ideal_.empty()) {
    particle.kind = kLaunch;
    if (moves_ > size()) launch(i);
    return;
  }
  if (particle.repairing) {
    particle.slopes.correct(problem_, particle.start, true, x);
    if (x != particle.start.x) return;
    particle.repairing = false;
  }
  for (int attempt = 1;; ++attempt) {
    particle.kind = draw_kind(draws);
    const Solution& start = draw_move(i, particle.kind, draws, x);
    bool fresh = x != start.x;
    for (std::size_t k = 0;
         fresh && (particle.kind == kCross || particle.kind == kRepeat) && k < leaders_.size();
         ++k) {
      fresh = x != leaders_[k].x;
    }
    fresh = fresh && !ledger_.has_tried(x);
    if (!fresh && attempt < kMoveAttempts) continue;
    particle.start = start;
    return;
  }
}

}  // namespace pyopso::pareto
