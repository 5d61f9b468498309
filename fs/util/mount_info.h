// The kernel's list of mounts. Nothing here touches a mount, which may hang.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <iosfwd>
#include <string>
#include <vector>

namespace regenfs {

struct MountEntry {
  std::filesystem::path mount_point;
  std::string device;  // Equal for bind mounts of one filesystem, and for btrfs's subvolumes.
  std::string source;
  bool is_regenfs = false;
  uid_t owner = 0;
  std::uint64_t id = 0;
  std::string type;
  std::filesystem::path root;  // The filesystem's own name for what the mount point shows.
  bool read_only = false;      // Of the filesystem, and so of all its mount points.
};

// In the order in which they were mounted.
std::vector<MountEntry> read_mount_table();
// The same from text in the format of /proc/self/mountinfo.
std::vector<MountEntry> parse_mount_table(std::istream& table);

}  // namespace regenfs
