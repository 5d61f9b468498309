// Finds the members of a pool that are much slower than the rest.
#pragma once

#include <map>

#include "fs/store/pool_maintenance.h"

namespace regenfs::repair {

// Times a few MiB of reads on all members at once. Gives, for each one that took more than twice as
// long as is usual, how many times as long. A read that fails is left for the rebuild to meet.
std::map<int, double> find_slow_members(store::Maintenance& store, const store::PoolCensus& census);

}  // namespace regenfs::repair
