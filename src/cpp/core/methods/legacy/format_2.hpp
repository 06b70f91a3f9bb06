// Reads what is worth keeping of a search in a checkpoint of format 1 or 2.
#pragma once

#include "core/methods/scheduler/ledger.hpp"

namespace pyopso::search {

// Gives the ledger the stored points and the memory, and passes over the rest of the section. For a
// run by whole batches, it returns the points of the open batch. With none open, it returns those
// of the next if it can tell them.
Vector read_format_2(Serializer& in, const Settings& settings, Ledger& ledger);

}  // namespace pyopso::search
