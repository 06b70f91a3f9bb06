// Finds which equalities are linear from a run's first evaluations, so that a function or an output
// that is linear gets the same repair as a matrix does. It calls nothing itself.
#pragma once

#include <optional>

#include "core/methods/subspace.hpp"
#include "core/problem/linear/repair.hpp"

namespace pyopso::search {

class LinearEqualities {
 public:
  // Keeps references to both.
  LinearEqualities(const SearchProblem& problem, const Subspace& subspace)
      : problem_(problem), subspace_(subspace) {}

  // Takes a batch of `search`, before that accepts it.
  void learn(const Solver& search, const Evaluations& evaluations, std::size_t rows);
  // For the problem's linear constraints and those that were found. Null if none is called for.
  [[nodiscard]] const Repair* repair() const;
  void serialize(Serializer& serializer);

 private:
  // The equalities that are not known to be linear.
  [[nodiscard]] std::vector<std::size_t> candidates() const;
  void fit(const std::vector<std::size_t>& components);

  const SearchProblem& problem_;
  const Subspace& subspace_;
  // For each evaluation: its coordinates, and then its candidates.
  Vector samples_;
  bool finished_ = false;
  std::optional<Repair> repair_;
};

}  // namespace pyopso::search
