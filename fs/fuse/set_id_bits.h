// Takes the clearing of set-ID bits over from the kernel (FUSE_HANDLE_KILLPRIV_V2). In return the
// kernel stops asking for security.capability before every write, which halves the round trips.
// libfuse 3.14 knows neither the capability nor its request flags, so they are handled on the wire.
#pragma once

#include <cstdint>
#include <optional>

#include "fs/fuse/request.h"

namespace regenfs::fuse {

// Call after mounting and before the first request. Returns 0, or a negated errno.
int take_over_set_id_bits(fuse_session* session);

// Whether the kernel wants the bits cleared by the write or setattr that this thread is serving.
bool request_clears_set_id_bits();

// The permissions without the bits that a change clears; nothing if the file has none of them.
std::optional<std::uint32_t> without_set_id_bits(const volume::Attributes& file);

void clear_set_id_bits(Filesystem& filesystem, volume::InodeId file);

}  // namespace regenfs::fuse
