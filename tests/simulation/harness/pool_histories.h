// The histories of pools. As in histories.h, a seed names one of them in full.
#pragma once

#include <cstdint>

#include "tests/simulation/harness/pool_simulation.h"

namespace regenfs::simulation {

enum class PoolHistory {
  // These crash at every change to the disks.
  kPlacement,
  kSpread,
  kAdd,
  kRemove,
  kBalance,
  kReshape,
  kReturn,
  // Random steps of all those kinds.
  kLong,
  // Each of these steers to one dangerous state, and fails unless it gets there.
  kLastCommitStaysOff,
  kMoveKilledBeforeItsSync,
  kFlawedShardReturns,
  kSpreadDiskIsNeeded,
  kHalfTheDisksDie,
};

inline constexpr std::uint64_t kPoolHistories = 13;
inline constexpr std::uint64_t kPoolShapes = 8;

// Successive rounds go through all the shapes.
constexpr std::uint64_t seed_of(PoolHistory history, std::uint64_t round) {
  return round * kPoolHistories + static_cast<std::uint64_t>(history);
}

// Throws BrokenPromise, with the seed in its message. With `thinning`, only one in so many of the
// crashes happens.
void run_pool_history(std::uint64_t seed, Tally& tally, std::uint64_t thinning = 1);

}  // namespace regenfs::simulation
