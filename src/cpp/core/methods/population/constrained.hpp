// What leads a population to the feasible region.
#pragma once

#include "core/methods/subspace.hpp"

namespace pyopso {
class Repair;
}  // namespace pyopso

namespace pyopso::search {

// Repairs the point with these coordinates: by `first` unless that is null, and then by the linear
// constraints with keep_feasible. `parent` has the coordinates of a point that it was made from, or
// is null.
void repair_coordinates(const SearchProblem& problem, const Subspace& subspace, const Repair* first,
                        double* coordinates, const double* parent);

// The largest excess is flat in every component but one, and the one with the largest units hides
// the rest. So infeasible points are ranked by the sum of their excesses, each over its scale.
class ViolationSum {
 public:
  // The evaluations with that sum for their violations, valid until the next call. The scales are
  // learnt from the first batch. No violation falls, and feasible ones stay as they are.
  Evaluations of(const SearchProblem& problem, Evaluations evaluations, std::size_t rows);
  void serialize(Serializer& serializer) {
    serializer.optional_section("violation_sum", !factors_.empty(), [&] { serializer(factors_); });
  }

 private:
  void learn(const SearchProblem& problem, const Evaluations& evaluations, std::size_t rows);

  Vector factors_, violations_;
};

}  // namespace pyopso::search
