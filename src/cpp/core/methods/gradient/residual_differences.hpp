// A fit's Jacobian by finite differences, all in one batch.
#pragma once

#include <array>

#include "core/methods/gradient/spans.hpp"
#include "core/methods/local/differences.hpp"

namespace pyopso::search {

// Level 0 is forward and the cheapest, 1 is central and the most accurate, and 2 is central with a
// step that rises above the noise of a simulator that prints few digits.
constexpr std::size_t kStepLevels = 3;

// A step that is this `share` of the coordinate's own size, which near 0 its range stands in for.
double difference_step(const Axis& axis, double x, double share);

// What a descent's Jacobians have shown of each variable, by which the next differences are laid
// out. The vectors are empty until there is something to say.
struct Gauges {
  // The lengths of the Jacobian's columns.
  Vector norms;
  // How far the variable can move before its slopes change altogether, or 0 if that has not been
  // found to be less than its size. The period of a wave in Julian dates is such a one.
  Vector reaches;
  // Kept only where there are enough variables to be worth grouping.
  std::vector<Span> spans;
  // The size of the residuals' rounding errors, as a length.
  double rounding = 0.0;
  // Whether each variable's effect dies away within its span, or its share of a group.
  bool apart = false;

  // Follows a Jacobian, whose `norms` have been set.
  void note(const Subspace& subspace, const Linearization& at);
  [[nodiscard]] bool fits(std::size_t dim, std::size_t count) const;
  void serialize(Serializer& serializer) { serializer(norms, reaches, spans, rounding, apart); }
};

class ResidualDifferences {
 public:
  enum class Outcome : std::uint8_t {
    kGood,
    // A variable had no point that gave usable numbers.
    kIncomplete,
    // A step was too long for how the residuals bend. The gauges now give a shorter one.
    kBent,
    // A step that had been shortened so has no effect, so the bend was noise.
    kNoisy
  };

  // Keeps references to the first three. If `base` is not empty, the differences are taken there
  // in place of the iterate, and it is the last row. `grouped` differences are forward ones of
  // several variables at once. They take each one's slopes far from its span to be 0.
  ResidualDifferences(const Subspace& subspace, const Iterate& iterate, const Vector& base,
                      std::size_t level, const Gauges& gauges = {}, bool grouped = false);

  [[nodiscard]] std::size_t rows() const { return sides_ * groups_.size() + (based() ? 1 : 0); }
  // The step of each variable, in units of its range.
  [[nodiscard]] Vector steps() const;
  void point(std::size_t row, double* out) const;
  // Fills in the slopes of `at`, and of the components in `slopes`, which is laid out as an
  // iterate's.
  Outcome read(const Evaluations& evaluations, Linearization& at, Vector& slopes,
               Gauges& gauges) const;
  // Where the driver has moved the points back onto so many equalities: the directions that this
  // took out of the steps, row by row.
  [[nodiscard]] Vector normals(const Evaluations& evaluations, std::size_t count) const;

 private:
  // One side of a difference. The centre stands in for one that gave no usable numbers.
  struct End {
    double x;
    const double* numbers;
  };

  [[nodiscard]] bool based() const { return &x_ != &iterate_.x; }
  [[nodiscard]] double centre(std::size_t k) const { return x_[subspace_.places[k]]; }
  [[nodiscard]] double displaced(std::size_t k, std::size_t side) const;
  [[nodiscard]] Span territory(const std::vector<std::size_t>& group, std::size_t member,
                               const Gauges& gauges, std::size_t count) const;
  Outcome weigh_bend(std::size_t k, const std::array<End, 2>& ends, const Linearization& at,
                     Gauges& gauges) const;

  const Subspace& subspace_;
  const Iterate& iterate_;
  const Vector& x_;
  std::size_t level_, sides_;
  bool gauged_;
  // In the variables' own units.
  Vector steps_;
  std::vector<std::vector<std::size_t>> groups_;
};

}  // namespace pyopso::search
