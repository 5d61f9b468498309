#include "fs/cli/maintenance/snapshot_summary.h"

#include "fs/volume/snapshots.h"

namespace regenfs::cli {

std::optional<SnapshotSummary> summarise_snapshots(volume::Volume& files) try {
  volume::Snapshots snapshots = files.snapshots();
  volume::SnapshotSpace space = snapshots.space(volume::Snapshots::Freshness::kRecent);
  SnapshotSummary summary{.held_bytes = space.held_bytes};
  for (const volume::Snapshot& snapshot : snapshots.list()) {
    if (summary.count++ == 0) summary.oldest = snapshot.name;
    if (space.unique_bytes[snapshot.generation] <= summary.largest_bytes) continue;
    summary.largest = snapshot.name;
    summary.largest_bytes = space.unique_bytes[snapshot.generation];
  }
  if (const auto target = snapshots.unfinished_rollback()) {
    summary.unfinished_rollback = target->name;
  }
  return summary;
} catch (const store::StoreError&) {
  return std::nullopt;
}

}  // namespace regenfs::cli
