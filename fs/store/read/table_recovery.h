// Gets back a part's table of checksums after the table itself was damaged.
//
// Without its table, none of a part's blocks can be trusted, although most are probably intact. But
// the frame's header, which every member has, holds a digest of each table. So a table that is
// worked out anew from the body can be proved right.
#pragma once

#include <optional>

#include "fs/store/format/basics.h"

namespace regenfs::store {

// `stored_table` and `body` are as they were read, with anything in place of unreadable bytes.
// Returns the table that was first written, or nothing if the damage is too great to tell.
std::optional<Bytes> recover_table(const member::PartHeader& header, int slot,
                                   ByteView stored_table, ByteView body);

}  // namespace regenfs::store
