#include "core/methods/pareto/methods.hpp"

#include "core/methods/pareto/constants.hpp"
#include "core/methods/pareto/objectives.hpp"
#include "core/methods/strategy.hpp"

namespace pyopso::pareto {
// Under noise, every point is chosen by the models.
constexpr std::uint64_t kNoisyFrontBudget = 500;

bool is_default(const SearchProblem& problem, const Options& /*options*/) {
  return problem.several_objectives();
}

void configure(const Bounds& /*bounds*/, const Options& options, Settings& settings) {
  SearchProblem& problem = settings.problem;
  if (objective_count(problem.constraints) > kMaxObjectives) {
    refuse(about(Option::kObjectives), "there may be ", kMaxObjectives, " objectives; got ",
           objective_count(problem.constraints));
  }
  problem.front_size = options.count(Option::kPoints, 100);
  const std::size_t starts = problem.x0.size() / settings.dim();
  require_room_for_x0(problem, problem.particles);
  if (problem.particles != 0 && problem.particles < problem.concurrency) {
    refuse(about(Option::kParticles), "particles must be at least concurrency, which is ",
           problem.concurrency, "; got ", problem.particles);
  }
  const auto budget =
      static_cast<double>(options.count(Option::kMaxfev, default_budget(settings.dim())));
  const auto usual = static_cast<std::size_t>(
      clamp(budget / kEvaluationsPerParticle, kFewestParticles, kMostParticles));
  settings.population =
      problem.particles != 0 ? problem.particles : std::max({usual, starts, problem.concurrency});
  problem.particles = settings.population;
  settings.fixed_iterations = true;  // The models have smaller batches.
  settings.shape.set(Option::kParticles, static_cast<std::int64_t>(settings.population));
}

void limit(const Settings& settings, StopRules& rules) {
  rules.maxfev = settings.problem.noise ? kNoisyFrontBudget : default_budget(settings.dim());
}

}  // namespace pyopso::pareto
