// What the operating system lets this process use.
#pragma once

#include "core/device.hpp"

namespace pyopso {

// The cores of the affinity mask, or only as many of them as a cgroup's quota pays for.
Seat own_seat();
// Physical memory in bytes, or a cgroup's limit if that is less.
double memory_limit();
// Whether this process was forked from another and has not called exec since.
bool was_forked();

}  // namespace pyopso
