// Options written as text: "seed=1 topology=ring inertia=0.9,0.4".
#pragma once

#include "core/options.hpp"

namespace pyopso {

// Gives `options` with those of `text` set too.
Options with_words(Options options, const char* text);

}  // namespace pyopso
