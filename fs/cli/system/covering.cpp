#include "fs/cli/system/covering.h"

#include <deque>
#include <string>
#include <vector>

#include "fs/cli/system/mount_table.h"

namespace regenfs::cli {
namespace {

namespace fs = std::filesystem;

// A directory by the name that its own filesystem has for it.
struct NativePath {
  std::string device;
  fs::path path;

  bool holds(const NativePath& inner) const {
    return device == inner.device && is_within(inner.path, path);
  }
};

NativePath native_path(const fs::path& path, const std::vector<MountEntry>& table) {
  const MountEntry* nearest = nullptr;
  for (const MountEntry& mount : table) {
    if (is_within(path, mount.mount_point) &&
        (nearest == nullptr || is_within(mount.mount_point, nearest->mount_point))) {
      nearest = &mount;
    }
  }
  if (nearest == nullptr) return {"", path};
  if (path == nearest->mount_point) return {nearest->device, nearest->root};
  return {nearest->device, nearest->root / path.lexically_relative(nearest->mount_point)};
}

}  // namespace

bool overlaps_mount(const fs::path& place, const fs::path& mount_point) {
  constexpr int kMaxLinks = 40;
  const std::vector<MountEntry> table = read_mount_table();
  const NativePath covered = native_path(mount_point, table);
  std::deque<fs::path> steps(place.begin(), place.end());
  fs::path here;
  for (int links = 0; !steps.empty() && links < kMaxLinks;) {
    const fs::path step = std::move(steps.front());
    steps.pop_front();
    if (step.empty() || step == ".") continue;
    here = step == ".." ? here.parent_path() : here / step;
    if (is_within(here, mount_point) || covered.holds(native_path(here, table))) return true;
    std::error_code no_link;
    const fs::path target = fs::read_symlink(here, no_link);
    if (no_link) continue;
    ++links;
    here = here.parent_path();
    steps.insert(steps.begin(), target.begin(), target.end());
  }
  return is_within(mount_point, here) || native_path(here, table).holds(covered);
}

}  // namespace regenfs::cli
