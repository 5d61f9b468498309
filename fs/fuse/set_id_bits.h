// Takes the clearing of set-ID bits over from the kernel (FUSE_HANDLE_KILLPRIV_V2). In return the
// kernel stops asking for security.capability before every write, which halves the round trips.
#pragma once

#include <cstdint>
#include <optional>

#include "fs/fuse/request.h"

namespace regenfs::fuse {

// The permissions without the bits that a change clears; nothing if the file has none of them.
std::optional<std::uint32_t> without_set_id_bits(const volume::Attributes& file);

void clear_set_id_bits(Filesystem& filesystem, volume::InodeId file);

}  // namespace regenfs::fuse
