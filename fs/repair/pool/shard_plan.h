// Plans which of a pool's shards to rebuild or move, and where to. These are pure functions.
#pragma once

#include <cstdint>
#include <map>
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

  int can_lose = 0;          // Of a rebuild: how many more shards the segment could lose now.
  std::vector<int> helpers;  // Of a rebuild: as many as it needs, the least busy first.
  bool reads_whole_shards = false;  // Of a rebuild: it needs all that its helpers have.
  // What it asks of each member, as the bytes that a usual disk could move in that time.
  std::map<int, double> loads;

  std::uint64_t bytes() const { return segment.shard_bytes * outputs.size(); }
};

struct ShardPlan {
  std::vector<ShardTask> tasks;
  std::uint64_t homeless_shards = 0;  // Those that no member has room for.

  std::uint64_t bytes() const;
};

// What rebuilding one shard asks of a segment's other members.
struct HelpCost {
  int helpers = 0;
  double load_per_byte = 0;  // On each helper, in the unit of ShardTask::loads.

  static HelpCost of(const codec::Code& code);
};

struct PlanRules {
  std::uint64_t margin_bytes = 0;  // What must stay free on a member that takes a shard.
  std::set<int> leaving;           // They take no shards.
  std::set<int> preferred;         // They take rebuilt shards before any other member does.
  bool only_preferred = false;     // No other member does, except in place of its own damaged copy.
  bool evens_load = false;  // Choose targets to even out the work, and not how full they are.
  // How many times as long as is usual these members take. They get only the shards that would be
  // less safe anywhere else.
  std::map<int, double> slow;
  std::map<std::uint32_t, HelpCost> help_costs;  // By layout.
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
