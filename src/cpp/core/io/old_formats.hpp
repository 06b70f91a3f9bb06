// Loaders of the checkpoints that earlier releases wrote. Format 1 is converted to format 2,
// whose searches methods/legacy reads. They are given the bytes between the length and the
// checksum.
#pragma once

#include "core/io/checkpoint.hpp"

namespace pyopso {

void load_format_1(Serializer& in, Checkpoint& checkpoint);

}  // namespace pyopso
