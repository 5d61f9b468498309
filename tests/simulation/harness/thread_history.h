// One history in which several clients and a collector use a volume at once, on a store with its
// own threads. A ThreadScheduler orders them all, and copies of the disks crash between its steps.
#pragma once

#include <cstdint>

#include "tests/simulation/harness/simulation.h"

namespace regenfs::simulation {

// Throws BrokenPromise, which names the seed.
void run_thread_history(std::uint64_t seed, Tally& tally);

}  // namespace regenfs::simulation
