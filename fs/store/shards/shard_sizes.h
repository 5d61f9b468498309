// Which shards the members have, against those that they should have.
#pragma once

#include <map>
#include <span>
#include <vector>

#include "fs/store/membership/member_info.h"
#include "fs/store/shards/segment_table.h"

namespace regenfs::store {

class Membership;

using Shards =
    std::map<member::ShardId, std::uint64_t>;  // One member's shards, with their lengths.
using ShardSizes = std::map<int, Shards>;      // By member number.

// Asks all the members at once. A member that fails is dropped, and left out of the result. Without
// `sizes`, the lengths may be 0.
ShardSizes list_shards(Membership& membership, std::span<const MemberHandle> handles, bool sizes);

inline std::uint64_t length_of(const Shards& shards, member::ShardId shard) {
  const auto found = shards.find(shard);
  return found == shards.end() ? 0 : found->second;
}

// The segments as far as they lie before `end`.
std::vector<SegmentRecord> segments_before(const SegmentTable& segments, Position end);

// Removes the shards of segments that do not exist, and cuts back those that are too long.
// Drops the member if that fails.
void trim_shards(Membership& membership, const SegmentTable& segments, const MemberHandle& handle,
                 const Shards& shards);

}  // namespace regenfs::store
