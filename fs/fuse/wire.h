// What libfuse 3.14 does not pass on, and is therefore read from requests and patched into replies:
// the capabilities FUSE_HANDLE_KILLPRIV_V2 and FUSE_PARALLEL_DIROPS, the former's request flags,
// and the requests TMPFILE and STATX. libfuse is given those two as CREATE and GETATTR, whose
// arguments they begin with.
#pragma once

#include <fuse_lowlevel.h>
#include <sys/stat.h>

namespace regenfs::fuse {

// Call after mounting and before the first request. Returns 0, or a negated errno.
int watch_wire(fuse_session* session);

// These are about the request that this thread serves.

// Whether the kernel wants the set-ID bits cleared by this write or setattr.
bool request_clears_set_id_bits();
// Whether this create is for O_TMPFILE.
bool request_is_tmpfile();
// Whether this getattr must be answered with reply_statx().
bool request_is_statx();
// Whether it is of a kind that usually waits for the members, or keeps a core busy for long.
bool request_usually_waits();

void reply_statx(fuse_req_t request, const struct statx& status, double cache_seconds);

}  // namespace regenfs::fuse
