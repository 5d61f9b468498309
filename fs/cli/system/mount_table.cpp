#include "fs/cli/system/mount_table.h"

#include <algorithm>

#include "config/member_location.h"

namespace regenfs::cli {
namespace {

namespace fs = std::filesystem;

constexpr int kMaxSymbolicLinks = 40;

}  // namespace

std::optional<MountEntry> mounted_at(const fs::path& mount_point) {
  std::optional<MountEntry> top;
  for (MountEntry& entry : read_mount_table()) {
    if (entry.mount_point == mount_point) top = std::move(entry);
  }
  return top;
}

fs::path resolve_mount_point(const std::string& text) {
  fs::path path = config::resolve_path(text);
  for (int links = 0; links < kMaxSymbolicLinks; ++links) {
    std::error_code error;
    const fs::path parent = fs::canonical(path.parent_path(), error);
    if (error) break;
    path = config::resolve_path((parent / path.filename()).lexically_normal().string());
    if (mounted_at(path)) break;
    const fs::path target = fs::read_symlink(path, error);
    if (error) break;
    path = config::resolve_path((parent / target).string());
  }
  return path;
}

bool is_within(const fs::path& inner, const fs::path& outer) {
  return std::mismatch(outer.begin(), outer.end(), inner.begin(), inner.end()).first == outer.end();
}

}  // namespace regenfs::cli
