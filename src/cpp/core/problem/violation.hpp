// A score's violation weighs each component's excess, and users are shown it without the weights.
#pragma once

#include <algorithm>

#include "core/problem/search_problem.hpp"

namespace pyopso {

// The violation that these components give a score, passing over any that is NaN.
inline double weighted_violation(const SearchProblem& problem, const double* outputs) {
  double most = 0.0;
  for (std::size_t j = 0; j < problem.constraints.size(); ++j) {
    most = std::max(most, problem.traits[j].weight * excess(outputs[j], problem.constraints[j]));
  }
  return most;
}

// The part of a score's violation that its components do not account for, or 0.
inline double own_violation(const SearchProblem& problem, double violation, const double* outputs) {
  return violation > weighted_violation(problem, outputs) ? violation : 0.0;
}

// The furthest that any of them lies outside its limits, or else the violation that was told.
inline double plain_violation(const SearchProblem& problem, double violation,
                              const double* outputs) {
  if (!problem.weighted || violation > weighted_violation(problem, outputs)) return violation;
  double most = 0.0;
  for (std::size_t j = 0; j < problem.constraints.size(); ++j) {
    most = std::max(most, excess(outputs[j], problem.constraints[j]));
  }
  return most;
}

}  // namespace pyopso
