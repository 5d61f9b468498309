#include "fs/fuse/set_id_bits.h"

#include <algorithm>
#include <climits>
#include <vector>

namespace regenfs::fuse {

bool may_keep_set_group_id(fuse_req_t request, gid_t group) {
  const fuse_ctx* caller = fuse_req_ctx(request);
  if (caller->uid == 0 || caller->gid == group) return true;
  std::vector<gid_t> groups(NGROUPS_MAX);
  const int count = fuse_req_getgroups(request, NGROUPS_MAX, groups.data());
  groups.resize(static_cast<std::size_t>(std::clamp(count, 0, NGROUPS_MAX)));
  return std::ranges::count(groups, group) > 0;
}

std::optional<std::uint32_t> without_set_id_bits(fuse_req_t request,
                                                 const volume::Attributes& file) {
  if (S_ISDIR(file.mode)) return std::nullopt;
  std::uint32_t bits = file.mode & (S_ISUID | S_ISGID);
  // Set-group-ID stays on a file that its group cannot run, if one of the group changes it.
  if ((file.mode & (S_ISGID | S_IXGRP)) == S_ISGID && may_keep_set_group_id(request, file.gid)) {
    bits &= S_ISUID;
  }
  if (bits == 0) return std::nullopt;
  return file.mode & ALLPERMS & ~bits;
}

void clear_set_id_bits(fuse_req_t request, Filesystem& filesystem, volume::InodeId file) {
  if (const auto permissions = without_set_id_bits(request, filesystem.volume.attributes(file))) {
    filesystem.volume.set_attributes(file, {.permissions = permissions, .incidental = true});
  }
}

}  // namespace regenfs::fuse
