// A pool's jobs on the store alone. tests/simulation crashes them, with files on top.
#include <gtest/gtest.h>

#include <algorithm>

#include "fs/repair/pool_jobs.h"
#include "fs/repair/repair.h"
#include "fs/repair/scrub.h"
#include "fs/store/pool_maintenance.h"
#include "tests/support/store_rig.h"

namespace regenfs::repair {
namespace {

using store::Health;
using test::refuses;
using test::StoreRig;
using Kind = store::StoreError::Kind;

// Starts as a volume of five members with data, and becomes a pool of eight. The parameter says
// whether the store has threads.
class PoolJobs : public testing::TestWithParam<bool> {
 protected:
  static store::StoreOptions options() {
    store::StoreOptions options = StoreRig::small();
    options.threads = GetParam();
    return options;
  }

  PoolJobs() {
    rig_.fill();
    rig_.append(10'000);
    const std::vector<std::string> added = {StoreRig::location(6), StoreRig::location(7),
                                            StoreRig::location(8)};
    rig_.options.locations.insert(rig_.options.locations.end(), added.begin(), added.end());
    EXPECT_EQ(rig_.store().add(added, ""), (std::vector{6, 7, 8}));
    for (int round = 0; round < 6; ++round) rig_.fill();
  }

  Record expect_repaired(const RepairOptions& options) {
    const RepairOutcome outcome = repair(rig_.store(), options);
    for (const Record& record : outcome.records)
      EXPECT_EQ(record.result, Result::kOk) << record.error;
    EXPECT_EQ(rig_.store().status().can_lose, 2);
    return outcome.records.at(0);
  }

  void expect_intact_after_a_crash_without(std::initializer_list<int> numbers) {
    rig_.crash();
    for (const int number : numbers) rig_.disk(number).hide();
    rig_.open(store::Access::kReadOnly);
    EXPECT_TRUE(rig_.intact());
  }

  StoreRig rig_{"layered:n=5,k=3,d=4,r=2", false, options()};
};

TEST_P(PoolJobs, NewSegmentsUseAllMembersAndAnyTwoMayBeLost) {
  for (int number = 6; number <= 8; ++number) EXPECT_FALSE(rig_.disk(number).shards().empty());
  EXPECT_EQ(rig_.store().status().health, Health::kHealthy);
  expect_intact_after_a_crash_without({2, 7});
}

TEST_P(PoolJobs, ASpreadRestoresFullProtection) {
  rig_.disk(2).wipe();
  rig_.fill();
  const Record record = expect_repaired({.spread = true});
  EXPECT_EQ(record.member, 2);
  EXPECT_EQ(record.method, Method::kRegenerate);
  EXPECT_GT(record.targets.size(), 2);
  EXPECT_TRUE(rig_.store().status().members.at(1).emptied);
  expect_intact_after_a_crash_without({1, 3});
}

TEST_P(PoolJobs, PlainRepairRefillsADeletedDirectory) {
  const std::size_t shards = rig_.disk(2).shards().size();
  rig_.disk(2).wipe();
  expect_repaired({});
  EXPECT_EQ(rig_.disk(2).shards().size(), shards);
  EXPECT_EQ(rig_.store().status().health, Health::kHealthy);
  expect_intact_after_a_crash_without({1, 3});
}

TEST_P(PoolJobs, AMemberThatReturnsAfterASpreadGivesUpItsDuplicates) {
  rig_.disk(2).hide();
  expect_repaired({.spread = true});
  rig_.disk(2).bring_back();
  expect_repaired({});
  EXPECT_TRUE(rig_.disk(2).shards().empty());
  EXPECT_EQ(rig_.store().status().health, Health::kHealthy);
}

TEST_P(PoolJobs, ARottenHelperIsNoticedByTheDigest) {
  for (const auto& [shard, bytes] : rig_.disk(1).shards()) {
    for (std::uint64_t page = 1; page < 5 && (page + 1) * 4096 <= bytes; ++page)
      rig_.disk(1).flip_bit(shard, page * 4096);
  }
  rig_.disk(2).wipe();
  EXPECT_EQ(expect_repaired({.spread = true}).method, Method::kMixed);
  scrub(rig_.store(), {});
  expect_intact_after_a_crash_without({3, 4});
}

TEST_P(PoolJobs, RemoveDrainsALiveMemberAndRebuildsADeadOne) {
  rig_.disk(7).wipe();
  const MoveOutcome outcome = remove_members(rig_.store(), {1, 7}, {});
  ASSERT_TRUE(outcome.finished) << outcome.problem;
  EXPECT_EQ(outcome.released, (std::vector{StoreRig::location(1), StoreRig::location(7)}));
  EXPECT_TRUE(rig_.disk(1).shards().empty());
  EXPECT_EQ(rig_.store().status().health, Health::kHealthy);
  EXPECT_TRUE(refuses([&] { remove_members(rig_.store(), {2, 3}, {}); }, Kind::kUsage, "needs 5"));
  rig_.fill();
  expect_intact_after_a_crash_without({2, 8});
}

TEST_P(PoolJobs, BalanceEvensOutTheMembersAndThenHasNothingToDo) {
  const MoveOutcome outcome = balance(rig_.store(), {});
  ASSERT_TRUE(outcome.finished) << outcome.problem;
  EXPECT_GT(outcome.moved_shards, 0);
  const store::Status status = rig_.store().status();
  const auto [least, most] =
      std::ranges::minmax(status.members, {}, &store::MemberStatus::stored_bytes);
  EXPECT_LT(most.stored_bytes, least.stored_bytes * 5 / 4);
  EXPECT_EQ(balance(rig_.store(), {}).moved_shards, 0);
  expect_intact_after_a_crash_without({4, 5});
}

TEST_P(PoolJobs, BalanceLeavesASegmentThatLostAShardForTheRepair) {
  for (const auto& [shard, bytes] : rig_.disk(1).shards()) rig_.disk(1).delete_shard(shard);
  rig_.open();
  const auto incomplete_on = [&](int number) {
    return std::ranges::count_if(
        store::PoolMaintenance(rig_.store().maintenance()).census().segments,
        [number](const store::CountedSegment& segment) {
          return !segment.complete() && segment.has_shard_on(number);
        });
  };
  ASSERT_GT(incomplete_on(2), 0);
  balance(rig_.store(), {});
  EXPECT_EQ(incomplete_on(1), 0);
}

TEST_P(PoolJobs, AMemberThatFillsUpDuringASpreadIsNotDropped) {
  rig_.disk(2).wipe();
  rig_.disk(8).inject({.operation = member::simulated::DiskCall::kWrite,
                       .kind = member::MemberError::Kind::kNoSpace});
  expect_repaired({.spread = true});
  EXPECT_EQ(rig_.disk(8).activity().faults, 1);
  EXPECT_EQ(rig_.state(8), store::MemberState::kOk);
}

TEST_P(PoolJobs, ASegmentThatGrowsAndClosesDuringACensusDoesNotMove) {
  rig_.store().end_segment();
  rig_.append(100);
  rig_.commit();
  store::PoolMaintenance pool(rig_.store().maintenance());
  const store::CountedSegment counted = pool.census().segments.back();
  EXPECT_TRUE(counted.open);
  rig_.append(100);
  rig_.commit();
  pool.close_open_segments(nullptr);
  int idle = 1;
  while (counted.has_shard_on(idle)) ++idle;
  EXPECT_FALSE(pool.install(pool.temporary_handle(idle, 0), counted.record, true));
  EXPECT_EQ(rig_.state(idle), store::MemberState::kOk);
}

TEST_P(PoolJobs, AGarbledLastCommitWaitsForItsOwnMembers) {
  rig_.store().end_segment();
  const store::Position last = store::frame_of(rig_.store().append_whole(Bytes(1000)));
  rig_.commit("last");
  const auto shards =
      store::PoolMaintenance(rig_.store().maintenance()).census().segments.back().shards;
  rig_.crash();
  rig_.disk(shards[0].copy.member).flip_bit(last.segment | shards[0].copy.name_bits(), 200);
  for (const int slot : {3, 4}) rig_.disk(shards[slot].copy.member).hide();
  rig_.open();
  EXPECT_NE(rig_.root(), "last");
  EXPECT_FALSE(rig_.store().writable());
  rig_.close();
  for (const int slot : {3, 4}) rig_.disk(shards[slot].copy.member).bring_back();
  rig_.open();
  EXPECT_EQ(rig_.root(), "last");
}

INSTANTIATE_TEST_SUITE_P(Threads, PoolJobs, testing::Bool());

}  // namespace
}  // namespace regenfs::repair
