// Histories that steer a pool to one dangerous state. Each throws BrokenPromise if it cannot get
// there, as well as if the pool then fails. They expect a pool that is mounted and healthy.
#pragma once

#include "tests/simulation/harness/pool_simulation.h"

namespace regenfs::simulation {

// After a power cut the n members that hold the last commit stay off. The others are a majority,
// and can read the commit before it. Opening there would delete the newer one.
void keep_the_last_commit_off(PoolSimulation& run);

// A move is killed between its rename and the directory's sync. The next run deletes the source,
// and then the power fails.
void kill_a_move_before_its_sync(PoolSimulation& run);

// A dropped member returns, beside a good copy, with a short shard or with a shard of full length
// that has a hole. Each happens twice, and the second time the good copy is lost before the repair.
void return_with_flawed_shards(PoolSimulation& run);

// A member is spread, n - k + 1 others die, and it returns with the k-th shard of some segment.
void need_a_spread_disk(PoolSimulation& run);

// Half of the members die one after another, each healed by a spread.
void lose_half_the_disks(PoolSimulation& run);

}  // namespace regenfs::simulation
