// The free variables of a problem by their kind, and the moves that lead from a point to its
// neighbours. Every point here is a whole one.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "core/methods/subspace.hpp"

namespace pyopso::discrete {

using namespace numerics;

// One variable, or all those of a permutation or a subset.
struct Part {
  enum Kind : std::uint8_t { kPermutation, kSubset, kLabel, kInteger, kLogInteger, kReal };

  Kind kind;
  std::size_t first, count;
  // Its values or items are `levels` whole numbers from `low` up.
  double low, levels;
};

struct Move {
  // Checkpoints hold these numbers. A rotation moves one item elsewhere, and a long one several.
  enum Kind : std::uint8_t {
    kReversal,
    kRotation,
    kSwap,
    kLongRotation,
    kReplacement,
    kNearReplacement,
    kAssignment,
    kNone
  };

  Kind kind = kNone;
  std::size_t part = 0;
  // In a permutation, the first and last place and the shift. In a subset, the items that leave and
  // enter. Otherwise `a` is the new coordinate.
  double a = 0.0, b = 0.0, c = 0.0;

  void serialize(Serializer& serializer) { serializer(kind, part, a, b, c); }
};

// How often each kind of move is drawn, in proportion to the others that suit the same part.
using MoveWeights = std::array<double, Move::kNone>;
constexpr MoveWeights kEvenWeights{1, 1, 1, 1, 1, 1, 1};

class Domain {
 public:
  explicit Domain(const SearchProblem& problem);

  [[nodiscard]] std::size_t dim() const { return problem_.axes.size(); }
  [[nodiscard]] const Part& part(const Move& move) const { return parts_[move.part]; }
  // Whether the move is none, or is of one of the parts.
  [[nodiscard]] bool has(const Move& move) const {
    return move.kind == Move::kNone || (move.kind < Move::kNone && move.part < parts_.size());
  }
  [[nodiscard]] std::size_t count(Part::Kind kind) const { return counts_[kind]; }
  // The number of points: exact below 2^53, and infinite with a continuous variable.
  [[nodiscard]] double size() const { return size_; }
  // About how many points lie one discrete move from any point, and how many moves from another.
  [[nodiscard]] double neighbors() const { return neighbors_; }
  [[nodiscard]] double diameter() const { return diameter_; }

  [[nodiscard]] bool admits(const double* point) const;
  // Gives all the coordinates that stand for one log-scaled integer the same value.
  void snap(double* point) const;
  // Sets the continuous variables to 0.
  void drop_reals(double* point) const;
  void draw_point(Draws& draws, double* out) const;
  // To the next point of a cycle through all of them, if there is no continuous variable.
  void advance(double* point) const;

  // A move that changes the point, if any can. It is discrete unless `with_reals`.
  [[nodiscard]] Move draw_move(const double* point, const MoveWeights& weights, bool with_reals,
                               Draws& draws) const;
  // Such a move of the chosen part, of a kind that suits it.
  [[nodiscard]] Move draw_move_of(std::size_t chosen, Move::Kind kind, const double* point,
                                  Draws& draws) const;
  // Returns false, and changes nothing, if the move does not suit this point.
  bool apply(const Move& move, double* point) const;
  // Makes so many random discrete moves.
  void wander(std::size_t moves, Draws& draws, double* point) const;

 private:
  void add(const Part& part);
  void draw_exchange(const double* point, Move& move, Draws& draws) const;
  [[nodiscard]] double value_of(const Part& part, const double* point) const;
  [[nodiscard]] double coordinate_of(const Part& part, double value) const;
  [[nodiscard]] double changed(const Part& part, const double* point, Draws& draws) const;

  const SearchProblem& problem_;
  // The continuous ones come last.
  std::vector<Part> parts_;
  // The running total of how often each part is moved.
  Vector shares_;
  std::array<std::size_t, Part::kReal + 1> counts_{};
  double size_ = 1.0, neighbors_ = 0.0, diameter_ = 0.0;
};

}  // namespace pyopso::discrete
