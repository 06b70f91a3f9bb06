// The Jacobian of one descent of a fit: where it comes from, and how far it can be trusted.
//
// Differences are most of what a fit costs. So a Jacobian serves for as long as its steps bear it
// out, far from the end it is taken in groups, and central differences are only for a doubt.
#pragma once

#include <memory>

#include "core/methods/gradient/gauss_newton.hpp"
#include "core/methods/gradient/residual_differences.hpp"
#include "core/methods/local/component_slopes.hpp"

namespace pyopso::search {

// Below this share of the cost, a gain needs slopes that are whole.
constexpr double kNearTheEnd = 1e-5;

class FitSlopes {
 public:
  // Where the slopes come from, or are to come from.
  enum Source : std::uint8_t { kWhole, kGrouped, kReused };
  // What differences have given: slopes, a need for others, or a need for the next level.
  enum class Reading : std::uint8_t { kSlopes, kAgain, kTooRough };

  // Keeps references to all.
  FitSlopes(const SearchProblem& problem, const Subspace& subspace,
            const ComponentSlopes& components, Iterate& iterate);

  // Whether the slopes are fresh, and lack nothing.
  [[nodiscard]] bool whole() const { return source == kWhole || (source == kGrouped && apart()); }
  // A cost or a gain that is lost in the rounding of the residuals.
  [[nodiscard]] double floor() const { return gauges.rounding * gauges.rounding; }
  // Whether the error bars need no central differences. A budget has those to spare.
  [[nodiscard]] bool suffice(const GaussNewton& model) const;

  // Follows the iterate to a point with these residuals.
  void move(Vector residuals);
  // Takes the caller's Jacobian, if there is one to believe.
  bool read_exact(const Vector& by_rows);
  // The differences that are due at the iterate, and those that would be at another point.
  const ResidualDifferences& lay_out();
  [[nodiscard]] std::unique_ptr<ResidualDifferences> lay_out_at(const Iterate& other) const;
  [[nodiscard]] const ResidualDifferences& differences() const { return *differences_; }
  Reading read(const Evaluations& evaluations);

  // Judges the slopes by a step that made this gain, and returns the source for its end.
  Source review(const Vector& step, const Vector& residuals, double gain, bool may_reuse);
  [[nodiscard]] Source fresh_source(double gain) const;
  void serialize(Serializer& serializer);

  // At the iterate, though its slopes may be from before.
  Linearization at;
  Gauges gauges;
  Source source = kWhole;
  std::size_t level;
  bool exact;

 private:
  [[nodiscard]] bool apart() const { return gauges.apart && problem_.may_converge; }
  [[nodiscard]] double missed_share(const Vector& step, const Vector& residuals) const;
  void complete();
  void restore_normals(const Evaluations& evaluations);

  const SearchProblem& problem_;
  const Subspace& subspace_;
  const ComponentSlopes& components_;
  Iterate& iterate_;
  Vector base_;  // Of the differences under keep_feasible. It follows from the iterate.
  std::unique_ptr<ResidualDifferences> differences_;
  // Whether a step has borne out the forward differences.
  bool trusted_ = false;
  std::size_t retakes_ = 0;
};

}  // namespace pyopso::search
