#include "fs/tree/snapshot_paths.h"

#include <sys/stat.h>

namespace regenfs::tree {

std::string path_of_snapshot(const Snapshot& snapshot) {
  return "/.regenfs/snapshots/" + snapshot.name;
}

void SnapshotPaths::offer(const Entry& row) {
  names_[row.child].emplace(is_past(row.parent) ? original_of(row.parent) : row.parent, row.name);
}

std::vector<std::string> SnapshotPaths::paths(const Snapshot& snapshot, InodeId id) {
  const TreeView view(tree_, snapshot.generation);
  const std::optional<Inode> inode = view.inode(id);
  std::vector<std::string> found;
  const auto add = [&](InodeId directory, const std::string& rest) {
    if (const std::optional<std::string> path = directory_path(view, directory)) {
      found.push_back(path_of_snapshot(snapshot) + *path + rest);
    }
  };
  if (inode && S_ISDIR(inode->mode)) {
    add(id, "");
  } else if (inode) {
    for (const auto& [directory, name] : names_[id]) {
      if (view.entry(directory, name).value_or(Entry{}).child == id) add(directory, '/' + name);
    }
  }
  return found;
}

std::optional<std::string> SnapshotPaths::directory_path(const TreeView& view, InodeId directory) {
  std::string path;
  for (std::set<InodeId> visited; visited.insert(directory).second;) {
    const std::optional<Inode> inode = view.inode(directory);
    if (!inode) break;
    if (inode->parent == directory) return path;
    std::string& name = last_names_[directory];
    if (view.entry(inode->parent, name).value_or(Entry{}).child != directory) {
      name = view.name_of(inode->parent, directory).value_or("");
    }
    if (name.empty()) break;
    path.insert(0, name).insert(0, 1, '/');
    directory = inode->parent;
  }
  return std::nullopt;
}

}  // namespace regenfs::tree
