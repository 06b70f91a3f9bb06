// Every method, one to a row. config/method.hpp explains the columns.
#include "core/methods/default_method.hpp"
#include "core/methods/pareto/methods.hpp"
#include "core/methods/policies/policies.hpp"
#include "core/methods/swarm/methods.hpp"
#include "core/methods/variants/methods.hpp"

namespace pyopso {

const std::vector<Method>& methods() {
  using A = Ability;
  constexpr A kGeneral = A::kConstraints | A::kIntegers | A::kConcurrency;
  static const std::vector<Method> table = {
      {"pareto", kGeneral | A::kObjectives | A::kAnyWidth | A::kModels | A::kNoise,
       pareto::is_default, pareto::configure, pareto::limit, search::make_front},
      {"pso", kGeneral | A::kVelocities | A::kIslands | A::kDevice, pso_is_default, configure_pso,
       limit_pso, make_concurrent_pso, make_pso},
      {"cooperative", A::kVelocities | A::kGroups | A::kDevice, cooperative_is_default,
       configure_cooperative, limit_cooperative, nullptr, make_cooperative},
      {"adaptive", kGeneral | A::kOwnPolish | A::kNoise | A::kMinima | A::kAnyWidth | A::kModels,
       adaptive_is_default, configure_adaptive, limit_adaptive, search::make_default},
      {"local", kGeneral | A::kOwnPolish, nullptr, configure_local, limit_adaptive,
       search::make_local},
      fips_method(),
      clpso_method(),
      spso2011_method(),
      binary_method(),
  };
  return table;
}

}  // namespace pyopso
