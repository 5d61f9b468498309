// Carries out a pool's shard tasks, several at once, so that all members read and write together.
#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "fs/repair/pacer.h"
#include "fs/repair/pool/shard_plan.h"
#include "fs/repair/target.h"
#include "fs/util/buffer.h"

namespace regenfs::repair {

class TaskRunner {
 public:
  // Hears what was done for one shard: its figures, and whether it now counts. Calls take turns.
  using Booker = std::function<void(const ShardTask&, const Target&, bool installed)>;

  // `report` is called on the caller's thread, between calls of `book`. False stops the work.
  TaskRunner(store::Maintenance& store, std::uint64_t limit_rate, std::vector<int> helpers,
             Booker book, std::function<bool()> report);

  // Starts the most urgent tasks first. Returns how many shards were made.
  std::uint64_t run(const std::vector<ShardTask>& tasks);
  // As PoolMaintenance::verify(), within the rate.
  bool verify(store::ShardCopy copy, const store::SegmentRecord& segment);

  bool stopped() const { return stopped_; }
  // These may be called from `report`, or while no task runs.
  std::uint64_t done_bytes() const { return done_bytes_; }
  const std::vector<store::Piece>& lost() const { return lost_; }
  const store::LossFindings& findings() const { return findings_; }
  // Why the last task that failed did so; empty if none has.
  const std::string& problem() const { return problem_; }

 private:
  // Returns whether to go on.
  bool report();
  std::size_t worker_count(const std::vector<ShardTask>& tasks) const;
  std::uint64_t run_task(const ShardTask& task, bool in_caller);
  // Returns the offset from which the shards are still to be rebuilt.
  std::uint64_t rebuild_in_runs(const ShardTask& task, std::vector<Target>& targets, Pacer& pacer);
  bool finish_shard(const ShardTask& task, const ShardTask::Output& output, Target& target,
                    bool whole);

  store::Maintenance& store_;
  store::PoolMaintenance pool_;
  const std::uint64_t limit_rate_;
  const std::vector<int> helpers_;
  const Booker book_;
  const std::function<bool()> report_;
  BufferPool buffers_;
  Pacer pacer_;  // Of the caller's thread.

  std::atomic<bool> stopped_ = false;
  std::atomic<std::uint64_t> done_bytes_ = 0;
  std::mutex mutex_;  // Guards what follows, and the calls of `book` and `report`.
  std::vector<store::Piece> lost_;
  store::LossFindings findings_;
  std::string problem_;
};

}  // namespace regenfs::repair
