// What makes a pool's rebuild quick: its plan, the order of its tasks, and reading in long runs.
#include <gtest/gtest.h>

#include <algorithm>
#include <map>

#include "fs/repair/pool/task_queue.h"
#include "fs/repair/repair.h"
#include "tests/support/store_rig.h"

namespace regenfs::repair {
namespace {

using test::StoreRig;

constexpr std::uint64_t kMiB = 1 << 20;

// Each segment is four wide, has lost slot 3, and lies on three members in a row.
store::PoolCensus census_of(int members, int segments) {
  store::PoolCensus census;
  for (int number = 1; number <= members; ++number) {
    census.members[number] = {.current = true, .free_bytes = 1000 * kMiB};
  }
  for (int i = 0; i < segments; ++i) {
    store::CountedSegment& segment = census.segments.emplace_back();
    segment.record.id = i + 1;
    segment.record.shard_bytes = kMiB;
    segment.n = 4;
    segment.k = 2;
    for (int slot = 0; slot < 3; ++slot) {
      segment.shards.push_back({store::ShardCopy::of((i + slot) % members + 1, slot)});
      segment.present |= store::only(slot);
    }
  }
  return census;
}

TEST(SpreadPlan, EvensOutReadsAndWritesTogether) {
  std::map<int, double> loads;
  for (const ShardTask& task : plan_rebuilds(census_of(7, 200), {.evens_load = true}).tasks) {
    EXPECT_EQ(task.helpers.size(), 2);
    for (const auto& [number, load] : task.loads) loads[number] += load;
  }
  ASSERT_EQ(loads.size(), 7);
  for (const auto& [number, load] : loads) EXPECT_NEAR(load / kMiB, 200.0 * 3 / 7, 3) << number;
}

TEST(SpreadPlan, SparesASlowMemberUnlessNoOtherWillDo) {
  const PlanRules rules{.evens_load = true, .slow = {{2, 4}}};
  const auto shards_for_it = [&](int members) {
    const ShardPlan plan = plan_rebuilds(census_of(members, 40), rules);
    EXPECT_EQ(plan.tasks.size(), 40);
    return std::ranges::count(plan.tasks, 2,
                              [](const ShardTask& task) { return task.outputs.at(0).member; });
  };
  EXPECT_EQ(shards_for_it(7), 0);
  EXPECT_EQ(shards_for_it(4), 10);
}

TEST(SpreadOrder, TakesTheMostUrgentFirstAndThenThoseOnIdleMembers) {
  const std::vector<ShardTask> tasks = {{.can_lose = 0, .loads = {{1, 9}, {2, 9}}},
                                        {.can_lose = 0, .loads = {{1, 9}, {2, 9}}},
                                        {.can_lose = 1, .loads = {{1, 9}, {2, 9}}},
                                        {.can_lose = 1, .loads = {{3, 9}, {4, 9}}}};
  TaskQueue queue(tasks);
  for (const int expected : {0, 1, 3, 2}) EXPECT_EQ(queue.take(), &tasks[expected]);
  EXPECT_EQ(queue.take(), nullptr);
}

// A Reed-Solomon pool whose first segment takes several runs, with frames across their ends.
class LongRuns : public testing::Test {
 protected:
  LongRuns() {
    rig_.append(30 * kMiB);
    rig_.commit();
    rig_.append(1000);
    rig_.commit();
    const std::vector<std::string> added = {StoreRig::location(5), StoreRig::location(6)};
    rig_.options.locations.insert(rig_.options.locations.end(), added.begin(), added.end());
    rig_.store().add(added, "");
    rig_.disk(1).wipe();
  }

  Record spread_and_lose_two_more() {
    Record record = repair(rig_.store(), {.helpers = {2, 3}, .spread = true}).records.at(0);
    EXPECT_EQ(record.result, Result::kOk) << record.error;
    rig_.crash();
    for (const int number : {2, 3}) rig_.disk(number).hide();
    rig_.open(store::Access::kReadOnly);
    EXPECT_TRUE(rig_.intact());
    return record;
  }

  StoreRig rig_{
      "reed-solomon:n=4,k=2", false, {.shard_bytes = 64 * kMiB, .symbol_bytes = 700 << 10}};
};

TEST_F(LongRuns, ReadEachHelperOnceFromEndToEnd) {
  const Record record = spread_and_lose_two_more();
  EXPECT_EQ(record.method, Method::kRegenerate);
  EXPECT_GT(record.total.rebuilt_bytes, 15 * kMiB);
  EXPECT_EQ(record.total.disk_read_bytes, 2 * record.total.rebuilt_bytes);
}

TEST_F(LongRuns, GoOnTheCarefulWayFromARottenBlock) {
  for (const auto& [shard, bytes] : rig_.disk(2).shards()) {
    if (bytes > 10 * kMiB) rig_.disk(2).flip_bit(shard, 10 * kMiB);
  }
  EXPECT_EQ(spread_and_lose_two_more().method, Method::kMixed);
}

}  // namespace
}  // namespace regenfs::repair
