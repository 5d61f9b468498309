// What lies on the simulated disks, found without asking the store.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "tests/simulation/harness/pool.h"

namespace regenfs::simulation {

struct FoundShard {
  std::string location;
  member::ShardId name = 0;
};

using ShardsBySegment = std::map<store::SegmentId, std::vector<FoundShard>>;

// Leaves out temporary files.
ShardsBySegment survey(const DiskSet& disks, const std::vector<std::string>& locations);

// How the shards of a segment of that length fall short of n intact slots on n members; empty if
// they do not.
std::string flaw_of_segment(const DiskSet& disks, const std::vector<FoundShard>& shards,
                            std::uint64_t bytes);

}  // namespace regenfs::simulation
