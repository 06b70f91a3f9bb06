// What a run finds out about its constraints before it begins: the scale of each component, and
// which are linear. It calls constraint functions at a few fixed points, and never the objective.
#pragma once

#include "core/driver/evaluating/evaluator.hpp"
#include "core/driver/setup.hpp"

namespace pyopso {

// Stands for the weight of an output whose scale has yet to be seen, and counts as 1.
constexpr double kUnseenWeight = 0.0;

// The weight of a component of this size.
double weight_of_scale(double scale);
// Gives the constraints' traits a weight for each pair of limits that was declared.
void apply_weights(std::vector<Constraint>& constraints, const std::vector<double>& weights,
                   SearchProblem& problem);

// Completes the traits of the request's constraints, and the set-up's problem and identity.
void survey_constraints(Request& request, Setup& setup, Components& components,
                        Evaluator& evaluator);

// Tells one problem's constraints from another's. `as_dense` gives it as release 0.1.0 did.
std::uint64_t digest_constraints(const Request& request, bool as_dense = false);

}  // namespace pyopso
