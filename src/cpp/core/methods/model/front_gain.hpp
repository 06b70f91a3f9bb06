// The gain in a front's hypervolume that a point is expected to bring.
#pragma once

#include "core/methods/model/climb.hpp"

namespace pyopso::model {

// The feasible samples inside the bounds that have every objective: as they were read, and as the
// models make of some of them.
std::vector<Belief> readings_of(const Archive& archive);
std::vector<Belief> feasible_beliefs(const Archive& archive, const Forecast& forecast,
                                     const Indices& samples);
// Those that no other dominates, in their order.
std::vector<Belief> front_of(std::vector<Belief> all);

// The search for the largest such gain. Pending samples count as what the models expect of them.
// It keeps references to the arguments, and the front must not be empty.
Climb front_gain(const Archive& archive, const Forecast& forecast, const std::vector<Belief>& front,
                 Draws& draws);

}  // namespace pyopso::model
