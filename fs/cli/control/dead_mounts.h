// Mounts that the kernel still lists, although their daemon has died.
#pragma once

#include <filesystem>
#include <vector>

namespace regenfs::cli {

// Touches the mount, so it hangs if the daemon is alive and hangs.
bool is_dead_mount(const std::filesystem::path& mount_point);

// The mount points of the dead mounts that were made from this config.
std::vector<std::filesystem::path> find_dead_mounts(const std::filesystem::path& config);

}  // namespace regenfs::cli
