// Makes a row of the table of methods from a `HostSwarm` that has a static `configure`.
#pragma once

#include "core/methods/swarm/defaults.hpp"
#include "core/methods/swarm/host_swarm.hpp"
#include "core/methods/swarm/methods.hpp"
#include "core/methods/variants/methods.hpp"

namespace pyopso {

template <class Rule>
Method variant(const char* name, void (*limit)(const Settings&, StopRules&) = limit_pso) {
  using A = Ability;
  return {name,
          A::kConstraints | A::kIntegers | A::kVelocities | A::kConcurrency,
          nullptr,
          Rule::configure,
          limit,
          [](const RunContext& run) {
            require_copies(6.0, run.settings.swarm.particles, run.settings.dim(), run.memory);
            auto swarm = std::make_unique<Rule>(run.settings);
            if (const DrawKernels* kernels = run.device->draw_kernels()) swarm->use(*kernels);
            return search_by(std::move(swarm), run.settings);
          }};
}

}  // namespace pyopso
