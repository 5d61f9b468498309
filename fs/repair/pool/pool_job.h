// What repair, remove and balance have in common in a pool.
//
// A job works in rounds. Each takes a census, settles the doubts and the duplicates in it, makes a
// plan and runs it. A round that meets a failure leaves the rest to the next, which sees how things
// stand by then. A job that is killed needs no record of its progress for the same reason.
#pragma once

#include <functional>
#include <map>
#include <set>
#include <vector>

#include "fs/repair/pool/task_runner.h"
#include "fs/repair/progress.h"

namespace regenfs::repair {

class PoolJob {
 public:
  struct Settings {
    PlanRules rules;
    std::uint64_t limit_rate = 0;
    std::vector<int> helpers;
    ProgressHandler progress;
    std::function<void()> commit;
    // If not 0, all rebuilt shards are booked to this member, with a list of their targets.
    // Otherwise each is booked to the member that takes it.
    int spread_member = 0;
  };
  using Planner = ShardPlan (*)(const store::PoolCensus&, const PlanRules&);

  PoolJob(store::Maintenance& store, Settings settings);
  ~PoolJob();
  PoolJob(const PoolJob&) = delete;
  PoolJob& operator=(const PoolJob&) = delete;

  // Runs rounds until the planner finds nothing more to do, or a round gets nowhere. Returns the
  // last plan, whose tasks are those that could not be done. Throws kReadOnly.
  ShardPlan run(Planner planner);
  // Records the job's findings in an epoch. See PoolMaintenance::conclude().
  void conclude(const std::set<int>& emptied = {}, const std::set<int>& retired = {});

  // The member's line of the repair log, made if need be.
  Record& record_of(int number);
  std::vector<Record> records() const;

  // As of the last round.
  const store::PoolCensus& census() const { return census_; }
  const TaskRunner& runner() const { return runner_; }
  std::uint64_t moved_shards() const { return moved_shards_; }
  std::uint64_t moved_bytes() const { return moved_bytes_; }

 private:
  ShardPlan make_plan(Planner planner, bool first);
  // Verifies suspect shards and removes spare copies. Returns whether that changed anything.
  bool tidy();
  bool tidy_slot(const store::CountedSegment& segment, int slot);
  void book(const ShardTask& task, const Target& target, bool installed);

  store::Maintenance& store_;
  store::PoolMaintenance pool_;
  Settings settings_;
  TaskRunner runner_;
  const std::int64_t started_at_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();

  store::PoolCensus census_;
  std::set<std::pair<store::SegmentId, int>>
      found_bad_;  // Shards that failed to verify in this job.
  std::map<int, Record> records_;
  std::uint64_t total_bytes_ = 0;
  std::uint64_t moved_shards_ = 0;
  std::uint64_t moved_bytes_ = 0;
};

}  // namespace regenfs::repair
