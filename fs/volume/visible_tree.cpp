#include "fs/volume/visible_tree.h"

#include <sys/stat.h>

#include <cerrno>

#include "fs/volume/snapshots.h"
#include "fs/volume/volume_error.h"

namespace regenfs::volume {
namespace {

using tree::Entry;
using tree::Inode;

Entry entry_of(const Snapshot& snapshot) {
  return {kSnapshotsDirectory, snapshot.name, tree::kFirstCookie + snapshot.generation,
          tree::past_inode(snapshot.generation, kRootInode), S_IFDIR};
}

Entry entry_of_snapshots() {
  return {kHiddenDirectory, std::string(kSnapshotsName), tree::kFirstCookie, kSnapshotsDirectory,
          S_IFDIR};
}

bool is_listing(InodeId id) { return id == kHiddenDirectory || id == kSnapshotsDirectory; }

}  // namespace

Inode require_directory(const Inode& inode) {
  if (!S_ISDIR(inode.mode)) throw VolumeError(std::errc::not_a_directory);
  return inode;
}

Inode require_file(const Inode& inode) {
  if (S_ISDIR(inode.mode)) throw VolumeError(std::errc::is_a_directory);
  if (!S_ISREG(inode.mode)) throw VolumeError(std::errc::invalid_argument);
  return inode;
}

const Snapshot* VisibleTree::stand_in() {
  const Snapshot* shown = tree_.history().snapshots().shown();
  return shown != nullptr && rewriter != std::this_thread::get_id() ? shown : nullptr;
}

VisibleTree::Place VisibleTree::locate(InodeId id) {
  if (tree::is_past(id)) {
    const tree::Generation generation = tree::generation_of(id);
    const Snapshot* snapshot = tree_.history().snapshots().find(generation);
    if (snapshot == nullptr || snapshot->kind == Snapshot::Kind::kDeleted) {
      throw VolumeError(std::errc{ESTALE}, "the snapshot has been deleted");
    }
    return {{tree_, generation}, tree::original_of(id), tree::past_inode(generation, 0)};
  }
  if (const Snapshot* shown = stand_in()) {
    const tree::TreeView view(tree_, shown->generation);
    if (!held(id) || view.inode(id)) return {view, id};
  }
  return {{tree_, tree::kPresent}, id};
}

// The two directories that lead to the snapshots belong to whoever owns the root.
Inode VisibleTree::listing(InodeId id) {
  const Inode root = inode(kRootInode);
  Inode made{.id = id,
             .mode = S_IFDIR | 0755,
             .links = id == kHiddenDirectory ? 3U : 2U,
             .uid = root.uid,
             .gid = root.gid,
             .parent = id == kHiddenDirectory ? kRootInode : kHiddenDirectory,
             .next_cookie = tree::kFirstCookie + tree::kPresent,
             .modified = root.modified};
  for (const Snapshot& snapshot : tree_.history().snapshots().all()) {
    if (!snapshot.listed()) continue;
    if (id == kSnapshotsDirectory) ++made.links;
    made.modified = snapshot.time;
  }
  made.accessed = made.changed = made.modified;
  return made;
}

std::optional<Inode> VisibleTree::find(InodeId id) {
  if (is_listing(id)) return listing(id);
  const Place place = locate(id);
  std::optional<Inode> found = place.view.inode(place.id);
  if (!found || place.base == 0) return found;
  found->id = id;
  found->parent = place.id == kRootInode ? kSnapshotsDirectory : place.base + found->parent;
  return found;
}

Inode VisibleTree::inode(InodeId id) {
  const std::optional<Inode> found = find(id);
  if (!found) throw VolumeError(std::errc::no_such_file_or_directory);
  return *found;
}

Inode VisibleTree::directory(InodeId id) { return require_directory(inode(id)); }

Inode VisibleTree::file(InodeId id) { return require_file(inode(id)); }

std::optional<Entry> VisibleTree::entry(InodeId directory, std::string_view name) {
  tree::SnapshotTable& snapshots = tree_.history().snapshots();
  if (directory == kHiddenDirectory) {
    return name == kSnapshotsName ? std::optional(entry_of_snapshots()) : std::nullopt;
  }
  if (directory == kSnapshotsDirectory) {
    const Snapshot* snapshot = snapshots.named(name);
    return snapshot != nullptr ? std::optional(entry_of(*snapshot)) : std::nullopt;
  }
  const Place place = locate(directory);
  std::optional<Entry> found = place.view.entry(place.id, name);
  if (found) {
    found->parent = directory;
    found->child += place.base;
  } else if (directory == kRootInode && name == kHiddenName && snapshots.last_generation() > 0 &&
             rewriter != std::this_thread::get_id()) {
    found = {kRootInode, std::string(name), 0, kHiddenDirectory, S_IFDIR};
  }
  return found;
}

std::vector<Entry> VisibleTree::entries(const Inode& directory, std::uint64_t after_cookie,
                                        std::size_t limit) {
  std::vector<Entry> found;
  if (directory.id == kHiddenDirectory) {
    if (after_cookie < tree::kFirstCookie) found.push_back(entry_of_snapshots());
  } else if (directory.id == kSnapshotsDirectory) {
    for (const Snapshot& snapshot : tree_.history().snapshots().all()) {
      if (!snapshot.listed() || tree::kFirstCookie + snapshot.generation <= after_cookie) continue;
      found.push_back(entry_of(snapshot));
      if (found.size() == limit) break;
    }
  } else {
    const Place place = locate(directory.id);
    Inode original = directory;
    original.id = place.id;
    found = place.view.entries(original, after_cookie, limit);
    for (Entry& entry : found) {
      entry.parent = directory.id;
      entry.child += place.base;
    }
  }
  return found;
}

std::string VisibleTree::link_target(InodeId id) {
  const Place place = locate(id);
  return place.view.link_target(place.id);
}

std::optional<std::string> VisibleTree::xattr(InodeId id, std::string_view name) {
  Inode owner = inode(id);
  if (owner.xattr_name_bytes == 0) return std::nullopt;
  const Place place = locate(id);
  owner.id = place.id;
  return place.view.xattr(owner, name);
}

std::vector<std::string> VisibleTree::xattr_names(InodeId id) {
  Inode owner = inode(id);
  if (owner.xattr_name_bytes == 0) return {};
  const Place place = locate(id);
  owner.id = place.id;
  return place.view.xattr_names(owner);
}

std::vector<tree::Extent> VisibleTree::extents(InodeId file, std::uint64_t from, std::uint64_t to,
                                               std::size_t limit) {
  const Place place = locate(file);
  return place.view.extents(place.id, from, to, limit);
}

}  // namespace regenfs::volume
