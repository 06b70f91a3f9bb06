// Which policies serve which problem. Of two that are urgent or equally far behind, the earlier
// goes first.
#include "core/methods/policies/policies.hpp"

namespace pyopso::search {
namespace {

void staff_default(Scheduler& scheduler) {
  const Ledger& ledger = scheduler.ledger();
  const SearchProblem& problem = ledger.problem;
  const Variables free(ledger);
  const bool noise = problem.noise;
  const bool arranged = !problem.arrangements.empty();
  const bool descends = problem.polish && free.reals > 0.0 && !noise;
  const bool restarts = problem.minima_asked != 0 || (problem.findings && descends && !arranged);
  const bool runs = free.ordered > 0.0 && !(noise && arranged);
  const bool anneals = noise ? free.unordered > 0.0 : free.discrete > 0.0;

  scheduler.add(true, given_points, !noise && (arranged || !runs));
  scheduler.add(ledger.memory.has_value(), untried_points);
  scheduler.add(noise, measurements, scheduler);
  scheduler.add(takes_models(ledger), model_steps);
  scheduler.add(restarts, restarted_descents);
  scheduler.add(runs && !noise, populations, !restarts);
  scheduler.add(runs && noise, averaged_runs);
  scheduler.add(anneals, annealing);
  scheduler.add(descends && free.discrete > 0.0, refits);
}

void staff_front(Scheduler& scheduler) {
  scheduler.add(true, given_points, false);
  scheduler.add(scheduler.ledger().memory.has_value(), untried_points);
  scheduler.add(takes_models(scheduler.ledger()), model_steps);
  scheduler.add(!scheduler.ledger().problem.noise, front_swarm);
}

std::unique_ptr<Search> descend_from(const RunContext& run, const Vector& starts, Score score) {
  return std::make_unique<Scheduler>(run, false, [starts, score](Scheduler& scheduler) {
    scheduler.add(true, given_points, false);
    scheduler.add(true, local_descents, starts, score);
  });
}

}  // namespace

std::unique_ptr<Search> make_default(const RunContext& run) {
  require_copies(6.0, run.settings.problem.particles, run.settings.dim(), run.memory);
  return std::make_unique<Scheduler>(run, true, staff_default);
}

std::unique_ptr<Search> make_front(const RunContext& run) {
  const Settings& settings = run.settings;
  // The leaders and the front take about as much as so many particles.
  require_copies(5.0, settings.population + settings.problem.front_size + 100, settings.dim(),
                 run.memory);
  return std::make_unique<Scheduler>(run, true, staff_front);
}

std::unique_ptr<Search> make_local(const RunContext& run) {
  if (run.settings.problem.x0.empty())
    refuse(about(Option::kX0), "method 'local' needs a point to start from: x0, or p0 in a fit");
  return descend_from(run, run.settings.problem.x0, {});
}

std::unique_ptr<Search> make_polish(const RunContext& run) {
  const Incumbent& incumbent = run.tally->incumbent;
  return descend_from(run, incumbent.x, incumbent.best.score);
}

}  // namespace pyopso::search
