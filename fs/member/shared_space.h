// Tells which directories draw on the same disks. st_dev does not: each btrfs subvolume and each
// ZFS dataset has its own, and reports all the free space that they share.
#pragma once

#include <string>

#include "fs/member/descriptor.h"
#include "fs/util/mount_info.h"

namespace regenfs::member {

// Equal for two directories of this host that share their free space.
std::string space_of(const Descriptor& directory);
// The same for all that lies in a mount of btrfs or ZFS. Empty for any other mount.
std::string pooled_space_of(const MountEntry& mount);

}  // namespace regenfs::member
