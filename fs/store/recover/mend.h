// Rewrites parts of a frame from what the rest of it gives. A frame's bytes never change, so this
// is safe beside readers and needs no commit.
#pragma once

#include <vector>

#include "fs/store/read/reader.h"

namespace regenfs::store {

struct Mended {
  NodeSet whole = 0;     // The slots that now have all of their part, not yet synced.
  bool complete = true;  // False if the code could not give all that was asked.
  std::vector<Piece> lost;
  std::map<int, std::uint64_t> written_bytes;  // By slot.
};

// Writes the parts of those `slots` that are current or following. What cannot be decoded is left
// as it is, since a disk may yet give it back. A member whose write fails is dropped, unless it is
// only full.
Mended mend(Reader& reader, const SegmentTable& segments, const FrameRef& frame, NodeSet slots,
            Traffic& traffic, NodeSet avoid = 0);

// The appended bytes of a frame that cannot be had.
std::vector<Piece> find_lost(Reader& reader, const FrameRef& frame, Traffic& traffic);

// Every address of the frames that lay in this range of a segment's shards.
inline Piece piece_for_gap(SegmentId segment, std::uint64_t from, std::uint64_t to) {
  const Address start = address_of({segment, from}, 0);
  return {start, address_of({segment, to}, 0).position - start.position};
}

// Removes a shard that a late write has made again after its segment was deleted.
void remove_if_freed(Membership& membership, const SegmentTable& segments,
                     const MemberHandle& handle, SegmentId segment);

}  // namespace regenfs::store
