// Rewrites damaged parts of a frame by decoding them from the other parts. A frame's bytes never
// change, so this is safe beside readers and needs no commit.
#pragma once

#include <vector>

#include "fs/store/format/frame.h"
#include "fs/store/membership/member_info.h"
#include "fs/store/shards/segment_table.h"
#include "fs/store/shards/traffic.h"

namespace regenfs::store {

class Membership;
class Reader;

struct Mended {
  NodeSet whole = 0;     // The slots that now have all of their part, not yet synced.
  bool complete = true;  // False if the code could not give all that was asked.
  std::vector<Piece> lost;
  std::map<int, std::uint64_t> written_bytes;  // By slot.
};

// By slot: where to write a part that is not for the slot's present member, but for that member's
// successor, or for a pool's shard that is being made.
using Destinations = std::map<int, MemberHandle>;

// Writes the parts of those `slots` whose members are current or following.  The slots in `avoid`
// are read only as a last resort. Blocks that cannot be decoded are not overwritten, since a later
// read of them may succeed. A member whose write fails is dropped, unless it is current and only
// full.
Mended mend(Reader& reader, const SegmentTable& segments, const FrameRef& frame, NodeSet slots,
            Traffic& traffic, NodeSet avoid = 0, const Destinations& elsewhere = {});

// The ranges of a frame's appended bytes that cannot be read or decoded. If only the commit record
// or the padding is lost, that shows as the byte just after them, which nothing refers to.
std::vector<Piece> find_lost(Reader& reader, const FrameRef& frame, Traffic& traffic);

// Every address of the frames that lay in this range of a segment's shards.
inline Piece piece_for_gap(SegmentId segment, std::uint64_t from, std::uint64_t to) {
  const Address start = address_of({segment, from}, 0);
  return {start, address_of({segment, to}, 0).position - start.position};
}

// A pool's member that has no room for a shard which is being made has lost nothing, so it stays.
inline bool is_only_lack_of_room(const MemberHandle& handle, const member::MemberError& error) {
  return error.kind() == member::MemberError::Kind::kNoSpace &&
         member::is_temporary(handle.name_bits);
}

// Removes a shard that a late write has made again after its segment was deleted.
void remove_if_freed(Membership& membership, const SegmentTable& segments,
                     const MemberHandle& handle, SegmentId segment);

}  // namespace regenfs::store
