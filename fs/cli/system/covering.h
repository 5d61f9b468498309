// Whether a mount would stand in the way to a directory, by whatever path.
#pragma once

#include <filesystem>

namespace regenfs::cli {

// True if the way to `place` leads through `mount_point`, or `mount_point` lies in `place`. Goes by
// the directories themselves, and so sees through symbolic links and bind mounts. `mount_point`
// must be free of links. It may hang if a disk on the way does.
bool overlaps_mount(const std::filesystem::path& place, const std::filesystem::path& mount_point);

}  // namespace regenfs::cli
