// The variables that one part of the search moves. Their values are called coordinates, as against
// a whole point.
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "core/methods/solver.hpp"
#include "core/numerics/draws.hpp"
#include "core/numerics/vector.hpp"

namespace pyopso::search {

using namespace numerics;

// How many points a batch with one for each variable may hold, so that its size stays bounded.
inline std::size_t most_rows(const SearchProblem& problem) {
  return std::max(problem.particles, (std::size_t{1} << 22) / problem.axes.size());
}

class Subspace {
 public:
  // Every variable that has more than one value.
  static Subspace free(const SearchProblem& problem) { return {problem, true}; }
  // Those of them that are not integers.
  static Subspace continuous(const SearchProblem& problem) { return {problem, false}; }

  [[nodiscard]] std::size_t size() const { return axes.size(); }
  [[nodiscard]] Vector coordinates_of(const double* point) const;
  // Writes what the objective would see. Variables outside the subspace get their lowest value.
  void expand(const double* coordinates, double* point) const;
  // The same, and quicker, for coordinates that are inside their bounds.
  void expand_inside(const double* coordinates, double* point) const;
  // Whether the objective may be given this whole point.
  [[nodiscard]] bool admits(const Vector& point) const;
  // Whether the objective would see one point for both.
  [[nodiscard]] bool same(const double* coordinates, const double* others) const {
    for (std::size_t k = 0; k < size(); ++k) {
      if (settle(coordinates[k], axes[k]) != settle(others[k], axes[k])) return false;
    }
    return true;
  }
  // Moves integer coordinate k by 1 or -1, if its bounds allow that.
  bool step_integer(std::size_t k, double by, double* coordinates) const;
  // Moves integer coordinate k to a neighbouring value. Under a capacity or a count no single step
  // may help, so half the time another integer steps the opposite way. A label becomes any other.
  void step_integers(std::size_t k, Draws& draws, double* coordinates) const;

  std::vector<Axis> axes;
  // The axes' bounds again, for loops that vectorise.
  Vector lows, highs;
  // Where each of them stands in a whole point.
  std::vector<std::size_t> places;
  // Which of them are integers.
  std::vector<std::size_t> integers;

 private:
  Subspace(const SearchProblem& problem, bool with_integers);

  const std::vector<Axis>& whole_;
};

}  // namespace pyopso::search
