// The regenfs mounts that the kernel lists. Nothing here touches a mount, which may hang.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "fs/util/mount_info.h"

namespace regenfs::cli {

// What is mounted on top at this path.
std::optional<MountEntry> mounted_at(const std::filesystem::path& mount_point);

// The path as the table would list it, even if the mount there is dead.
std::filesystem::path resolve_mount_point(const std::string& text);

// Whether `inner` is `outer` or lies below it, going by the text alone.
bool is_within(const std::filesystem::path& inner, const std::filesystem::path& outer);

}  // namespace regenfs::cli
