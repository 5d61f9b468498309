// A count of a pool's shards at one moment: what status reports, and what the moves are planned
// from.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "fs/store/format/capacity.h"
#include "fs/store/format/commit_record.h"
#include "fs/store/membership/view.h"

namespace regenfs::store {

class FaultLog;
class Membership;
class SegmentTable;

struct CountedShard {
  enum class State : std::uint8_t {
    kSound,    // As far as is known.
    kSuspect,  // It has its full length, but has or may have bad blocks.
    kShort,
  };

  ShardCopy copy;
  State state = State::kSound;
};

struct CountedSegment {
  SegmentRecord record;
  int n = 0;
  int k = 0;
  bool open = false;                 // The epoch lists it, so its shards must stay where they are.
  std::vector<CountedShard> shards;  // Those on current members.
  NodeSet present = 0;               // The slots of which any copy can be read, even a stale one.

  // The slots that have a copy in this state or a better one.
  NodeSet slots(CountedShard::State worst = CountedShard::State::kSound) const;
  bool complete() const { return size_of(slots()) == n; }
  bool has_shard_on(int number) const;
};

struct CountedMember {
  std::string domain;
  bool current = false;
  bool votes = true;
  std::uint64_t stored_bytes = 0;
  std::uint64_t free_bytes = 0;  // Its share of its filesystem's. 0 unless it is current.
};

struct PoolCensus {
  std::map<int, CountedMember> members;
  std::vector<CountedSegment> segments;  // Ascending.

  // What each current member could hold in all, in the order of their numbers.
  std::vector<MemberRoom> sizes() const;
  // How many more members, or whole domains, every segment can lose. Negative if one has lost too
  // many.
  int can_lose(CountedShard::State worst) const;
  int can_lose_domains() const;
};

// Lists the members, and compares their shards with the segments as far as those lie before `end`.
// Leaves the members' free space at 0.
PoolCensus take_census(Membership& membership, const SegmentTable& segments, const FaultLog& faults,
                       Position end);

// Fills the map of shards by listing the names on every member that can be read.
void map_all_shards(Membership& membership, ShardMap& map);
// Leaves in the map just the segments that exist, with their lengths.
void fit_map_to_segments(ShardMap& map, const SegmentTable& segments);
// The member's shards that the map should get. A request that reaches a bucket late can bring back
// all or part of a deleted shard, beside another of the same segment. The longer one then counts,
// or else one whose slot no other member has.
std::vector<member::ShardId> shards_to_map(const ShardMap& map, const Layouts& layouts, int number,
                                           const std::map<member::ShardId, std::uint64_t>& sizes);
// Puts a member's shard in the map, if the map has its segment.
void map_shard(ShardMap& map, const Layouts& layouts, int number, member::ShardId shard);

}  // namespace regenfs::store
