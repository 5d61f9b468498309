// Questions about the holes of a file, and the room that is reserved for them. They take the
// state's lock, a few hundred extents at a time.
#pragma once

#include <cstdint>
#include <vector>

#include "fs/volume/shared_state.h"

namespace regenfs::volume {

// The bytes of the range that are neither allocated nor reserved.
std::uint64_t vacant_bytes(SharedState& state, InodeId file, tree::ByteRange range);
// The parts of the range that are not reserved.
std::vector<tree::ByteRange> unreserved_parts(SharedState& state, InodeId file,
                                              tree::ByteRange range);
// The bytes of the range whose overwriting may free no space: holes, lost extents, and compressed
// ones.
std::uint64_t unstored_bytes(SharedState& state, InodeId file, tree::ByteRange range);

}  // namespace regenfs::volume
