// The multi-objective swarm. Each particle keeps a personal best by weights of its own, and all
// share an archive of leaders. A move is of one of several kinds, which are drawn by how much each
// has lately added to the leaders. swarm.cpp learns from results, and moves.cpp makes the moves.
#pragma once

#include <array>

#include "core/methods/pareto/archive.hpp"
#include "core/methods/pareto/secant_model.hpp"
#include "core/methods/scheduler/ledger.hpp"
#include "core/numerics/draws.hpp"

namespace pyopso::pareto {

class ParetoSwarm {
 public:
  // Keeps a reference to the ledger.
  ParetoSwarm(const search::Ledger& ledger, std::size_t particles);
  // Adds particles, as when all are out and more points are wanted.
  void grow(std::size_t count);

  [[nodiscard]] std::size_t size() const { return particles_.size(); }
  // A particle is moved and then told its result, in turn. Others may be anywhere in theirs.
  void move(std::size_t i);
  [[nodiscard]] const Vector& position(std::size_t i) const { return particles_[i].position; }
  void accept(std::size_t i, const Evaluation& evaluation);

  [[nodiscard]] Population population() const;
  void serialize(Serializer& serializer);

 private:
  enum Kind : std::uint8_t {
    // From the personal best, towards a leader: in all variables, or in a few.
    kPull,
    kPartialPull,
    // From a leader, in one variable or a few: far, near, or by the difference of two solutions.
    kJump,
    kNudge,
    kShift,
    // From a leader: between its neighbours, taking some variables from another leader, or by a
    // step that has lately succeeded.
    kBlend,
    kCross,
    kRepeat,
    // From a leader, by a random sum of steps that have lately succeeded.
    kMix,
    kDrawnKinds,
    kLaunch = kDrawnKinds
  };

  struct Particle {
    Solution best;
    Vector position, velocity;  // The velocity is zero unless it bettered `best`.
    // The move in hand. A repair is credited to the kind of the move that it mends.
    Solution start;
    Kind kind = kLaunch;
    std::size_t repairs = 0;
    bool repairing = false;
    SecantModel slopes;  // Its own while it repairs.

    void serialize(Serializer& serializer) {
      serializer(best, position, velocity, start, kind, repairs, repairing, slopes);
    }
  };

  // A step that led to a solution which dominates its start, and that solution's point.
  struct Success {
    Vector step, x;

    void serialize(Serializer& serializer) { serializer(step, x); }
  };

  [[nodiscard]] double budget() const;
  [[nodiscard]] double spent() const;
  [[nodiscard]] double tolerance() const;
  [[nodiscard]] std::size_t leader_capacity() const;
  [[nodiscard]] double scalarized(std::size_t i, const Solution& solution) const;
  [[nodiscard]] bool prefers(std::size_t i, const Solution& a, const Solution& b) const;
  void adopt(const KnownPoints& known);
  void update_scales();
  void update_best(std::size_t i, const Solution& found);
  void note_success(const Solution& found, Kind kind, const Solution& start);
  double offer(const Solution& found, Kind kind, const Solution& start);
  void plan_repair(Particle& particle, Solution& found);

  using Draws = numerics::Draws;
  void launch(std::size_t i);
  [[nodiscard]] Kind draw_kind(Draws& draws) const;
  [[nodiscard]] const Solution& any_leader(Draws& draws) const;
  [[nodiscard]] const Solution& starting_leader(Draws& draws) const;
  [[nodiscard]] const Solution& neighbor(const Solution& of, Draws& draws) const;
  [[nodiscard]] const Vector& any_point(Draws& draws) const;
  const Solution& draw_move(std::size_t i, Kind kind, Draws& draws, Vector& x);
  void pull(std::size_t i, bool partly, Draws& draws, Vector& x) const;
  [[nodiscard]] double jump(std::size_t j, Draws& draws);
  void perturb(Kind kind, Draws& draws, Vector& x);
  void rearrange(Kind kind, Draws& draws, Vector& x) const;
  void make_valid(Vector& x) const;
  void blend(const Solution& start, Draws& draws, Vector& x) const;
  void cross(Draws& draws, Vector& x) const;
  void repeat(Draws& draws, Vector& x) const;
  void mix(Draws& draws, Vector& x) const;

  const search::Ledger& ledger_;
  const SearchProblem& problem_;
  std::size_t dim_;
  const discrete::Domain& domain_;
  std::vector<std::size_t> free_;  // The variables that have more than one value.
  // For each variable, whether its values have no order: a label, or a place in an arrangement.
  std::vector<bool> unordered_;
  bool has_equalities_;

  std::vector<Particle> particles_;
  Archive leaders_{false};
  // These are rings, whose oldest entry is written over.
  std::vector<Vector> former_leaders_;
  std::vector<Success> successes_;
  Vector jump_lengths_;  // Of those that succeeded, as shares of the range.
  std::uint64_t former_count_ = 0, success_count_ = 0, jump_count_ = 0;
  std::vector<std::uint64_t> jump_phases_;  // For each variable.
  std::uint64_t moves_ = 0, launches_ = 0, results_ = 0;
  // For each kind of move, with the older ones fading.
  std::array<double, kDrawnKinds> gains_{}, uses_{};
  // What the personal bests are compared by: the least of each objective, one over their extent,
  // and a row of weights for each particle.
  Vector ideal_, scales_, weights_;
  double first_violation_ = 0.0;
  Solution least_violating_;
  SecantModel slopes_;
  Solution found_;
};

}  // namespace pyopso::pareto
