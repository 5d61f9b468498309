#include "fs/cli/control/dead_mounts.h"

#include <sys/vfs.h>
#include <unistd.h>

#include <cerrno>
#include <string>

#include "fs/cli/control/control_socket.h"
#include "fs/cli/system/mount_table.h"

namespace regenfs::cli {
namespace {

// A daemon listens for the place where it mounted, and its bind mounts have the same device.
bool has_listening_daemon(const MountEntry& mount, const std::vector<MountEntry>& table) {
  std::vector<std::string> subjects;
  for (const MountEntry& other : table) {
    if (other.device == mount.device) subjects.push_back(mount_subject(other.mount_point));
  }
  return !find_sockets(subjects).empty();
}

}  // namespace

// The kernel answers for a FUSE mount without a daemon at once.
bool is_dead_mount(const std::filesystem::path& mount_point) {
  struct statfs ignored {};
  return statfs(mount_point.c_str(), &ignored) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

std::vector<std::filesystem::path> find_dead_mounts(const std::filesystem::path& config) {
  const std::vector<MountEntry> table = read_mount_table();
  std::vector<std::filesystem::path> dead;
  for (const MountEntry& mount : table) {
    if (!mount.is_regenfs || has_listening_daemon(mount, table)) continue;
    std::error_code error;
    if (mount.source != config && !std::filesystem::equivalent(mount.source, config, error))
      continue;
    // The kernel keeps other users, even root, from asking a mount that is not shared with them.
    if (mount.owner != geteuid() || is_dead_mount(mount.mount_point))
      dead.push_back(mount.mount_point);
  }
  return dead;
}

}  // namespace regenfs::cli
