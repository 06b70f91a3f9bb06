// A search that runs on the host with its whole state on every rank: the adaptive method and the
// polish. It only proposes points and learns from their scores. The optimizer shares the points
// out, keeps the best one, counts evaluations and applies the stop rules.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "core/archive.hpp"
#include "rules/axis.hpp"
#include "rules/order.hpp"

namespace pyopso {

constexpr std::uint64_t kUnlimited = ~std::uint64_t{0};

// The limits on one component of the constraints; equal for an equality, and possibly infinite.
struct Limits {
  double low, high;
};

struct SearchProblem {
  std::vector<Axis> axes;
  // Starting points, row by row, to be evaluated exactly as given.
  std::vector<double> x0;
  // A score's violation is the furthest that any component lies outside its limits. It can be
  // larger, and there may be no components at all, when the caller tells violations of its own.
  std::vector<Limits> constraints;
  double constraint_tol = 0.0;
  std::uint64_t seed = 0;
  // The population that the user asked for, or 0 to leave it to the search.
  std::size_t particles = 0;
  bool latin_hypercube = true;
  bool polish = true;
  // The limits that the run began with, to plan by. A resumed run may be taken past them.
  std::uint64_t evaluations = kUnlimited;
  std::uint64_t iterations = kUnlimited;
  // The user set no limit: `evaluations` is a default that a converged search need not use up.
  bool may_converge = false;
};

// What a whole batch gave, row by row.
struct Outcomes {
  const double* values;
  const double* violations;
  // One value for each of the problem's constraint components in each row. May hold NaN.
  const double* constraints;
};

class Search {
 public:
  virtual ~Search() = default;

  // Makes the next batch and returns its size. Every batch is one iteration.
  virtual std::size_t propose() = 0;
  // The size of the batch that has been proposed and not yet accepted, else 0.
  [[nodiscard]] virtual std::size_t pending() const = 0;
  // Whether that batch's rows are particles, rather than the steps of a polish.
  [[nodiscard]] virtual bool swarming() const { return false; }
  // Writes a point of that batch: finite, inside the bounds and settled. Called in any order, for
  // any of the rows, and from several threads at once.
  virtual void point(std::size_t row, double* out) const = 0;
  virtual void accept(const Outcomes& outcomes) = 0;

  // Whether more batches are unlikely to help. Only a finished polish cannot propose again. The
  // adaptive method says so only if it `may_converge`.
  [[nodiscard]] virtual bool converged() const = 0;

  // The current particles, row by row, for users to look at. A polish has none.
  struct Population {
    std::vector<double> positions, velocities, best_positions, best_values;
  };
  [[nodiscard]] virtual Population population() const { return {}; }

  // Called after `propose` or after `accept`, and to load, on a new search of the same problem.
  virtual void archive(Archive& archive) = 0;
};

// Both keep a reference to `problem`.
std::unique_ptr<Search> make_adaptive(const SearchProblem& problem);
// A local search from `start`, which has already been evaluated. It may be converged at once. To
// load one, pass any point inside the bounds.
std::unique_ptr<Search> make_polish(const SearchProblem& problem, const std::vector<double>& start,
                                    Score score);

// The evaluations for which the adaptive method plans when the user sets no limit.
std::uint64_t default_adaptive_budget(std::size_t dim);

}  // namespace pyopso
