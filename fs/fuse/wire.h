// What libfuse 3.14 does not pass on, and is therefore read from requests and patched into replies:
// the capabilities FUSE_HANDLE_KILLPRIV_V2 and FUSE_PARALLEL_DIROPS, and the former's request
// flags.
#pragma once

#include <fuse_lowlevel.h>

namespace regenfs::fuse {

// Call after mounting and before the first request. Returns 0, or a negated errno.
int watch_wire(fuse_session* session);

// Whether the kernel wants the set-ID bits cleared by the write or setattr that this thread serves.
bool request_clears_set_id_bits();

}  // namespace regenfs::fuse
