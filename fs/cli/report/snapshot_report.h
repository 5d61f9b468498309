// Snapshots in `snapshot list` and in `status`.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fs/cli/report/status_report.h"
#include "fs/volume/snapshots.h"

namespace regenfs::cli {

struct SnapshotListing {
  std::vector<volume::Snapshot> snapshots;
  volume::SnapshotSpace space;

  std::uint64_t unique_bytes(const volume::Snapshot& snapshot) const;
};

std::string snapshots_as_text(const SnapshotListing& listing, const config::Config& config);
std::string snapshots_as_json(const SnapshotListing& listing);

std::string describe_snapshots(const SnapshotSummary& summary);
void add_snapshot_steps(const StatusReport& report, std::vector<std::string>& steps);

}  // namespace regenfs::cli
