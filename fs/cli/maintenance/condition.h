// All that `status` can learn of a volume without a key and without changing it.
#pragma once

#include <optional>

#include "fs/cli/maintenance/quota_summary.h"
#include "fs/cli/maintenance/snapshot_summary.h"
#include "fs/cli/open/open_volume.h"
#include "fs/cli/open/room.h"
#include "fs/store/interface/options.h"
#include "fs/store/interface/status.h"

namespace regenfs::cli {

struct VolumeCondition {
  // The store's own, made worse by what is wrong with the file tree.
  store::Status status;
  // Empty if only the key could tell, or another job has the volume open without its tree.
  std::optional<bool> mountable;
  // The last commit or the file tree cannot be read. Deleting files does not get round that.
  bool needs_salvage = false;
  std::optional<Room> room;                  // Empty if the volume cannot be opened.
  std::optional<SnapshotSummary> snapshots;  // Only `status` counts them in a mount.
  std::optional<QuotaSummary> quotas;        // Likewise.

  // Whether members that hold data are away or out of date.
  bool lacks_members() const;
  // Whether some data has fewer than k members that are there and up to date.
  bool lacks_too_many_members() const;
  // Whether damage is known that has not been mended, within the code's reach or beyond it.
  bool damaged() const;
};

// `status` is that of the volume's store. A mount that is found to have filled up raises its event.
VolumeCondition condition_of_open(OpenVolume& volume, store::Status status);
// Opens the volume as far as a read-only mount would, or as far as is possible without the key.
VolumeCondition condition_of_closed(store::StoreOptions options);

}  // namespace regenfs::cli
