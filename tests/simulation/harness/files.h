// A file tree as a plain value: the model that a volume is compared with.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "fs/util/bytes.h"
#include "fs/volume/volume.h"

namespace regenfs::simulation {

inline constexpr const char* kNoteName = "user.note";

struct Node {
  std::uint32_t mode = 0;
  std::uint64_t identity = 0;  // Equal for the names of one file.
  // A file's bytes, or a symbolic link's target.
  std::shared_ptr<const Bytes> data = std::make_shared<Bytes>();
  std::string note;  // The attribute kNoteName.
  std::uint32_t flags = 0;
  std::shared_ptr<const std::map<std::string, Node>> snapshot;
};

using Files = std::map<std::string, Node>;  // By path, such as "/a/b". The root is left out.

// Beside its paths, a Files has a node for each of the volume's snapshots. They are oldest first.
std::vector<Files> snapshots_in(const Files& files);
Files with_snapshots(Files files, const std::vector<Files>& snapshots);

// Visits every name below the root, a directory before its entries.
void for_each_path(volume::Volume& volume,
                   const std::function<void(const std::string&, volume::InodeId)>& visit,
                   volume::InodeId root = volume::kRootInode);
Files read_files(volume::Volume& volume);
// The first way in which the two differ; empty if they do not.
std::string difference(const Files& expected, const Files& found);

// The inode at a path that must exist. "" is the root.
volume::InodeId inode_at(volume::Volume& volume, const std::string& path);
std::string parent_of(const std::string& path);
std::string name_of(const std::string& path);

}  // namespace regenfs::simulation
