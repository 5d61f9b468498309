// A volume's snapshots: Volume::snapshots(). Every method is safe to call from any thread, and
// fails as Volume's do. A name that is malformed gives invalid_argument, one that is taken
// file_exists, and an unknown one no_such_file_or_directory.
//
// Volume's own operations read a snapshot: inode N of it has the number past_inode(generation, N).
// Once the snapshot is deleted they fail with ESTALE.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/tree/snapshot.h"
#include "fs/volume/types.h"

namespace regenfs::tree {
class Tree;
}

namespace regenfs::volume {

struct SnapshotKeeper;
using tree::Snapshot;

// The snapshots are in /.regenfs/snapshots, once there has been one.
inline constexpr std::string_view kHiddenName = ".regenfs";
inline constexpr std::string_view kSnapshotsName = "snapshots";
inline constexpr InodeId kHiddenDirectory = tree::past_inode(0, 1);
inline constexpr InodeId kSnapshotsDirectory = tree::past_inode(0, 2);

// Throws invalid_argument, with the reason.
void check_snapshot_name(std::string_view name);
// Such as "auto-2026-03-14-150926", in UTC.
std::string dated_snapshot_name(std::string_view prefix, Timestamp time);

struct SnapshotSpace {
  std::uint64_t held_bytes = 0;  // Data that no file of the present tree has.
  std::map<tree::Generation, std::uint64_t> unique_bytes;  // What deleting only that one frees.
};

// Changes that take effect together, as a new snapshot, or not at all: a crash undoes them too.
//
// The thread that began the draft works on the present tree, with any of Volume's operations and
// with change(). All other threads see the tree as it was, and their changes fail with EROFS.
class Draft {
 public:
  // Undoes the changes, unless they were published. What it cannot undo now is undone later.
  ~Draft();
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;

  // A hidden snapshot of the tree before the draft.
  tree::Generation base() const { return base_; }
  // Waits for room as a write does, and runs `step` under the lock, in one transaction. The step
  // may be run again if it unwinds, and the tables keep the history by themselves.
  void change(const std::function<void(tree::Tree&)>& step);
  // Takes a snapshot with this id, name and time, makes it durable, and tells the kernel.
  Snapshot publish(const tree::SnapshotId& id, std::string_view name, Timestamp time);

 private:
  friend class Snapshots;
  explicit Draft(SnapshotKeeper& keeper);

  SnapshotKeeper& keeper_;
  tree::Generation base_ = 0;
  bool published_ = false;
};

class Snapshots {
 public:
  explicit Snapshots(SnapshotKeeper& keeper) : keeper_(keeper) {}

  // Oldest first.
  std::vector<Snapshot> list();
  Snapshot named(std::string_view name);
  // Durable when it returns.
  Snapshot create(std::string_view name, Snapshot::Kind kind = Snapshot::Kind::kNamed);
  // Deletes all of them or, if one is unknown, none. Other operations go on while it drops rows.
  void remove(const std::vector<std::string>& names);
  // Takes a snapshot of the present, which it returns, and makes the tree that of `name`. Readers
  // see the change at once, and writers wait for its end.
  Snapshot roll_back(std::string_view name);
  // Throws device_or_resource_busy during a rollback or another draft.
  std::unique_ptr<Draft> begin_draft();
  // Completes the rollbacks and deletions, and undoes the draft, that a crash or a failure left.
  // Once `go_on` returns false, the rest is left for another call.
  void finish_pending(const std::function<bool()>& go_on = {});
  // The snapshot that the tree is being rolled back to, if that has begun and not ended.
  std::optional<Snapshot> unfinished_rollback();
  // Reads all of the history's extents, a few at a time. kRecent may repeat a costly count.
  enum class Freshness { kExact, kRecent };
  SnapshotSpace space(Freshness freshness = Freshness::kExact);
  // While the result lives, remove() refuses the snapshot. It must not outlive the volume.
  std::shared_ptr<void> pin(tree::Generation generation);

  // Runs `step` under the volume's lock, to read with TreeView and Differences; it may be run again
  // if it unwinds. Throws ESTALE if one of `needed` has been deleted; 0 and kPresent never are.
  void examine(const std::vector<tree::Generation>& needed,
               const std::function<void(tree::Tree&)>& step);

 private:
  SnapshotKeeper& keeper_;
};

}  // namespace regenfs::volume
