// The methods "adaptive" and "local", as the table of methods needs them.
#pragma once

#include "core/config/axes.hpp"
#include "core/config/settings.hpp"
#include "core/methods/constants.hpp"

namespace pyopso {

inline bool adaptive_is_default(const SearchProblem& /*problem*/, const Options& /*options*/) {
  return true;
}

// Their batches have any size, so an iteration is a fixed number of evaluations: as many as in
// SciPy's differential evolution, within limits, and fewer if the budget has room for few.
inline void fix_iterations(const Options& options, Settings& settings) {
  const SearchProblem& problem = settings.problem;
  const std::size_t dim = settings.dim();
  const std::size_t usual =
      std::min<std::uint64_t>(std::clamp<std::size_t>(15 * dim, 100, 1500),
                              options.count(Option::kMaxfev, kUnlimited) / 50);
  const std::size_t own = std::max({usual, dim + 1, std::size_t{4}, problem.x0.size() / dim});
  settings.population =
      std::max(problem.particles != 0 ? problem.particles : own, problem.concurrency);
  settings.fixed_iterations = true;
}

inline void configure_adaptive(const Bounds& /*bounds*/, const Options& options,
                               Settings& settings) {
  const SearchProblem& problem = settings.problem;
  if (problem.noise && options.count(Option::kPolish, 0) != 0)
    refuse(about(Option::kPolish),
           "polish does not apply with noise=True, where slopes cannot be taken");
  if (problem.noise && options.has(Option::kInit))
    refuse(about(Option::kInit),
           "init does not apply with noise=True, which starts around one point");
  if (problem.noise && problem.particles != 0 && problem.particles < search::kLeastMembers) {
    refuse(about(Option::kParticles), "with noise=True, particles must be at least ",
           search::kLeastMembers, "; got ", problem.particles);
  }
  require_room_for_x0(problem, problem.particles);
  fix_iterations(options, settings);
}

inline void configure_local(const Bounds& bounds, const Options& options, Settings& settings) {
  for (const Option option :
       {Option::kParticles, Option::kInit, Option::kPermutations, Option::kSubsets}) {
    if (options.has(option)) refuse_option(bounds, options, option, "method 'local'");
  }
  if (!settings.problem.polish)
    refuse(about(Option::kPolish),
           "polish=False does not apply to method 'local', which is the polish");
  fix_iterations(options, settings);
}

inline void limit_adaptive(const Settings& settings, StopRules& rules) {
  // With thousands of variables, enough for a coordinate search and a polish.
  const std::uint64_t dim = settings.dim();
  rules.maxfev = std::max(std::clamp<std::uint64_t>(10000 * dim, 20000, 1000000), 1000 * dim);
  // Restarts may yet reach a target that the runs so far agree in missing.
  rules.may_converge = std::isnan(rules.target);
}

}  // namespace pyopso
