// Repair in a pool. A member that returns keeps its shards and joins at once, since no new frame
// waits for it. Then the slots that have no sound copy are rebuilt, shard by shard.
#pragma once

#include "fs/repair/repair.h"
#include "fs/store/maintenance.h"

namespace regenfs::repair {

// As repair().
RepairOutcome repair_pool(store::Maintenance& store, const RepairOptions& options);

}  // namespace regenfs::repair
