#include "fs/member/shared_space.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>

namespace regenfs::member {
namespace {

constexpr unsigned kZfsMagic = 0x2fc12fc1;

}  // namespace

std::string pooled_space_of(const MountEntry& mount) {
  if (mount.type == "btrfs") return "btrfs " + mount.device;
  if (mount.type == "zfs") return "zfs " + mount.source.substr(0, mount.source.find_first_of("/@"));
  return {};
}

std::string space_of(const Descriptor& directory) {
  struct statx status {};
  if (statx(directory.get(), "", AT_EMPTY_PATH, STATX_MNT_ID, &status) != 0) {
    throw_errno("examine the directory");
  }
  struct statfs filesystem {};
  fstatfs(directory.get(), &filesystem);
  const auto type = static_cast<unsigned>(filesystem.f_type);
  if ((type == BTRFS_SUPER_MAGIC || type == kZfsMagic) && (status.stx_mask & STATX_MNT_ID) != 0) {
    for (const MountEntry& mount : read_mount_table()) {
      if (mount.id != status.stx_mnt_id) continue;
      if (std::string space = pooled_space_of(mount); !space.empty()) return space;
    }
  }
  return std::to_string(makedev(status.stx_dev_major, status.stx_dev_minor));
}

}  // namespace regenfs::member
