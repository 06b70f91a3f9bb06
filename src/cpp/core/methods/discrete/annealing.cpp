#include "core/methods/discrete/annealing.hpp"

#include <algorithm>
#include <cmath>

namespace pyopso::discrete {
namespace {

// A sweep is as many trials as a point has neighbours. The first round has so many of them.
constexpr double kFirstSweeps = 20, kRoundGrowth = 1.5;
constexpr double kShortestRound = 100;
// What a trial that needs no evaluation adds to a round's effort.
constexpr double kCostOfRepeat = 0.1;
// The losses accepted in each sweep. At first that is in proportion to the round's sweeps, but at
// most a share of the moves that lead anywhere.
constexpr double kRatePerSweep = 1, kRateOfDiameter = 1, kLastRate = 1;
// The end of a round, which takes only gains.
constexpr double kQuenchShare = 0.1;
constexpr double kTwoMovesChance = 0.02, kConstrainedTwoMovesChance = 0.3;
// No kind of move falls below this share of the most useful one's weight.
constexpr double kLeastWeight = 0.05, kFading = 1.0 - 1.0 / 2000;
// The share of moves that are tried as drawn, to keep the screening honest.
constexpr double kUnscreenedShare = 0.15;
// The rate grows by this for each further move that the screening draws.
constexpr double kRatePerWidth = 1.2;
constexpr std::size_t kMostLosses = 2048, kMostRetries = 64;

}  // namespace

Annealing::Annealing(const SearchProblem& problem, const Domain& domain, const Memory* memory)
    : problem_(problem),
      domain_(domain),
      memory_(memory),
      neighbors_(std::max(domain.neighbors(), 1.0)),
      screening_(domain),
      tries_(Move::kNone, 0.0),
      gains_(Move::kNone, 0.0) {}

double Annealing::excess(Score score) const {
  return score.violation > problem_.constraint_tol ? score.violation : 0.0;
}

// Infinite where the two cannot be weighed against each other, but only ranked.
double Annealing::loss(Score from, Score to) const {
  const double change = excess(to) - excess(from);
  const double weighed = (to.value - from.value) + penalty_ * change;
  if (std::isfinite(weighed) && (change == 0.0 || (penalty_ > 0.0 && !quenched_))) return weighed;
  if (better(to, from, problem_.constraint_tol)) return -kInfinity;
  return better(from, to, problem_.constraint_tol) ? kInfinity : 0.0;
}

MoveWeights Annealing::weights() const {
  MoveWeights weights{};
  for (std::size_t kind = 0; kind < weights.size(); ++kind)
    weights[kind] = square((gains_[kind] + 0.5) / (tries_[kind] + 10.0));
  for (const auto& [first, last] : {std::pair(Move::kReversal, Move::kLongRotation),
                                    std::pair(Move::kReplacement, Move::kNearReplacement)}) {
    const double least = kLeastWeight * *std::max_element(&weights[first], &weights[last] + 1);
    for (std::size_t kind = first; kind <= last; ++kind)
      weights[kind] = std::max(weights[kind], least);
  }
  return weights;
}

void Annealing::begin_round(double budget, const ScoredPoint& best) {
  const double growth = std::min(static_cast<double>(round_), 30.0) * logarithm(kRoundGrowth);
  const double usual = std::max(kFirstSweeps * neighbors_, kShortestRound) * exponential(growth);
  length_ = budget < 2.0 * usual ? std::max(budget, kShortestRound) : usual;
  first_rate_ =
      std::min(kRatePerSweep * length_ / neighbors_, kRateOfDiameter * domain_.diameter());
  const bool afresh = round_ % 2 == 0 && 2.0 * length_ >= usual;
  current_ = round_best_ = afresh && round_ > 0 ? ScoredPoint{} : best;
  ++round_;
  ++step_;
  effort_ = 0.0;
  quenched_ = false;
  retries_.clear();
  last_gain_ = {};
}

void Annealing::move_to(const double* point, Score score) {
  current_.x.assign(point, point + domain_.dim());
  current_.score = score;
  ++step_;
}

void Annealing::retry(const Move& move) {
  if (move.kind != Move::kNone && retries_.size() < kMostRetries) retries_.push_back(move);
}

// Where the objective fails, its neighbours are likely to fail too.
bool Annealing::sample(Draws& draws, double* out) const {
  if (!current_.x.empty() && (!std::isnan(current_.score.value) || draws.unit() < 0.5))
    return false;
  domain_.draw_point(draws, out);
  return true;
}

bool Annealing::try_again(Trial& trial, double* out) {
  while (!retries_.empty()) {
    std::copy(current_.x.begin(), current_.x.end(), out);
    const Move move = retries_.back();
    retries_.pop_back();
    if (!domain_.apply(move, out)) continue;
    trial.origin = Trial::kRetry;
    trial.move = move;
    return true;
  }
  return false;
}

void Annealing::draw_neighbor(Trial& trial, Draws& draws, double* out) const {
  std::copy(current_.x.begin(), current_.x.end(), out);
  const MoveWeights chances = weights();
  trial.origin = Trial::kOneMove;
  trial.move = domain_.draw_move(out, chances, true, draws);
  if (draws.unit() < (penalty_ > 0.0 ? kConstrainedTwoMovesChance : kTwoMovesChance)) {
    domain_.apply(trial.move, out);
    trial.origin = Trial::kTwoMoves;
    trial.move = domain_.draw_move(out, chances, true, draws);
  } else if (screening_.width(trial.move.kind) > 1.0 && draws.unit() >= kUnscreenedShare) {
    trial.origin = Trial::kScreenedMove;
    trial.move = screening_.best_like(trial.move, out, draws);
  }
  trial.features = screening_.features(trial.move, out);
  domain_.apply(trial.move, out);
}

Trial Annealing::propose(double budget, const ScoredPoint& best, double* out) {
  if (effort_ >= length_) begin_round(budget, best);
  if (!quenched_ && effort_ >= (1.0 - kQuenchShare) * length_ && !round_best_.x.empty()) {
    quenched_ = true;
    move_to(round_best_.x.data(), round_best_.score);
  }
  Draws draws(branch(step_key(problem_.seed, Purpose::kDiscrete, proposed_++), std::uint64_t{0}));
  Trial trial{Trial::kSample, {}, current_.score, round_, step_, {}};
  if (!sample(draws, out) && !try_again(trial, out)) draw_neighbor(trial, draws, out);
  if (memory_ != nullptr) trial.entry = memory_->find(memory_->digest(out, domain_.dim()));
  effort_ += trial.entry != kNobody ? kCostOfRepeat : 1.0;
  return trial;
}

void Annealing::cool() {
  const double progress = std::min(effort_ / ((1.0 - kQuenchShare) * length_), 1.0);
  const double fall = std::min(kLastRate / first_rate_, 1.0);
  // Screening undoes a loss sooner, so more of them can be afforded.
  const auto usual = std::max_element(tries_.begin(), tries_.end()) - tries_.begin();
  const double speed =
      1.0 + kRatePerWidth * (screening_.width(static_cast<Move::Kind>(usual)) - 1.0);
  const double rate = speed * first_rate_ * exponential(progress * logarithm(fall)) / neighbors_;
  const double rank = std::min(rate, 0.3) * static_cast<double>(losses_.size());
  Vector sorted = losses_;
  const auto quantile = sorted.begin() + static_cast<std::ptrdiff_t>(rank > 0.0 ? rank : 0.0);
  std::nth_element(sorted.begin(), quantile, sorted.end());
  temperature_ = *quantile * std::min(rank, 1.0);
}

void Annealing::learn(const Trial& trial, Score score) {
  const double change = std::fabs(excess(score) - excess(trial.parent));
  const double scale = std::fabs(score.value - trial.parent.value) / change;
  if (penalty_ == 0.0 && change > 0.0 && change < kInfinity && scale < 1e200)
    penalty_ = first_penalty_ = scale > 0.0 ? scale : 1.0 / change;
  const double pace = clamp(2.0 / neighbors_, 1e-3, 0.05);
  penalty_ *= excess(current_.score) > 0.0 ? 1.0 + pace : 1.0 - 0.5 * pace;
  penalty_ = clamp(penalty_, 1e-3 * first_penalty_, 1e9 * first_penalty_);

  const bool screened = trial.origin == Trial::kScreenedMove;
  if (!(screened || trial.origin == Trial::kOneMove) || trial.move.kind == Move::kNone) return;
  const double lost = loss(trial.parent, score);
  screening_.learn(trial.move.kind, trial.features, lost, screened);
  for (double& count : tries_) count *= kFading;
  for (double& count : gains_) count *= kFading;
  tries_[trial.move.kind] += 1.0;
  gains_[trial.move.kind] += lost < 0.0 ? 1.0 : lost > 0.0 && lost < temperature_ ? 0.5 : 0.0;
  if (!(lost > 0.0 && lost < kInfinity) || domain_.part(trial.move).kind == Part::kReal) return;
  const auto most = static_cast<std::size_t>(clamp(2.0 * neighbors_, 64.0, double{kMostLosses}));
  if (losses_.size() < most) losses_.push_back(lost);
  losses_[losses_seen_++ % losses_.size()] = lost;
  if (losses_seen_ % (most / 8) == 0) cool();
}

void Annealing::accept(const Trial& trial, const double* point, Score score) {
  if (trial.round != round_) return;
  round_best_.offer(point, domain_.dim(), score, problem_.constraint_tol);
  if (trial.origin == Trial::kSample || current_.x.empty()) {
    if (current_.x.empty() || better(score, current_.score, problem_.constraint_tol))
      move_to(point, score);
    return;
  }
  learn(trial, score);
  const double lost = loss(trial.parent, score);
  const Move gain = lost < 0.0 && trial.origin != Trial::kTwoMoves ? trial.move : Move{};
  if (trial.step == step_) {
    Draws draws(branch(step_key(problem_.seed, Purpose::kDiscrete, accepted_++), std::uint64_t{1}));
    const bool warm = !quenched_ && trial.move.kind != Move::kNone &&
                      domain_.part(trial.move).kind != Part::kReal;
    if (lost > (warm ? -temperature_ * logarithm(1.0 - draws.unit()) : 0.0)) return;
  } else if (lost < 0.0 && loss(current_.score, score) < 0.0) {
    retry(last_gain_);
  } else {
    retry(gain);
    return;
  }
  last_gain_ = gain;
  move_to(point, score);
}

void Annealing::serialize(Serializer& serializer) {
  serializer(current_, round_best_, proposed_, accepted_, round_, step_, length_, effort_,
             first_rate_, quenched_, temperature_, losses_, losses_seen_, penalty_, first_penalty_,
             tries_, gains_, last_gain_, retries_, screening_);
  Serializer::require(
      are_points(domain_, current_.x, !current_.x.empty()) &&
          are_points(domain_, round_best_.x, !round_best_.x.empty()) &&
          tries_.size() == Move::kNone && gains_.size() == Move::kNone &&
          std::all_of(losses_.begin(), losses_.end(), [](double lost) { return lost > 0.0; }),
      "annealing");
}

}  // namespace pyopso::discrete
