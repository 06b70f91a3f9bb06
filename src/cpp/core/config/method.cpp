#include "core/config/method.hpp"

#include <algorithm>

#include "core/config/axes.hpp"
#include "core/config/option_spec.hpp"
#include "core/problem/search_problem.hpp"

namespace pyopso {

const Method& choose_method(const Bounds& bounds, const SearchProblem& problem,
                            const Options& options) {
  const auto method = std::find_if(methods().begin(), methods().end(), [&](const Method& row) {
    if (!options.at_default(Option::kMethod))
      return options.find(Option::kMethod)->text == row.name;
    return row.is_default != nullptr && row.is_default(problem, options);
  });
  assert(method != methods().end());
  check_objectives(problem, options, *method);
  for_each_option([&](Option option) {
    if (option == Option::kConcurrency && goes_by_batches(options)) return;
    if (option == Option::kModels && problem.models == false) return;
    if (options.at_default(option) || method->can(spec_of(option).needs)) return;
    refuse_option(bounds, options, option, join("method '", method->name, "'"));
  });
  if (!problem.constraints.empty() && !method->can(Ability::kConstraints)) {
    refuse(Subject{"constraints"}, "constraints do not apply to method '", method->name, "'; use ",
           methods_that_can(Ability::kConstraints));
  }
  return *method;
}

void check_objectives(const SearchProblem& problem, const Options& options, const Method& method) {
  const bool several = problem.several_objectives();
  for (const Option option : {Option::kPoints, Option::kObjectives}) {
    if (!several && options.has(option))
      refuse(about(option), name_of(option), " needs several objectives, and this run has one");
  }
  if (several != method.can(Ability::kObjectives)) {
    refuse(about(Option::kMethod), "method '", method.name, "' does not apply to ",
           several ? "several objectives" : "one objective");
  }
  for (const Option option : {Option::kObjective, Option::kJac, Option::kLoss, Option::kTarget}) {
    if (several && !options.at_default(option))
      refuse(about(option), name_of(option), " does not apply to several objectives");
  }
  if (several && problem.noise && options.has(Option::kPatience))
    refuse(about(Option::kPatience), "patience does not apply to several objectives with noise");
  if (several && options.count(Option::kPolish, 0) != 0)
    refuse(about(Option::kPolish), "polish does not apply to several objectives");
}

bool goes_by_batches(const Options& options) {
  const Value* given = options.find(Option::kConcurrency);
  return given != nullptr && given->text == "batch";
}

bool asks_for(const Options& options, Ability ability) {
  bool asks = false;
  for_each_option([&](Option option) {
    asks = asks || (!options.at_default(option) && spec_of(option).needs == ability);
  });
  return asks;
}

std::string methods_that_can(Ability ability) {
  std::vector<std::string_view> names;
  for (const Method& method : methods()) {
    if (method.can(ability) && !method.can(Ability::kObjectives)) names.emplace_back(method.name);
  }
  std::sort(names.begin(), names.end());
  std::string text;
  for (std::size_t i = 0; i < names.size(); ++i) {
    text += join(i == 0 ? "'" : i + 1 < names.size() ? ", '" : " or '", names[i], "'");
  }
  return text;
}

}  // namespace pyopso
