// Finds the paths that lead to some inodes in the snapshots.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "fs/tree/tree_view.h"

namespace regenfs::tree {

// Such as "/.regenfs/snapshots/monday".
std::string path_of_snapshot(const Snapshot& snapshot);

class SnapshotPaths {
 public:
  explicit SnapshotPaths(Tree& tree) : tree_(tree) {}

  // No index leads from a file to its names. So the caller passes each row of `entry`, past or
  // present, whose child is a file that it will ask about.
  void offer(const Entry& row);
  // From the volume's root. None if the snapshot lacks the inode.
  std::vector<std::string> paths(const Snapshot& snapshot, InodeId id);

 private:
  std::optional<std::string> directory_path(const TreeView& view, InodeId directory);

  Tree& tree_;
  std::map<InodeId, std::set<std::pair<InodeId, std::string>>> names_;  // By file.
  std::map<InodeId, std::string> last_names_;  // Of directories, in whichever snapshot.
};

}  // namespace regenfs::tree
