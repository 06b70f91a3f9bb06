// The method "pareto", as the table of methods needs it.
#pragma once

#include "core/config/settings.hpp"

namespace pyopso::pareto {

bool is_default(const SearchProblem& problem, const Options& options);
void configure(const Bounds& bounds, const Options& options, Settings& settings);
void limit(const Settings& settings, StopRules& rules);

inline std::uint64_t default_budget(std::size_t dim) {
  return std::clamp<std::uint64_t>(2000 * dim, 10'000, 1'000'000);
}

}  // namespace pyopso::pareto
