// Reads and syncs fail for a while, on any number of members, though their disks are sound.
#include "fs/repair/scrub.h"
#include "tests/simulation/checked_pool.h"

namespace regenfs::simulation {
namespace {

using member::simulated::DiskCall;
using Kind = store::StoreError::Kind;

void make_unreadable(Disk disk, const member::ShardSize& shard, std::uint64_t from = 0) {
  for (std::uint64_t at = from; at < shard.bytes; at += member::kPageBytes) {
    disk.make_unreadable(shard.shard, at);
  }
}

void clear_faults(CheckedPool& pool) {
  for (const std::string& location : pool.locations()) pool.disks()[location].clear_faults();
}

// As when root has written the last shards, and another user mounts.
TEST(PassingErrors, ShardsThatCannotBeReadAfterACrashAreNotTakenForEmpty) {
  CheckedPool pool;
  pool.create();
  pool.write_files("/old", 1, kKiB);
  pool.close();
  const std::size_t old_shards = pool.disk(1).shards().size();
  pool.open();
  pool.write_files("/new", 8, 100 * kKiB);
  pool.disks().cut_power();
  const std::vector<member::ShardSize> shards = pool.disk(1).shards();
  ASSERT_GT(shards.size(), old_shards + 1);

  for (std::size_t first = old_shards; first < shards.size(); ++first) {
    CheckedPool copy(pool, first);
    for (int number = 1; number <= 7; ++number) {
      for (const member::ShardSize& shard : std::span(shards).subspan(first)) {
        make_unreadable(copy.disk(number), shard);
      }
    }
    EXPECT_NE(refusal(Kind::kUnavailable, [&] { copy.open(); }).find("cannot be read on member"),
              std::string::npos);
    clear_faults(copy);
    copy.open();
    EXPECT_TRUE(copy.holds_all());
  }
}

TEST(PassingErrors, ReadErrorsThatPassDuringTheSearchHideNoCommit) {
  CheckedPool pool({"reed-solomon:n=3,k=2"});
  pool.create();
  pool.write_files("/a", 1, kKiB);
  pool.write_files("/b", 1, kKiB);
  pool.disks().cut_power();
  int refused = 0;
  for (std::uint64_t after = 0; after < 4; ++after) {
    for (std::uint64_t times = 1; times < 150; times += 3) {
      SCOPED_TRACE(testing::Message() << times << " errors after " << after << " reads");
      CheckedPool copy(pool, times);
      for (int number = 1; number <= 3; ++number) {
        copy.disk(number).inject({.after = after, .times = times});
      }
      try {
        copy.open();
      } catch (const store::StoreError&) {
        ++refused;
      }
      clear_faults(copy);
      copy.cut_power_and_open();
      ASSERT_TRUE(copy.holds_all());
    }
  }
  EXPECT_GT(refused, 0);
}

TEST(PassingErrors, MembersThatAReshapeRemovesCannotTellThatNewShardsAreEmpty) {
  CheckedPool pool({"reed-solomon:n=3,k=2"});
  pool.create();
  pool.write_files("/old", 1, kKiB);
  pool.store().begin_reshape({make_code("reed-solomon:n=3,k=2"), {"/d4", "/d5", "/d6"}, {1, 2, 3}});
  pool.locations().insert(pool.locations().end(), {"/d4", "/d5", "/d6"});
  pool.write_files("/new", 1, kKiB);
  pool.disks().cut_power();
  for (const int number : {4, 5, 6}) {
    for (const member::ShardSize& shard : pool.disk(number).shards()) {
      make_unreadable(pool.disk(number), shard);
    }
  }
  refusal(Kind::kUnavailable, [&] { pool.open(); });
  clear_faults(pool);
  pool.open();
  EXPECT_TRUE(pool.holds_all());
}

TEST(PassingErrors, ARepairDoesNotBelieveTheCacheOfAShardThatItCouldNotFlush) {
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    CheckedPool pool({"reed-solomon:n=4,k=2"}, seed);
    pool.create();
    pool.write_files("/old", 1, kKiB);
    pool.disk(1).inject({.operation = DiskCall::kSync, .times = 2});
    pool.write_files("/new", 1, 20 * kKiB);
    repair::repair(pool.store(), {});
    pool.repair_all();
    ASSERT_TRUE(pool.every_k_hold_all());
  }
}

TEST(PassingErrors, AHoleThatTheyLeaveInARebuiltMemberIsRemembered) {
  CheckedPool start({"reed-solomon:n=3,k=2"});
  start.create();
  start.write_files("/f", 2, 20 * kKiB);
  start.close();
  start.disk(3).wipe();
  int failed = 0;
  // The first reads are those of the headers, one for each frame.
  for (std::uint64_t after = 0; after < 30; after += 3) {
    for (std::uint64_t times = 1; times < 24; ++times) {
      SCOPED_TRACE(testing::Message() << times << " errors after " << after << " reads");
      CheckedPool pool(start, times);
      pool.open();
      pool.disk(1).inject({.after = after, .times = times});
      failed += repair::repair(pool.store(), {}).records.back().lost_frames > 0 ? 1 : 0;
      clear_faults(pool);
      if (times % 2 == 0) {
        // Nor is it forgotten while that member is away.
        pool.disk(3).hide();
        pool.store().status();
        repair::scrub(pool.store(), {});
        pool.disk(3).bring_back();
      }
      pool.repair_all();
      ASSERT_TRUE(pool.every_k_hold_all());
    }
  }
  EXPECT_GT(failed, 0);
}

TEST(PassingErrors, AScrubThatRewritesEveryPartOfAFrameSurvivesACrash) {
  CheckedPool start({"reed-solomon:n=3,k=2"});
  start.create();
  start.write_files("/f", 1, 20 * kKiB);
  start.close();
  int crashes = 0;
  for (std::uint64_t seed = 0; seed < 300; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    CheckedPool pool(start, seed);
    pool.open();
    for (const int number : {1, 2, 3}) {
      for (const member::ShardSize& shard : pool.disk(number).shards()) {
        make_unreadable(pool.disk(number), shard, member::kPageBytes);
      }
    }
    // The errors end between the check and the mending.
    const auto pass = [&pool](const repair::Progress& progress) {
      if (progress.done_bytes > 0) clear_faults(pool);
      return true;
    };
    pool.disks().crash_after(seed % 15);
    try {
      repair::scrub(pool.store(), {.progress = pass});
    } catch (const store::StoreError& error) {
      EXPECT_TRUE(pool.disks().crashed()) << error.what();
    }
    crashes += pool.disks().crashed() ? 1 : 0;
    clear_faults(pool);
    pool.cut_power_and_open();
    ASSERT_TRUE(pool.holds_all());
  }
  EXPECT_GT(crashes, 0);
}

}  // namespace
}  // namespace regenfs::simulation
