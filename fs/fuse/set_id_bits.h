// Takes the clearing of set-ID bits over from the kernel (FUSE_HANDLE_KILLPRIV_V2). In return the
// kernel stops asking for security.capability before every write, which halves the round trips.
#pragma once

#include <cstdint>
#include <optional>

#include "fs/fuse/request.h"

namespace regenfs::fuse {

// Whether the caller is root, or in the group.
bool may_keep_set_group_id(fuse_req_t request, gid_t group);

// The permissions without the bits that this caller's change clears; nothing if it clears none.
std::optional<std::uint32_t> without_set_id_bits(fuse_req_t request,
                                                 const volume::Attributes& file);

void clear_set_id_bits(fuse_req_t request, Filesystem& filesystem, volume::InodeId file);

}  // namespace regenfs::fuse
