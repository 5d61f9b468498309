// A picture of the membership at one moment. It never changes, so it can be used without a lock.
// Only a pool's map of shards, which it points to, goes on changing.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fs/store/format/layout.h"
#include "fs/store/membership/member_info.h"
#include "fs/store/membership/quorum.h"
#include "fs/store/membership/shard_map.h"

namespace regenfs::store {

// The members that one segment's frames are striped over, slot by slot.
struct Stripe {
  LayoutRef layout;
  int quorum = 0;                     // How many of them writing needs.
  std::vector<MemberHandle> handles;  // By slot. In a pool, number 0 where no member has the slot.
  NodeSet current = 0;
  NodeSet written = 0;  // The slots of current and of following members.
  // The slots whose member can be read. A block that passes its checksum is right even on a member
  // that is not current.
  NodeSet present = 0;
  NodeSet distant = 0;  // Those of them that are buckets.
  // By slot: directories that get the same parts as that slot's member, in order to replace it.
  std::map<int, MemberHandle> successors;

  const codec::Code& code() const { return *layout->code; }
  member::Port& port(int slot) const { return *handles[slot].port; }
  std::optional<int> slot_of(int number) const;
  // Every directory that gets new frames, with its slot.
  std::vector<std::pair<int, MemberHandle>> receivers() const;
  // How many more members it can lose and still be read. Negative if it has lost too many.
  int spare() const { return size_of(current) - code().k(); }
};

using StripeRef = std::shared_ptr<const Stripe>;

// What the membership knows of a pool.
struct PoolState {
  PoolRecord record;         // Of the last epoch.
  SegmentId last_begun = 0;  // This session's open segments up to this one have frames.
  std::shared_ptr<ShardMap> shards;
};

struct MembershipView {
  Layouts layouts;
  std::optional<PoolState> pool;
  std::vector<StripeRef> stripes;        // One for each layout. Empty in a pool.
  std::map<int, MemberHandle> handles;   // Of all members, by number.
  std::vector<MemberHandle> written;     // The current and the following members.
  std::vector<MemberHandle> successors;  // Those of all stripes.
  std::vector<int> current;              // Member numbers, ascending.
  // Enough members are current to know the volume's last state: k of each layout, or half of a
  // pool's voters. Even so, some segments of a pool may lack too many shards to be read.
  bool readable = false;
  std::string shortage;  // Why nothing can be written; empty if something can.
  std::optional<int> min_write_members;

  static MembershipView of(const MemberInfos& members, const MemberInfos& successors,
                           const Layouts& layouts, const std::optional<PoolState>& pool,
                           const StoreOptions& options);

  // These two throw kSegmentGone if a reshape has ended the layout.
  const LayoutRef& layout(std::uint32_t id) const;
  StripeRef stripe(std::uint32_t layout, SegmentId segment) const;

  // The current members that may have a shard of the segment, whatever its layout is.
  std::vector<MemberHandle> current_holders(SegmentId segment) const;
  // False if the volume is a pool in which the member has no shard of the segment.
  bool may_hold(SegmentId segment, int number) const;
  // Of a pool: a handle for reading or writing that copy.
  MemberHandle handle_for(ShardCopy copy) const;

  bool is_current(int number) const;
  bool is_written(int number) const;
  std::vector<MemberHandle> current_handles() const;
  // Every directory that gets new frames: the written members and the successors.
  std::vector<MemberHandle> receivers() const;
  // Whether every member that is written to keeps its data in memory, as on tmpfs.
  bool instant() const;
};

using ViewRef = std::shared_ptr<const MembershipView>;

}  // namespace regenfs::store
