// The chance that a full volume loses data within a year. docs/width.md states the model.
#pragma once

namespace regenfs::cli {

inline constexpr double kSecondsPerYear = 365.25 * 24 * 3600;

struct DiskRisks {
  double yearly_failure_rate = 0;   // The share of disks that fail within a year; below 1.
  double unreadable_per_bit = 0;    // Unreadable sectors for each bit read, as data sheets say.
  double repair_delay_seconds = 0;  // Before each rebuild begins.
};

// A volume, as far as its risk depends on it.
struct RebuildProfile {
  int members = 0;
  int width = 0;
  int tolerance = 0;
  double rebuild_seconds = 0;         // Of one member, while no other is missing.
  double decode_rebuild_seconds = 0;  // The same, if all its segments had to be decoded.
  // What would be read to rebuild a member, if none of its segments had redundancy left.
  double unprotected_read_bytes = 0;
};

struct LossChance {
  double by_failures = 0;  // More members are missing at once than the code tolerates.
  double by_sectors = 0;   // A sector is unreadable where no redundancy is left.

  double total() const { return by_failures + by_sectors; }
};

LossChance yearly_loss_chance(const RebuildProfile& profile, const DiskRisks& risks);

}  // namespace regenfs::cli
