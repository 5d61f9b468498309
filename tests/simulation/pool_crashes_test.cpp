// A fixed share of what `scripts/simulate.sh --pools` runs.
#include <gtest/gtest.h>

#include "tests/simulation/harness/pool_histories.h"

namespace regenfs::simulation {
namespace {

Tally run_rounds(PoolHistory history, std::initializer_list<std::uint64_t> rounds) {
  // It shares no factor with the four changes of a label, so it meets each of them.
  constexpr std::uint64_t kThinning = 7;
  Tally tally;
  for (const std::uint64_t round : rounds)
    run_pool_history(seed_of(history, round), tally, kThinning);
  EXPECT_GT(tally.crashes, 0);
  return tally;
}

TEST(SlowPoolCrashes, InPlacementLoseNothing) {
  EXPECT_GT(run_rounds(PoolHistory::kPlacement, {0, 4}).crashes_with_k_left, 0);
}

TEST(PoolCrashes, InASpreadLoseNothing) {
  EXPECT_GT(run_rounds(PoolHistory::kSpread, {1, 2}).spread_members, 0);
}

TEST(SlowPoolCrashes, InTheFirstAddLoseNothing) {
  EXPECT_GT(run_rounds(PoolHistory::kAdd, {3}).added_members, 0);
}

TEST(SlowPoolCrashes, InARemovalLoseNothing) {
  EXPECT_GT(run_rounds(PoolHistory::kRemove, {0, 6}).removed_members, 0);
}

TEST(PoolCrashes, InABalanceLoseNothing) {
  EXPECT_GT(run_rounds(PoolHistory::kBalance, {3}).moved_shards, 0);
}

TEST(SlowPoolCrashes, InAChangeOfWidthLoseNothing) {
  EXPECT_EQ(run_rounds(PoolHistory::kReshape, {0}).reshapes, 1);
}

TEST(SlowPoolCrashes, WhileMembersReturnLoseNothing) {
  EXPECT_GT(run_rounds(PoolHistory::kReturn, {2, 5}).rebuilt_bytes, 0);
}

TEST(SlowPoolCrashes, InLongHistoriesLoseNothing) {
  EXPECT_GT(run_rounds(PoolHistory::kLong, {0, 1, 2, 3}).spread_members, 0);
}

// Each of these histories throws unless it reaches the state that it is named for.
TEST(PoolDangers, AMajorityWithoutTheLastCommitIsRefused) {
  EXPECT_EQ(run_rounds(PoolHistory::kLastCommitStaysOff, {0, 1}).refused_mounts, 2);
}

TEST(PoolDangers, AMoveKilledBeforeItsSyncSurvivesTheNextRunAndAPowerCut) {
  EXPECT_GT(run_rounds(PoolHistory::kMoveKilledBeforeItsSync, {0, 1}).moved_shards, 0);
}

TEST(PoolDangers, AShortOrHoledShardThatReturnsIsNotCounted) {
  EXPECT_GE(run_rounds(PoolHistory::kFlawedShardReturns, {0}).spread_members, 4);
}

TEST(PoolDangers, ASpreadDiskReturnsWithTheSeventhShard) {
  EXPECT_GT(run_rounds(PoolHistory::kSpreadDiskIsNeeded, {0, 1}).spread_members, 0);
}

TEST(SlowPoolDangers, TenOfTwentyDisksDieOneAfterAnother) {
  EXPECT_EQ(run_rounds(PoolHistory::kHalfTheDisksDie, {0}).spread_members, 10);
}

TEST(PoolSimulation, ASeedReplaysItsHistory) {
  const Tally first = run_rounds(PoolHistory::kSpread, {0});
  const Tally second = run_rounds(PoolHistory::kSpread, {0});
  EXPECT_EQ(first.crashes, second.crashes);
  EXPECT_EQ(first.crashes_with_k_left, second.crashes_with_k_left);
  EXPECT_EQ(first.rebuilt_bytes, second.rebuilt_bytes);
}

}  // namespace
}  // namespace regenfs::simulation
