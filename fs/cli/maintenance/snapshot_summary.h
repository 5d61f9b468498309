// What `status` says of a volume's snapshots.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "fs/volume/volume.h"

namespace regenfs::cli {

struct SnapshotSummary {
  std::uint64_t count = 0;
  std::uint64_t held_bytes = 0;  // Data that only snapshots have.
  std::string oldest;
  std::string largest;  // The one that frees most if it alone is deleted.
  std::uint64_t largest_bytes = 0;
  std::string unfinished_rollback;  // The name of its snapshot.
};

// Nothing if the history cannot be read.
std::optional<SnapshotSummary> summarise_snapshots(volume::Volume& files);

}  // namespace regenfs::cli
