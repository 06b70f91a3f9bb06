#pragma once

#include "core/methods/strategy.hpp"

namespace pyopso {

// The same strategy, with points that hold the problem's permutations and subsets. It then takes no
// fused steps, which would score the keys themselves.
std::unique_ptr<Strategy> decode_keys(const SearchProblem& problem,
                                      std::unique_ptr<Strategy> strategy);

}  // namespace pyopso
