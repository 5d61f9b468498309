// Which snapshots the config's schedule takes and keeps.
//
// For each kind of period, a scheduled snapshot is the first of its period if the one before it has
// a time in another. The last so many of those are kept. Snapshots are in the order in which they
// were taken, and no age is ever worked out, so a step of the clock counts as one period.
#pragma once

#include <string>
#include <vector>

#include "config/config.h"
#include "fs/volume/snapshots.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {

// `snapshots` are oldest first. Those that a person named play no part.
bool snapshot_is_due(const std::vector<volume::Snapshot>& snapshots,
                     const config::SnapshotCounts& counts, volume::Timestamp now);
// None if the schedule is empty.
std::vector<std::string> expired_snapshots(const std::vector<volume::Snapshot>& snapshots,
                                           const config::SnapshotCounts& counts);

// Takes a snapshot if one is due, and deletes the expired ones that are not in use.
void follow_schedule(volume::Volume& files, const config::SnapshotCounts& counts);

}  // namespace regenfs::cli
