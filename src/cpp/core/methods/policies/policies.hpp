// The policies, and the searches that are made of them. table.cpp says which serve which problem.
#pragma once

#include "core/methods/scheduler/scheduler.hpp"

namespace pyopso::search {

using PolicyPointer = std::unique_ptr<Policy>;

// Trials that were outstanding in an earlier release, and with `starts` the points of x0.
PolicyPointer given_points(Ledger& ledger, const Account& account, bool starts);
// New points of a finite space, when the others bring only repeats.
PolicyPointer untried_points(Ledger& ledger, const Account& account);
// Steps by models of the objective, which open a run with few evaluations.
PolicyPointer model_steps(Ledger& ledger, const Account& account);
// Whether the problem can have them. If it cannot and they were asked for, that is refused.
bool takes_models(const Ledger& ledger);
// Whether they still have the run to themselves.
bool models_open(const Ledger& ledger);
// Under noise: the front as the models estimate it from the search's evaluations. May be empty.
std::vector<pareto::Solution> estimated_front(const Search& search);
// Under noise: races among the candidates of the others, and measurements of the winner.
PolicyPointer measurements(Ledger& ledger, const Account& account, const Scheduler& scheduler);
// Under noise: covariance runs, whose centres are averaged.
PolicyPointer averaged_runs(Ledger& ledger, const Account& account);
// Descents from many starts, where they are cheap or several minima are asked for.
PolicyPointer restarted_descents(Ledger& ledger, const Account& account);
// Runs with a population, and the searches around their best point. Unless it is `in_charge`, the
// restarted descents are, and it only explores for them.
PolicyPointer populations(Ledger& ledger, const Account& account, bool in_charge);
PolicyPointer annealing(Ledger& ledger, const Account& account);
// A discrete move, and then a descent of the continuous variables.
PolicyPointer refits(Ledger& ledger, const Account& account);
// One descent from each of some whole points. `score` is that of a single one, or NaN.
PolicyPointer local_descents(Ledger& ledger, const Account& account, Vector starts, Score score);
// The swarm for several objectives.
PolicyPointer front_swarm(Ledger& ledger, const Account& account);

// Each keeps a reference to `run`.
std::unique_ptr<Search> make_default(const RunContext& run);
std::unique_ptr<Search> make_front(const RunContext& run);
std::unique_ptr<Search> make_local(const RunContext& run);
// The descent from the best point that ends another method's run.
std::unique_ptr<Search> make_polish(const RunContext& run);

// Counts of the free variables, by what can move them.
struct Variables {
  explicit Variables(const Ledger& ledger) {
    using discrete::Part;
    const auto count = [&](Part::Kind kind) {
      return static_cast<double>(ledger.domain.count(kind));
    };
    reals = count(Part::kReal);
    ordered = reals + count(Part::kInteger) + count(Part::kLogInteger);
    discrete = ledger.domain.diameter();
    unordered = discrete + reals - ordered;
  }

  // The variables of a permutation or a subset are unordered, as labels are.
  double reals, ordered, discrete, unordered;
};

}  // namespace pyopso::search
