// OpenMP, or else pyopso's own pool, behind the core's `Threads`.
#pragma once

#include <memory>
#include <vector>

#include "core/base/interrupt_poller.hpp"
#include "core/base/threads.hpp"

namespace pyopso {

bool has_openmp();
// The cores that OpenMP binds threads to, if it does. It may have bound the caller to just one.
std::vector<int> openmp_cores();

// Exactly `requested` threads if that is not 0. Otherwise up to `cores`, and only for loops that
// timing shows to gain from them. Refuses a request for more than can be started.
std::unique_ptr<Threads> make_team(int requested, int cores, InterruptPoller& poller);

}  // namespace pyopso
