// The histories that the simulation runs. A seed names one of them in full: its kind, its volume
// and every random choice.
#pragma once

#include <cstdint>

#include "tests/simulation/harness/simulation.h"

namespace regenfs::simulation {

// All but kLong are short, and crash at every change to the disks.
enum class HistoryKind { kCommit, kEpochChange, kCollection, kRepair, kReshape, kRecovery, kLong };

inline constexpr std::uint64_t kHistories = 7;
inline constexpr std::uint64_t kVolumes = 9;
// Of every four turns through the volumes, the last is with compression.
inline constexpr std::uint64_t kFirstCompressedRound = 3 * kVolumes;

// Successive rounds go through all the volumes.
constexpr std::uint64_t seed_of(HistoryKind history, std::uint64_t round) {
  return round * kHistories + static_cast<std::uint64_t>(history);
}

// Throws BrokenPromise, with the seed in its message. Returns a digest of the disks at the end,
// which is 0 for an encrypted volume.
std::uint64_t run_history(std::uint64_t seed, Tally& tally);
// A long history in which snapshots come and go. Its seeds are a series of their own.
void run_snapshot_history(std::uint64_t seed, Tally& tally);

}  // namespace regenfs::simulation
