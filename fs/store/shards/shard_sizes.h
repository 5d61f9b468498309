// Which shards the members have, against those that they should have.
#pragma once

#include <map>
#include <span>
#include <vector>

#include "fs/store/membership/membership.h"
#include "fs/store/write/frame_queue.h"

namespace regenfs::store {

using Shards = std::map<SegmentId, std::uint64_t>;  // Their lengths.
using ShardSizes = std::map<int, Shards>;           // By member number.

// Asks all at once. A member that fails is dropped and left out. See Member::list_shards.
ShardSizes list_shards(Membership& membership, std::span<const MemberHandle> handles, bool sizes);

inline std::uint64_t length_of(const Shards& shards, SegmentId segment) {
  const auto found = shards.find(segment);
  return found == shards.end() ? 0 : found->second;
}

// The segments as far as they lie before `end`.
std::vector<SegmentRecord> segments_before(const SegmentTable& segments, Position end);

// Removes the shards of segments that do not exist, and cuts back those that are too long.
// Drops the member if that fails.
void trim_shards(Membership& membership, const SegmentTable& segments, const MemberHandle& handle,
                 const Shards& shards);

}  // namespace regenfs::store
