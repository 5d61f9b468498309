#include <algorithm>
#include <unordered_map>

#include "fs/salvage/rows/mending.h"
#include "fs/volume/types.h"

namespace regenfs::salvage {
namespace {

struct NameInDirectory {
  InodeId directory = 0;
  std::string name;
};

using DirectoryNames = std::unordered_map<InodeId, NameInDirectory>;

std::string path_of(const DirectoryNames& directories, const NameInDirectory& last) {
  std::vector<const std::string*> names = {&last.name};
  for (auto above = directories.find(last.directory); above != directories.end();
       above = directories.find(above->second.directory)) {
    names.push_back(&above->second.name);
  }
  std::string path;
  for (auto name = names.rbegin(); name != names.rend(); ++name) path.append(1, '/').append(**name);
  return path;
}

}  // namespace

std::vector<Loss> list_losses(Mending& mending) {
  if (mending.losses.empty() && mending.removed_entries.empty()) return {};
  // No index leads from an inode to its names.
  DirectoryNames directories;
  std::vector<std::pair<InodeId, NameInDirectory>> names;
  if (mending.losses.contains(volume::kRootInode)) names.push_back({volume::kRootInode, {}});
  for (tree::Rows rows = mending.database.query(
           "SELECT child, type = 4, parent, name FROM entry WHERE parent < 1 << 62");
       rows.next();) {
    const InodeId child = rows.integer(0);
    const auto name = [&] { return NameInDirectory{rows.integer(2), std::string(rows.blob(3))}; };
    if (rows.integer(1) != 0) directories.emplace(child, name());
    if (mending.losses.contains(child)) names.emplace_back(child, name());
  }

  std::vector<Loss> losses;
  for (const auto& [id, name] : names) {
    const std::string path = path_of(directories, name);
    for (const auto& [kind, bytes] : mending.losses.at(id)) losses.push_back({path, kind, bytes});
  }
  for (const tree::Entry& entry : mending.removed_entries) {
    losses.push_back({path_of(directories, {entry.parent, entry.name}), LossKind::kRemoved});
  }
  std::ranges::sort(losses);
  return losses;
}

}  // namespace regenfs::salvage
