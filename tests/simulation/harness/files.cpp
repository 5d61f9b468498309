#include "tests/simulation/harness/files.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <stdexcept>

#include "fs/volume/snapshots.h"

namespace regenfs::simulation {
namespace {

Node read_node(volume::Volume& volume, volume::InodeId inode) {
  const volume::Attributes attributes = volume.attributes(inode);
  Bytes data;
  if (S_ISREG(attributes.mode)) {
    data.resize(attributes.size_bytes);
    data.resize(volume.read(inode, 0, data));
  } else if (S_ISLNK(attributes.mode)) {
    const std::string target = volume.read_link(inode);
    data.assign(target.begin(), target.end());
  }
  return {attributes.mode, inode, std::make_shared<Bytes>(std::move(data)),
          volume.get_xattr(inode, kNoteName).value_or(""), attributes.flags};
}

std::string difference(const Node& expected, const Node& found) {
  if (expected.snapshot) return simulation::difference(*expected.snapshot, *found.snapshot);
  if (expected.mode != found.mode) {
    return fmt::format("has mode {:o}, not {:o}", found.mode, expected.mode);
  }
  if (expected.flags != found.flags) return "has other flags";
  if (expected.note != found.note) return "has another attribute";
  if (expected.data->size() != found.data->size()) {
    return fmt::format("has {} bytes, not {}", found.data->size(), expected.data->size());
  }
  if (*expected.data == *found.data) return {};
  return fmt::format("differs at byte {}", std::ranges::mismatch(*expected.data, *found.data).in1 -
                                               expected.data->begin());
}

}  // namespace

void for_each_path(volume::Volume& volume,
                   const std::function<void(const std::string&, volume::InodeId)>& visit,
                   volume::InodeId root) {
  std::vector<std::pair<std::string, volume::InodeId>> directories = {{"", root}};
  while (!directories.empty()) {
    const auto [parent, directory] = directories.back();
    directories.pop_back();
    for (const volume::DirectoryEntry& entry : volume.list(directory)) {
      const std::string path = parent + "/" + entry.name;
      visit(path, entry.inode);
      if (S_ISDIR(entry.type)) directories.emplace_back(path, entry.inode);
    }
  }
}

Files read_files(volume::Volume& volume) {
  const auto read_tree = [&](volume::InodeId root) {
    Files files;
    const auto add = [&](const std::string& path, volume::InodeId inode) {
      files[path] = read_node(volume, inode);
    };
    for_each_path(volume, add, root);
    return files;
  };
  std::vector<Files> snapshots;
  for (const volume::Snapshot& snapshot : volume.snapshots().list()) {
    snapshots.push_back(read_tree(tree::past_inode(snapshot.generation, volume::kRootInode)));
  }
  return with_snapshots(read_tree(volume::kRootInode), snapshots);
}

std::vector<Files> snapshots_in(const Files& files) {
  std::vector<Files> snapshots;
  for (const auto& [path, node] : files) {
    if (node.snapshot) snapshots.push_back(*node.snapshot);
  }
  return snapshots;
}

Files with_snapshots(Files files, const std::vector<Files>& snapshots) {
  std::erase_if(files, [](const auto& item) { return item.second.snapshot != nullptr; });
  for (std::size_t place = 0; place < snapshots.size(); ++place) {
    files[fmt::format("snapshot {:04}", place)].snapshot =
        std::make_shared<Files>(snapshots[place]);
  }
  return files;
}

std::string difference(const Files& expected, const Files& found) {
  for (const auto& [path, node] : found) {
    if (!expected.contains(path)) return path + " should not exist";
  }
  std::map<std::uint64_t, std::string> expected_first_names;
  std::map<std::uint64_t, std::string> found_first_names;
  for (const auto& [path, node] : expected) {
    const auto other = found.find(path);
    if (other == found.end()) return path + " is missing";
    if (const std::string how = difference(node, other->second); !how.empty()) {
      return fmt::format("{} {}", path, how);
    }
    if (expected_first_names.try_emplace(node.identity, path).first->second !=
        found_first_names.try_emplace(other->second.identity, path).first->second) {
      return path + " has other hard links";
    }
  }
  return {};
}

volume::InodeId inode_at(volume::Volume& volume, const std::string& path) {
  if (path.empty()) return volume::kRootInode;
  const std::optional<volume::Attributes> found = volume.resolve(path);
  if (!found) throw std::runtime_error(path + " is missing");
  return found->inode;
}

std::string parent_of(const std::string& path) { return path.substr(0, path.rfind('/')); }

std::string name_of(const std::string& path) { return path.substr(path.rfind('/') + 1); }

}  // namespace regenfs::simulation
