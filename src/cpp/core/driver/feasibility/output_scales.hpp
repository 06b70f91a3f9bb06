// Learns the scale of each bounded output whose limits do not show it, as when it must be at least
// 0.
//
// The scale is the output's largest size in the run's first evaluations, and among the known
// points. A small one tightens its tolerance as the survey does for a constraint. That happens
// before any search is given the scores, and in the order of use, so the placement does not matter.
#pragma once

#include "core/driver/evaluating/evaluator.hpp"
#include "core/driver/run_state.hpp"
#include "core/driver/setup.hpp"

namespace pyopso {

class OutputScales {
 public:
  // Keeps references to all three.
  OutputScales(Request& request, Setup& setup, RunState& state)
      : request_(request), setup_(setup), state_(state) {}

  // Whether this component's weight is to be learnt, unless the tolerance was given.
  static bool applies(const Constraint& constraint, std::size_t component);

  // Whether the evaluations that follow so many could still change a weight.
  [[nodiscard]] bool learning(std::uint64_t evaluations) const;
  // These learn from some rows, and then correct the violations of all that the batch has done and
  // of the best point. The second is collective.
  void learn_from_known(Batch& known);
  void learn_from_batch();
  void learn_from_trial(std::size_t slot);

 private:
  // For each declared pair of limits, the largest finite size among the rows that are done.
  [[nodiscard]] std::vector<double> sizes(const Batch& batch, std::size_t first,
                                          std::size_t end) const;
  bool reweigh(const std::vector<double>& sizes, Batch& batch);

  Request& request_;
  Setup& setup_;
  RunState& state_;
};

}  // namespace pyopso
