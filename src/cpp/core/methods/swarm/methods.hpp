// The methods that keep a swarm on the device, as the table of methods needs them.
#pragma once

#include "core/config/method.hpp"

namespace pyopso {

bool pso_is_default(const SearchProblem& problem, const Options& options);
void configure_pso(const Bounds& bounds, const Options& options, Settings& settings);
void limit_pso(const Settings& settings, StopRules& rules);
std::unique_ptr<Strategy> make_pso(const RunContext& run);
// Null without option "concurrency".
std::unique_ptr<Search> make_concurrent_pso(const RunContext& run);

bool cooperative_is_default(const SearchProblem& problem, const Options& options);
void configure_cooperative(const Bounds& bounds, const Options& options, Settings& settings);
void limit_cooperative(const Settings& settings, StopRules& rules);
std::unique_ptr<Strategy> make_cooperative(const RunContext& run);
// It calls these for settings that have no groups yet, and for safeguard=False.
std::unique_ptr<Strategy> make_auto_groups(const RunContext& run);
std::unique_ptr<Strategy> make_printed_cooperative(const RunContext& run);

}  // namespace pyopso
