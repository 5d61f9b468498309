// `mount -o remount`. The kernel changes a mount's flags without a word to the daemon, so the
// program that remounts tells it, by an ioctl on the mount point.
#pragma once

#include <sys/ioctl.h>

#include <array>
#include <cstdint>
#include <filesystem>
#include <span>
#include <string>

#include "fs/fuse/mount_options.h"

namespace regenfs::fuse {

struct RemountMessage {
  std::uint8_t read_only = 0;
  std::uint8_t sets_access_policy = 0;
  AccessPolicy access_policy;
  std::array<char, 1020> failure{};  // In the reply. Empty text if it is done.
};

inline constexpr unsigned kRemountCommand = _IOWR('R', 0xe0, RemountMessage);

// Applies single options, and leaves the others as they are. Throws MountError. Returns false if it
// could change only the kernel's flags: the daemon is another user's, or of an earlier release.
bool remount(const std::filesystem::path& mount_point, std::span<const std::string> given,
             bool sloppy);

// Makes the list of mounts show the options about access times that libfuse cannot pass on. Only
// root may, and they work all the same.
void show_access_policy(const std::filesystem::path& mount_point, AccessPolicy policy);

}  // namespace regenfs::fuse
