// Plans which of a pool's shards to rebuild or move, and where to. These are pure functions.
#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <vector>

#include "fs/store/pool_maintenance.h"

namespace regenfs::repair {

// Makes one or more shards of a segment.
struct ShardTask {
  struct Output {
    int slot = 0;
    int member = 0;
    bool replaces = false;  // The member has a damaged copy of this slot.
  };

  store::SegmentRecord segment;
  std::vector<Output> outputs;
  // For a move, which has one output: the copy that is read, and deleted afterwards.
  std::optional<store::ShardCopy> source;

  std::uint64_t bytes() const { return segment.shard_bytes * outputs.size(); }
};

struct ShardPlan {
  std::vector<ShardTask> tasks;
  std::uint64_t homeless_shards = 0;  // Those that no member has room for.

  std::uint64_t bytes() const;
};

struct PlanRules {
  std::uint64_t margin_bytes = 0;  // What must stay free on a member that takes a shard.
  std::set<int> leaving;           // They take no shards.
  std::set<int> preferred;         // They take rebuilt shards before any other member does.
  bool only_preferred = false;     // No other member does, except in place of its own damaged copy.
  bool evens_load = false;  // Choose targets to even out the work, and not how full they are.
};

// Rebuilds each slot that has no sound copy, in the segments with the fewest sound slots first.
ShardPlan plan_rebuilds(const store::PoolCensus& census, const PlanRules& rules);
// Moves every sound shard off the members that are leaving.
ShardPlan plan_drain(const store::PoolCensus& census, const PlanRules& rules);
// Moves shards out of domains that hold too many of a segment, and then from members above their
// fair share to members below it. Each move lowers one of those two measures, so balancing comes to
// an end.
ShardPlan plan_balance(const store::PoolCensus& census, const PlanRules& rules);

}  // namespace regenfs::repair
