// Members that leave, return, hang or are mixed up.
#include <malloc.h>

#include <algorithm>
#include <filesystem>

#include "fs/member/local_member.h"
#include "tests/simulation/checked_pool.h"
#include "tests/support/files.h"

namespace regenfs::simulation {
namespace {

using Contents = member::Probe::Contents;
using Kind = store::StoreError::Kind;
using store::MemberState;
using testing::IsSubstring;

// The members are real directories in a temporary folder.
class LocalPool : public CheckedPool {
 public:
  LocalPool()
      : CheckedPool({.spec = "reed-solomon:n=5,k=3", .open_member = member::make_local_member}) {
    for (std::string& location : locations()) location = folder_.path().string() + location;
    create();
  }

 private:
  test::TemporaryFolder folder_;
};

std::vector<member::ShardId> shard_ids(const Disk& disk) {
  std::vector<member::ShardId> ids;
  for (const member::ShardSize& shard : disk.shards()) ids.push_back(shard.shard);
  return ids;
}

TEST(Members, AnEmptiedDirectoryStaysEmptyAndMissingUntilRepair) {
  for (const bool while_mounted : {false, true}) {
    SCOPED_TRACE(while_mounted ? "while mounted" : "before the mount");
    LocalPool pool;
    pool.write_files("/old", 3, 50 * kKiB);
    const std::string emptied = pool.locations()[1];
    if (!while_mounted) pool.close();
    std::filesystem::remove_all(emptied);
    std::filesystem::create_directory(emptied);
    if (!while_mounted) pool.open();

    pool.write_files("/new", 8, 50 * kKiB);
    pool.volume().collect();
    EXPECT_EQ(pool.state_of(2), MemberState::kMissing);
    pool.close();
    pool.open();
    EXPECT_EQ(pool.state_of(2), MemberState::kMissing);
    EXPECT_TRUE(std::filesystem::is_empty(emptied));

    pool.repair_all();
    pool.close();
    std::filesystem::remove_all(pool.locations()[0]);
    std::filesystem::remove_all(pool.locations()[2]);
    pool.open();
    EXPECT_TRUE(pool.holds_all());
  }
}

TEST(Members, TooFewGiveErrorsAndNeverAShorterListing) {
  CheckedPool pool;
  pool.create();
  constexpr int kFiles = 1500;
  pool.write_files("/" + std::string(150, 'f'), kFiles, 1);
  pool.close();
  pool.open();
  for (const int number : {1, 4, 6}) pool.disk(number).hide(Contents::kEmpty);
  refusal(Kind::kUnreadable, [&] { pool.volume().list(volume::kRootInode); });
  refusal(Kind::kUnavailable, [&] { pool.open(); });
  pool.disk(4).bring_back();
  pool.open();
  EXPECT_EQ(pool.volume().list(volume::kRootInode).size(), kFiles);
}

TEST(Members, WorkInAnyOrder) {
  CheckedPool pool;
  pool.create();
  pool.write_files("/a", 3, 50 * kKiB);
  pool.close();
  std::ranges::reverse(pool.locations());
  pool.open();
  pool.write_files("/b", 3, 50 * kKiB);
  EXPECT_EQ(pool.store().status().health, store::Health::kHealthy);
  EXPECT_TRUE(pool.every_k_hold_all());
}

TEST(Members, OneListedTwiceOrCopiedIsRefusedByName) {
  CheckedPool pool;
  pool.create();
  pool.close();
  pool.disks()["/copy"].restore(pool.disk(2).copy());
  const std::uint64_t changes = pool.disks().changes();
  for (const char* again : {"/d2", "/copy"}) {
    pool.locations().back() = again;
    const std::string message = refusal(Kind::kUsage, [&] { pool.open(); });
    EXPECT_PRED_FORMAT2(IsSubstring, "/d2", message);
    EXPECT_PRED_FORMAT2(IsSubstring, again, message);
  }
  EXPECT_EQ(pool.disks().changes(), changes);
}

TEST(Members, OneOfAnotherVolumeIsRefusedByNameAndUntouched) {
  CheckedPool other(PoolSetup{}, 1000);
  other.create();
  other.close();
  CheckedPool pool;
  pool.create();
  pool.disk(3).restore(other.disk(3).copy());

  pool.write_files("/a", 1, kKiB);
  EXPECT_PRED_FORMAT2(IsSubstring, "/d3", refusal(Kind::kUsage, [&] {
                        repair::repair(pool.store(), {.member = 3, .force = true});
                      }));
  pool.close();
  EXPECT_PRED_FORMAT2(IsSubstring, "/d3", refusal(Kind::kUsage, [&] { pool.open(); }));
  EXPECT_EQ(shard_ids(pool.disk(3)), shard_ids(other.disk(3)));
  for (const int copy : {0, 1}) EXPECT_EQ(pool.disk(3).label(copy), other.disk(3).label(copy));
}

TEST(Members, AReturningOneBringsNothingBackAndGetsOnlyWhatItMissed) {
  CheckedPool pool;
  pool.create();
  pool.write_files("/kept", 20, 100 * kKiB);
  pool.write_files("/deleted", 10, 100 * kKiB);
  pool.disk(2).hide();
  const std::uint64_t written_before = pool.disk(1).activity().written_bytes;
  for (int index = 0; index < 10; ++index) pool.remove("/deleted" + std::to_string(index));
  pool.rename("/kept0", "/renamed");
  pool.write_files("/new", 1, 100 * kKiB);
  pool.volume().collect();
  pool.close();
  ASSERT_GT(pool.disk(1).activity().removals, 0);
  const std::uint64_t missed_bytes = pool.disk(1).activity().written_bytes - written_before;

  pool.disk(2).bring_back();
  pool.open();
  EXPECT_EQ(pool.state_of(2), MemberState::kStale);
  EXPECT_TRUE(pool.holds_all());
  const repair::RepairOutcome outcome = pool.repair_all();
  ASSERT_EQ(outcome.records.size(), 1);
  EXPECT_LE(outcome.records[0].total.rebuilt_bytes, missed_bytes);
  EXPECT_LE(pool.disk(2).activity().written_bytes, pool.disk(1).activity().written_bytes);
  EXPECT_EQ(shard_ids(pool.disk(2)), shard_ids(pool.disk(1)));
  EXPECT_TRUE(pool.every_k_hold_all());
}

TEST(Members, NeitherHalfCanBeWrittenAlone) {
  CheckedPool pool({"reed-solomon:n=4,k=2"});
  pool.create();
  pool.write_files("/a", 2, 20 * kKiB);
  pool.close();
  for (const int first_hidden : {1, 3}) {
    for (const int number : {first_hidden, first_hidden + 1}) pool.disk(number).hide();
    const std::uint64_t changes = pool.disks().changes();
    pool.open();
    EXPECT_TRUE(pool.holds_all());
    refusal(Kind::kReadOnly, [&] { pool.write("/b", 0, 1); });
    pool.close();
    store::StoreOptions lowered = pool.options();
    lowered.min_write_members = 2;
    refusal(Kind::kUsage, [&] { const store::Store store(lowered); });
    EXPECT_EQ(pool.disks().changes(), changes);
    for (const int number : {first_hidden, first_hidden + 1}) pool.disk(number).bring_back();
  }
  pool.open();
  pool.write_files("/b", 1, kKiB);
  EXPECT_TRUE(pool.every_k_hold_all());
}

TEST(Members, HalvesThatWereRepairedApartAreRefusedByName) {
  CheckedPool left({"reed-solomon:n=4,k=2"});
  left.create();
  left.close();
  CheckedPool right(left, 2);
  for (const int number : {3, 4}) left.disk(number).wipe();
  for (const int number : {1, 2}) right.disk(number).wipe();
  for (CheckedPool* half : {&left, &right}) {
    half->open();
    half->repair_all();
    half->write_files("/a", 1, kKiB);
    half->close();
  }
  for (const int number : {3, 4}) left.disk(number).restore(right.disk(number).copy());
  const std::string message = refusal(Kind::kUnavailable, [&] { left.open(); });
  EXPECT_PRED_FORMAT2(IsSubstring, "member 1", message);
  EXPECT_PRED_FORMAT2(IsSubstring, "members 3 and 4", message);
}

TEST(Members, NewerOnesThatReturnToAStaleMountAreNotCalledDiverged) {
  CheckedPool pool({"reed-solomon:n=5,k=2"});
  pool.create();
  for (const int number : {1, 2}) pool.disk(number).hide();
  pool.write_files("/a", 1, kKiB);
  pool.close();
  for (const int number : {1, 2}) pool.disk(number).bring_back();
  for (const int number : {3, 4, 5}) pool.disk(number).hide();
  pool.open();
  EXPECT_PRED_FORMAT2(IsSubstring, "--force", refusal(Kind::kUsage, [&] { pool.repair_all(); }));
  for (const int number : {3, 4, 5}) pool.disk(number).bring_back();
  const std::string message = refusal(Kind::kUsage, [&] { pool.repair_all({.force = true}); });
  EXPECT_PRED_FORMAT2(IsSubstring, "newer", message);
  EXPECT_PRED_FORMAT2(testing::IsNotSubstring, "empty it", message);
  pool.open();
  EXPECT_TRUE(pool.holds_all());
}

TEST(Members, WhatACrashLeftOnAHiddenOneIsNeverMixedWithNewData) {
  CheckedPool start({"reed-solomon:n=4,k=2"});
  start.create();
  start.write_files("/a", 1, 20 * kKiB);
  for (std::uint64_t changes = 1;; ++changes) {
    SCOPED_TRACE(changes);
    CheckedPool pool(start, changes);
    pool.open();
    pool.disks().crash_after(changes);
    try {
      pool.write_files("/a", 1, 20 * kKiB);
    } catch (const store::StoreError&) {
      ASSERT_TRUE(pool.disks().crashed());
    }
    if (!pool.disks().crashed()) break;

    // After a kill the first member keeps all that it was sent, and it is written first.
    pool.disks().kill_process();
    pool.disk(1).hide();
    pool.open();
    pool.write_files("/a", 1, 20 * kKiB);
    pool.close();
    pool.disk(1).bring_back();
    CheckedPool unrepaired(pool, changes + 100);
    unrepaired.disk(2).hide();
    unrepaired.open();
    EXPECT_TRUE(unrepaired.holds_all());
    pool.open();
    pool.repair_all();
    ASSERT_TRUE(pool.every_k_hold_all());
  }
}

TEST(Members, AcknowledgedLinesSurviveADropToUnderK) {
  constexpr std::size_t kLineBytes = 80;
  CheckedPool pool;
  pool.create();
  Files acknowledged;
  int refused = 0;
  for (int line = 0; line < 40; ++line) {
    if (line % 10 == 9) pool.disk(line / 10 + 1).unplug();
    try {
      pool.write("/log", line * kLineBytes, kLineBytes);
      pool.volume().sync();
      acknowledged = pool.files();
    } catch (const store::StoreError& error) {
      EXPECT_EQ(error.kind(), Kind::kReadOnly) << error.what();
      ++refused;
    }
  }
  EXPECT_EQ(refused, 21);
  for (int number = 1; number <= 4; ++number) pool.disk(number).bring_back();

  CheckedPool rebooted(pool, 2);
  rebooted.cut_power_and_open();
  EXPECT_TRUE(holds(rebooted.volume(), acknowledged) || rebooted.holds_all());
  pool.repair_all();
  pool.write_files("/after", 1, kKiB);
  EXPECT_TRUE(pool.every_k_hold_all());
}

TEST(Members, LosingAllIsNotMistakenForAFullVolume) {
  CheckedPool pool;
  pool.create();
  pool.write_files("/a", 1, kKiB);
  pool.disks().kill_process();
  refusal(Kind::kReadOnly, [&] { pool.write("/a0", 0, 2 * kKiB); });
}

// The disk is never released, so a wait without a bound, here or in the next mount, would not end.
void meet_a_hung_member(const std::function<void(CheckedPool&)>& action) {
  CheckedPool pool({.spec = "reed-solomon:n=5,k=3", .threads = true, .member_timeout_seconds = 2});
  pool.create();
  pool.disk(1).set_delay(std::chrono::milliseconds(2));
  pool.write_files("/a", 2, 50 * kKiB);
  pool.close();
  pool.open();
  EXPECT_EQ(pool.state_of(1), MemberState::kOk);
  // Reads go round a member that is known to be slow, and would not meet the hang.
  pool.disk(1).set_delay({});
  pool.close();
  pool.open();

  pool.disk(1).hang();
  action(pool);
  EXPECT_GT(pool.disk(1).hung_calls(), 0);
  if (pool.is_open()) pool.close();
  pool.open();
  EXPECT_TRUE(pool.holds_all());
}

TEST(Members, AHungOneDoesNotStopARead) {
  meet_a_hung_member([](CheckedPool& pool) { EXPECT_TRUE(pool.holds_all()); });
}

TEST(Members, AHungOneDoesNotStopASync) {
  meet_a_hung_member([](CheckedPool& pool) { pool.write_files("/b", 2, 50 * kKiB); });
}

TEST(Members, AHungOneDoesNotStopStatus) {
  meet_a_hung_member([](CheckedPool& pool) { EXPECT_NE(pool.state_of(1), MemberState::kOk); });
}

TEST(Members, AHungOneDoesNotStopAnUnmount) {
  meet_a_hung_member([](CheckedPool& pool) {
    pool.write("/b", 0, kKiB);
    pool.close();
  });
}

void write_and_delete(CheckedPool& pool, std::uint64_t bytes) {
  for (std::uint64_t done = 0; done < bytes; done += kMiB) {
    pool.write_files("/a", 1, kMiB);
    pool.remove("/a0");
    pool.volume().collect();
  }
}

TEST(SlowMembers, AMissingOneLeavesMemoryFlat) {
  constexpr std::uint64_t kCapacityBytes = 24 * kMiB;
  CheckedPool pool({"reed-solomon:n=5,k=3"});
  pool.create_on_disks_of(kCapacityBytes / 3);
  pool.disk(2).hide();
  const auto heap_bytes = [] { return mallinfo2().uordblks + mallinfo2().hblkhd; };
  write_and_delete(pool, 2 * kCapacityBytes);
  const std::size_t settled_bytes = heap_bytes();
  write_and_delete(pool, 8 * kCapacityBytes);
  EXPECT_LT(heap_bytes(), settled_bytes + kMiB);
}

TEST(SlowMembers, AMissingOneLeavesDescriptorsFlat) {
  LocalPool pool;
  std::filesystem::remove_all(pool.locations()[1]);
  const auto descriptors = [] {
    return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
  };
  write_and_delete(pool, 3 * kMiB);
  const std::ptrdiff_t settled = descriptors();
  write_and_delete(pool, 15 * kMiB);
  EXPECT_LE(descriptors(), settled + 8);
}

}  // namespace
}  // namespace regenfs::simulation
