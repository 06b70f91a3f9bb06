// What all the policies and jobs of a run share: its one budget, best point, consensus and memory.
#pragma once

#include <optional>

#include "core/methods/discrete/domain.hpp"
#include "core/methods/discrete/memory.hpp"
#include "core/methods/scheduler/budget.hpp"
#include "core/methods/scheduler/consensus.hpp"
#include "core/methods/score_range.hpp"

namespace pyopso::search {

// Whether the default method answers repeats from memory, as it does in a finite space.
bool never_repeats(const SearchProblem& problem);

struct Ledger {
  // With `remembers`, a finite space has a memory. Keeps references into `run`.
  Ledger(const RunContext& run, bool remembers);

  // The free variables, or 1 if there are none.
  [[nodiscard]] double dim() const { return std::max(1.0, static_cast<double>(free.size())); }
  [[nodiscard]] bool has_best() const { return !std::isnan(best.score.value); }
  // What a descent must be able to beat to be worth going on with: the best, or the last of the
  // minima that were asked for.
  [[nodiscard]] Score bar() const;
  // Takes a better point, which the policy of this number found.
  void improve(const ScoredPoint& found, std::size_t policy, bool by_descent);

  // Gives a point the form that it is evaluated and remembered in.
  void normalize(double* x) const;
  // Whether the memory has it.
  [[nodiscard]] bool has_tried(Vector x) const;
  [[nodiscard]] bool covered() const {
    return memory && static_cast<double>(memory->size()) >= domain.size();
  }

  // The part that later releases read too, and the rest.
  void serialize_points(Serializer& serializer);
  void serialize(Serializer& serializer);

  const SearchProblem& problem;
  const Subspace free;
  const discrete::Domain domain;
  Budget budget;
  // How many rows are wanted at once, or 0 for whole batches.
  std::size_t slots;

  // Of all evaluations, and the policy that found it.
  ScoredPoint best;
  std::size_t finder = 0;
  // Whether a descent has found that, or has started from it.
  bool polished = false;
  // The best that any descent has reached, and whether that descent still gains.
  Score lead{kNaN, kInfinity};
  bool lead_gains = false;
  // How often its discrete variables have changed, and the policy that last changed them.
  std::uint64_t rearrangements = 0;
  std::size_t rearranger = 0;
  ScoreRange seen;
  Consensus consensus;

  // Whether a policy has seen to `problem.x0`.
  bool starts_taken = false;
  // Whether the run has been taken over from another release. Its draws then differ from the first.
  bool inherited = false;

  // The evaluations that were made while a policy has set `stores`, in their order.
  KnownPoints stored;
  bool stores = false;
  std::optional<discrete::Memory> memory;
  // A repeat costs one credit and a new point earns some, which bounds the work for an evaluation.
  double credit = kMostCredit;

  // Whether a job is checking the caller's derivatives.
  bool checking = false;

  bool saw_noise = false;
  // Under noise: the rows of a usual batch, and the measurements so far.
  std::size_t stride = 0;
  std::uint64_t measurements = 0;
  // The last point that was measured, and that measurement until the driver takes it.
  Vector measured;
  std::optional<Estimate> estimate;
};

}  // namespace pyopso::search
