// Moving shards between the members of a pool. These jobs need no key, may run beside a volume that
// is in use, and can be killed at any moment. A shard is deleted only once its copy is durable, so
// no segment is ever less protected than before.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "fs/repair/progress.h"
#include "fs/store/store.h"

namespace regenfs::repair {

struct MoveOptions {
  bool dry_run = false;          // Only work out what would be moved.
  std::uint64_t limit_rate = 0;  // Bytes per second; 0 for no limit.
  ProgressHandler progress;
  // Commits the volume's changes, if it is in use. The segment being written can move only then.
  std::function<void()> commit;
};

struct MoveOutcome {
  bool finished = false;
  std::string problem;             // Why it stopped short, unless `progress` told it to.
  std::uint64_t moved_shards = 0;  // In a dry run, these two are what would be moved.
  std::uint64_t moved_bytes = 0;
  std::vector<Record> records;        // For the repair log, if a dead member's share was rebuilt.
  std::vector<store::Piece> lost;     // Data that no member can give back.
  std::vector<std::string> released;  // The locations of the removed members.
};

// Moves these members' shards to the others, rebuilds those of the ones that are away, and then
// takes them out of the pool. Throws kUsage, with nothing changed, if the volume is no pool, if
// fewer than n members would be left, or if the data would not fit.
MoveOutcome remove_members(store::Store& store, const std::vector<int>& members,
                           const MoveOptions& options);

// Moves shards until each member holds its fair share, or no move brings that nearer. Has nothing
// to do in a volume that is no pool.
MoveOutcome balance(store::Store& store, const MoveOptions& options);

}  // namespace regenfs::repair
