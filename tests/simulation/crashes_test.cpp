// A fixed share of what scripts/simulate.sh runs.
#include <gtest/gtest.h>

#include "tests/simulation/harness/histories.h"

namespace regenfs::simulation {
namespace {

Tally run_rounds(HistoryKind history, std::uint64_t first, std::uint64_t count) {
  Tally tally;
  for (std::uint64_t round = first; round < first + count; ++round) {
    run_history(seed_of(history, round), tally);
  }
  EXPECT_GT(tally.crashes_with_k_left, 0);
  return tally;
}

TEST(Crashes, InACommitLoseNothing) { run_rounds(HistoryKind::kCommit, 0, 2); }

TEST(Crashes, InAnEpochChangeLoseNothing) { run_rounds(HistoryKind::kEpochChange, 2, 2); }

TEST(Crashes, InCollectionLoseNothing) {
  EXPECT_GT(run_rounds(HistoryKind::kCollection, 2, 2).freed_segments, 0);
}

TEST(Crashes, InARepairLoseNothing) {
  EXPECT_GT(run_rounds(HistoryKind::kRepair, 3, 2).rebuilt_bytes, 0);
}

TEST(Crashes, InAReshapeLoseNothing) {
  EXPECT_EQ(run_rounds(HistoryKind::kReshape, 4, 1).reshapes, 1);
}

TEST(Crashes, InRecoveryLoseNothing) { run_rounds(HistoryKind::kRecovery, 5, 2); }

TEST(SlowCrashes, InShortHistoriesLoseNothingWithAnyCode) {
  for (const HistoryKind history :
       {HistoryKind::kCommit, HistoryKind::kEpochChange, HistoryKind::kCollection,
        HistoryKind::kRepair, HistoryKind::kRecovery}) {
    run_rounds(history, kVolumes, kVolumes);
  }
}

TEST(SlowCrashes, InAReshapeLoseNothingWithOtherCodes) {
  EXPECT_EQ(run_rounds(HistoryKind::kReshape, 0, 3).reshapes, 3);
}

TEST(SlowCrashes, InLongHistoriesLoseNothing) { run_rounds(HistoryKind::kLong, 0, kVolumes); }

TEST(SlowCrashes, WithCompressionLoseNothing) {
  EXPECT_GT(run_rounds(HistoryKind::kCollection, kFirstCompressedRound, 3).repacked_bytes, 0U);
  run_rounds(HistoryKind::kCommit, kFirstCompressedRound + 3, 2);
  run_rounds(HistoryKind::kRecovery, kFirstCompressedRound + 4, 1);
  run_rounds(HistoryKind::kLong, kFirstCompressedRound + 7, 1);
}

TEST(SlowCrashes, AmongSnapshotsLoseNothing) {
  Tally tally;
  for (std::uint64_t seed = 0; seed < 4; ++seed) run_snapshot_history(seed, tally);
  EXPECT_GT(tally.snapshot_changes, 20U);
  EXPECT_GT(tally.crashes_with_k_left, 0U);
  EXPECT_GT(tally.reshapes, 0U);
}

// After a crash, members return to a mount that has no quorum, and to one that has not yet written.
TEST(SlowCrashes, BeforeMembersReturnLoseNothing) {
  Tally tally;
  for (const std::uint64_t seed : {3565, 3639}) run_history(seed, tally);
  EXPECT_GT(tally.crashes_with_k_left, 0);
}

TEST(Simulation, ASeedReplaysItsHistory) {
  Tally first;
  Tally second;
  const std::uint64_t seed = seed_of(HistoryKind::kRepair, 0);
  const std::uint64_t digest = run_history(seed, first);
  EXPECT_NE(digest, 0);
  EXPECT_EQ(run_history(seed, second), digest);
  EXPECT_EQ(first.crashes, second.crashes);
}

TEST(Simulation, NoticesAVolumeThatWentBackInTime) {
  Tally tally;
  Simulation run({.spec = "reed-solomon:n=3,k=2"}, 1, tally);
  const DiskSet before(run.pool().disks(), 2);
  run.change_files(3);
  run.sync();
  const auto go_back = [&] {
    for (const std::string& location : run.pool().locations()) {
      run.pool().disks()[location].restore(before[location].copy());
    }
  };
  try {
    run.crash_during(go_back);
    FAIL() << "it went unnoticed";
  } catch (const BrokenPromise& broken) {
    EXPECT_PRED_FORMAT2(testing::IsSubstring, "states since the last sync", broken.what());
  }
}

}  // namespace
}  // namespace regenfs::simulation
