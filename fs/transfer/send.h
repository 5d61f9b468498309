// Writes a snapshot as a stream: whole, or as the changes from another snapshot.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "fs/transfer/stream_writer.h"
#include "fs/transfer/tree_version.h"
#include "fs/tree/snapshot.h"

namespace regenfs::transfer {

struct SendOptions {
  tree::Snapshot snapshot;
  std::optional<tree::Snapshot> base;  // It may be the later of the two.
  StreamSink sink;                     // Called with no lock held.
  Heartbeat heartbeat;
  // Hears roughly how long the stream will be, before its first byte. May be empty.
  std::function<void(std::uint64_t bytes)> note_estimate;
};

struct SendResult {
  std::uint64_t lost_bytes = 0;  // Given up by a salvage, and sent as such.
};

// Works on a read-only volume. Neither snapshot can be deleted meanwhile. If it throws, the stream
// lacks its end, so no volume accepts it. A file that cannot be read is named in the StoreError.
SendResult send(volume::Volume& files, const SendOptions& options);

}  // namespace regenfs::transfer
