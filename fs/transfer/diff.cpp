#include "fs/transfer/diff.h"

#include <sys/stat.h>

#include <algorithm>
#include <cstdint>
#include <iterator>
#include <map>
#include <utility>

#include "fs/transfer/comparison.h"
#include "fs/transfer/name_finder.h"
#include "fs/volume/snapshots.h"

namespace regenfs::transfer {
namespace {

using tree::Entry;
using tree::Inode;
using tree::InodeId;
using Kind = PathChange::Kind;

// The names that one file has lost and gained.
struct MovedNames {
  std::uint32_t type = 0;
  std::vector<std::string> lost;
  std::vector<std::string> gained;
};

bool is_directory(const std::optional<Inode>& inode) { return inode && S_ISDIR(inode->mode); }

// Pairs lost names with gained ones: those of one file as a rename, and those of one path as a
// replacement.
void add_name_changes(std::map<InodeId, MovedNames>& moves, std::vector<PathChange>& changes) {
  std::map<std::string, std::uint32_t> removed_types;
  for (auto& [id, names] : moves) {
    // A file that was moved to a new directory at the path of its old one has not moved.
    std::ranges::sort(names.lost);
    std::ranges::sort(names.gained);
    std::vector<std::string> lost;
    std::vector<std::string> gained;
    std::ranges::set_difference(names.lost, names.gained, std::back_inserter(lost));
    std::ranges::set_difference(names.gained, names.lost, std::back_inserter(gained));
    for (; !lost.empty() && !gained.empty(); lost.pop_back(), gained.pop_back()) {
      changes.push_back({gained.back(), Kind::kRenamed, lost.back()});
    }
    for (std::string& path : lost) removed_types.emplace(std::move(path), names.type);
    names.gained = std::move(gained);
  }
  for (const auto& [id, names] : moves) {
    for (const std::string& path : names.gained) {
      const auto removed = removed_types.find(path);
      const bool replaced = removed != removed_types.end() && removed->second == names.type;
      if (replaced) removed_types.erase(removed);
      changes.push_back({path, replaced ? Kind::kModified : Kind::kAdded});
    }
  }
  for (const auto& [path, type] : removed_types) changes.push_back({path, Kind::kRemoved});
}

// During a receive or a rollback, users see a snapshot in place of the present tree.
tree::Generation as_users_see(volume::Volume& files, tree::Generation generation) {
  if (generation != tree::kPresent) return generation;
  files.snapshots().examine({}, [&](tree::Tree& tree) {
    if (const tree::Snapshot* shown = tree.history().snapshots().shown()) {
      generation = shown->generation;
    }
  });
  return generation;
}

}  // namespace

std::vector<PathChange> diff(volume::Volume& files, tree::Generation before, tree::Generation after,
                             const Heartbeat& heartbeat) {
  const Comparison comparison(files, before, as_users_see(files, after), heartbeat);
  const std::vector<InodeId> changed = comparison.inodes();
  NameFinder old_names(comparison.before(), changed);
  NameFinder new_names(comparison.after(), changed);
  std::map<InodeId, MovedNames> moves;
  const auto note = [&](const std::optional<Entry>& entry, NameFinder& names,
                        std::vector<std::string> MovedNames::*list) {
    std::optional<std::string> path = entry ? names.path_of(*entry) : std::nullopt;
    if (!path) return;
    MovedNames& moved = moves[entry->child];
    moved.type = entry->type;
    (moved.*list).push_back(*std::move(path));
  };

  std::vector<PathChange> changes;
  for (const InodeId id : changed) {
    const std::optional<Inode> old_inode = comparison.before().inode(id);
    const std::optional<Inode> new_inode = comparison.after().inode(id);
    if (is_directory(old_inode) || is_directory(new_inode)) {
      comparison.visit_names(id, [&](const auto& old_entry, const auto& new_entry) {
        note(old_entry, old_names, &MovedNames::lost);
        note(new_entry, new_names, &MovedNames::gained);
      });
    }
    if (!old_inode || !new_inode) continue;
    if ((!is_directory(new_inode) && old_inode->modified != new_inode->modified) ||
        comparison.substance_differs(*old_inode, *new_inode)) {
      for (std::string& path : new_names.paths_of(*new_inode)) {
        changes.push_back({std::move(path), Kind::kModified});
      }
    }
  }
  add_name_changes(moves, changes);
  std::ranges::sort(changes);
  // A new name of a modified file is only added.
  const auto repeats = [](const PathChange& first, const PathChange& second) {
    return first.path == second.path && second.kind == Kind::kModified &&
           (first.kind == Kind::kAdded || first.kind == Kind::kModified);
  };
  changes.erase(std::unique(changes.begin(), changes.end(), repeats), changes.end());
  return changes;
}

std::optional<std::string> any_difference(volume::Volume& files, tree::Generation before,
                                          tree::Generation after, const Heartbeat& heartbeat) {
  const Comparison comparison(files, before, as_users_see(files, after), heartbeat);
  const std::vector<InodeId> changed = comparison.inodes();
  NameFinder old_names(comparison.before(), changed);
  NameFinder new_names(comparison.after(), changed);
  std::optional<std::string> path;
  // A file that only one version has shows as a name in some directory that both have.
  for (const InodeId id : changed) {
    const std::optional<Inode> old_inode = comparison.before().inode(id);
    const std::optional<Inode> new_inode = comparison.after().inode(id);
    if (!old_inode || !new_inode) continue;
    if (is_directory(new_inode)) {
      comparison.visit_names(id, [&](const auto& old_entry, const auto& new_entry) {
        if (path) return;
        path = (new_entry ? new_names.path_of(*new_entry) : old_names.path_of(*old_entry))
                   .value_or("/");
      });
    }
    if (path) return path;
    if (old_inode->modified != new_inode->modified || old_inode->changed != new_inode->changed ||
        comparison.substance_differs(*old_inode, *new_inode)) {
      const std::vector<std::string> paths = new_names.paths_of(*new_inode);
      return paths.empty() ? "/" : paths.front();
    }
  }
  return std::nullopt;
}

}  // namespace regenfs::transfer
