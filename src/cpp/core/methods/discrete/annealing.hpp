// Simulated annealing, after Kirkpatrick, Gelatt and Vecchi, "Optimization by simulated annealing",
// in rounds of growing length.
//
// Many neighbours of the current point are out at once. A move that helped, but came back after the
// point had changed, is tried again on the new one. The temperature is a low quantile of the recent
// losses, so the objective's scale does not matter. Violations are a penalty whose weight rises
// while the current point is infeasible, and falls while it is not.
#pragma once

#include "core/methods/discrete/memory.hpp"
#include "core/methods/discrete/saving.hpp"
#include "core/methods/discrete/screening.hpp"

namespace pyopso::discrete {

// A point that is out for evaluation, and where it came from.
struct Trial {
  enum Origin : std::uint8_t { kSample, kOneMove, kScreenedMove, kRetry, kTwoMoves };

  Origin origin = kSample;
  Move move;
  Score parent;
  // The round that it belongs to, and how often the current point had changed.
  std::uint64_t round = 0, step = 0;
  Features features;
  // Where the memory had its point when it was proposed. It is not saved.
  std::size_t entry = kNobody;

  void serialize(Serializer& serializer) {
    serializer(origin, move, parent, round, step, features);
  }
};

class Annealing {
 public:
  // `memory` may be null. It says which trials cost no evaluation.
  Annealing(const SearchProblem& problem, const Domain& domain, const Memory* memory);

  // Writes the trial's point. A new round plans for `budget` more evaluations, and may start from
  // `best`.
  Trial propose(double budget, const ScoredPoint& best, double* out);
  void accept(const Trial& trial, const double* point, Score score);
  // Empty until it has a point.
  [[nodiscard]] const Vector& current() const { return current_.x; }
  [[nodiscard]] std::uint64_t rounds() const { return round_; }
  void serialize(Serializer& serializer);

 private:
  [[nodiscard]] double excess(Score score) const;
  [[nodiscard]] double loss(Score from, Score to) const;
  [[nodiscard]] MoveWeights weights() const;
  // These write the trial's point, and the first two return whether they did.
  bool sample(Draws& draws, double* out) const;
  bool try_again(Trial& trial, double* out);
  void draw_neighbor(Trial& trial, Draws& draws, double* out) const;
  void begin_round(double budget, const ScoredPoint& best);
  void move_to(const double* point, Score score);
  void cool();
  void learn(const Trial& trial, Score score);
  void retry(const Move& move);

  const SearchProblem& problem_;
  const Domain& domain_;
  const Memory* memory_;
  const double neighbors_;

  Screening screening_;
  ScoredPoint current_, round_best_;
  std::uint64_t proposed_ = 0, accepted_ = 0, round_ = 0, step_ = 0;
  // The round's planned and spent effort, and the losses that it first accepts in each sweep of the
  // neighbours.
  double length_ = 0.0, effort_ = 0.0, first_rate_ = 0.0;
  // The round has gone back to its best point, and takes only gains.
  bool quenched_ = false;
  double temperature_ = 0.0;
  // The latest losses of discrete moves, in a ring.
  Vector losses_;
  std::uint64_t losses_seen_ = 0;
  double penalty_ = 0.0, first_penalty_ = 0.0;
  // Fading counts for each kind of move.
  Vector tries_, gains_;
  // The move that led to the current point, if that was a gain.
  Move last_gain_;
  std::vector<Move> retries_;
};

}  // namespace pyopso::discrete
