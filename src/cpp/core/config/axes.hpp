// The range, start and kind of each variable, from the bounds and the options that describe them.
#pragma once

#include <vector>

#include "core/config/options.hpp"
#include "core/problem/arrangement.hpp"
#include "core/problem/space.hpp"
#include "rules/axis.hpp"

namespace pyopso {

// Those of the options "permutations" and "subsets".
std::vector<Arrangement> make_arrangements(const Bounds& bounds, const Options& options);

std::vector<Axis> make_axes(const Bounds& bounds, const Options& options);

// Refuses an option that does not apply to `what`. A caller who names the variables has declared
// their kinds and never wrote the options for those, so is told of the variable instead.
[[noreturn]] void refuse_option(const Bounds& bounds, const Options& options, Option option,
                                const std::string& what);

// Whether these bounds, or the values of an option that lie within them, are the saved ones. Named
// variables may differ in the last bits, since their logarithms were once the platform's own.
bool same_coordinates(const std::vector<double>& given, const std::vector<double>& saved,
                      bool named);

// The points of option x0, row by row, checked against the bounds and settled.
std::vector<double> starting_points(const Bounds& bounds, const std::vector<Axis>& axes,
                                    const Options& options);

}  // namespace pyopso
