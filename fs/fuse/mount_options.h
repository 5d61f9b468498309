// What can be checked about a mount before any member is opened. The checks throw MountError.
#pragma once

#include <filesystem>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "fs/fuse/mount_error.h"
#include "fs/volume/types.h"

namespace regenfs::fuse {

struct alignas(2) AccessPolicy {
  volume::AccessTimes files = volume::AccessTimes::kNever;
  volume::AccessTimes directories = volume::AccessTimes::kNever;
};

struct MountOptions {
  bool read_only = false;
  bool direct_io = false;  // Reads and writes bypass the kernel's page cache.
  std::vector<std::string> for_libfuse;
  std::optional<AccessPolicy> access_policy;  // If any option is about access times.
};

// Each of `lists` is the argument of one -o. A comma separates nothing after a backslash, which is
// dropped, or within double quotes, as in an SELinux context.
std::vector<std::string> split_mount_options(std::span<const std::string> lists);

// Takes single options. Drops what only fstab, mount(8) and systemd care about (defaults, nofail,
// _netdev, x-*, ...). Refuses unknown options, unless `sloppy`.
MountOptions parse_mount_options(std::span<const std::string> given, bool sloppy = false);

// Checks that `mount_point` is a directory and that this process can use the FUSE device.
void check_mountable(const std::filesystem::path& mount_point);

}  // namespace regenfs::fuse
