// A descent for when many rows cost no more time than one. One batch gives the whole quadratic of
// the value and of each constraint, and the next tries steps of many lengths and dampings. If there
// is room, the steps that are likeliest to win bring their own stencils, which saves a batch.
#pragma once

#include <memory>

#include "core/methods/subspace.hpp"

namespace pyopso::search {

// Whether it is likely to be quicker than the polish, with so many slots and evaluations left.
bool newton_pays(const SearchProblem& problem, std::size_t slots, double left);

// It keeps a reference to `problem`. Unless it gives up, it ends `at_minimum` only as nearly as
// its stencils can tell, so a polish should follow.
std::unique_ptr<Solver> make_newton(const SearchProblem& problem, const Vector& start);

}  // namespace pyopso::search
