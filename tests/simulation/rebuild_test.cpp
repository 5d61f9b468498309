// Rebuilds and scrubs that meet further trouble.
#include <algorithm>
#include <atomic>
#include <thread>

#include "fs/repair/scrub.h"
#include "tests/simulation/checked_pool.h"
#include "tests/support/process.h"

namespace regenfs::simulation {
namespace {

using member::simulated::Read;

struct Frame {
  member::ShardId shard = 0;
  member::PartShape shape;
};

// Oldest first.
std::vector<Frame> full_frames(const Disk& disk, std::uint32_t symbol_bytes = 4096) {
  std::vector<Frame> frames;
  for (const member::ShardSize& shard : disk.shards()) {
    const Bytes bytes = disk.shard(shard.shard);
    for (std::uint64_t offset = 0; offset < bytes.size();) {
      const auto header = member::PartHeader::parse(ByteView(bytes).subspan(offset));
      if (!header) break;
      if (!header->commit && header->symbol_bytes == symbol_bytes) {
        frames.push_back({shard.shard, header->shape()});
      }
      offset = header->shape().end_offset();
    }
  }
  return frames;
}

testing::AssertionResult has_all_shards_of(const Disk& original, const Disk& disk) {
  for (const member::ShardSize& shard : original.shards()) {
    if (original.shard(shard.shard) != disk.shard(shard.shard)) {
      return testing::AssertionFailure() << "shard " << shard.shard << " differs";
    }
  }
  return testing::AssertionSuccess();
}

TEST(Rebuild, IsExactDespiteARottenHelperAndNamesIt) {
  for (const char* spec : {"layered:n=7,k=5,d=6,r=3", "pm-msr:n=6,k=3,d=4", "clay:n=6,k=4,d=5"}) {
    SCOPED_TRACE(spec);
    CheckedPool pool({spec});
    pool.create();
    pool.write_files("/f", 4, 100 * kKiB);
    pool.close();
    const DiskSet original(pool.disks(), 1);
    pool.disk(1).wipe();

    CheckedPool trial(pool, 2);
    trial.open();
    trial.disk(3).record_reads();
    trial.repair_all();
    const Frame frame = full_frames(pool.disk(3)).at(2);
    std::optional<std::uint64_t> needed;
    for (const Read& read : trial.disk(3).recorded_reads()) {
      const std::uint64_t start = std::max(read.offset, frame.shape.body_offset());
      const std::uint64_t end = std::min(read.offset + read.bytes, frame.shape.end_offset());
      if (read.shard == frame.shard && start < end) needed = start;
    }
    ASSERT_TRUE(needed);

    pool.disk(3).flip_bit(frame.shard, needed.value_or(0));
    pool.open();
    const repair::RepairOutcome outcome = repair::repair(pool.store(), {.member = 1});
    ASSERT_EQ(outcome.records.size(), 1);
    EXPECT_EQ(outcome.records[0].result, repair::Result::kOk);
    std::vector<int> named;
    for (const repair::HelperTraffic& helper : outcome.records[0].helpers) {
      if (helper.damaged_frames > 0) named.push_back(helper.member);
    }
    EXPECT_EQ(named, std::vector{3});
    EXPECT_TRUE(has_all_shards_of(original["/d1"], pool.disk(1)));
    pool.disk(2).wipe();
    pool.cut_power_and_open();
    EXPECT_TRUE(pool.holds_all());
  }
}

TEST(Scrub, FindsAndMendsAFlippedBitInEverySymbolEvenUnderASoundCache) {
  CheckedPool pool;
  pool.create();
  pool.write_files("/f", 2, 100 * kKiB);
  const DiskSet original(pool.disks(), 1);
  const Frame frame = full_frames(pool.disk(1)).at(1);
  for (int number = 1; number <= 7; ++number) {
    for (std::uint64_t symbol = 0; symbol < frame.shape.alpha; ++symbol) {
      SCOPED_TRACE(testing::Message() << "symbol " << symbol << " of member " << number);
      const std::uint64_t offset = frame.shape.body_offset() + symbol * frame.shape.symbol_bytes;
      pool.disk(number).flip_bit(frame.shard, offset + 1000, false);
      const repair::ScrubOutcome outcome = repair::scrub(pool.store(), {});
      ASSERT_EQ(outcome.members.size(), 7);
      for (const repair::ScrubbedMember& member : outcome.members) {
        EXPECT_EQ(member.damaged, member.member == number ? 1 : 0);
        EXPECT_EQ(member.mended, member.damaged);
      }
      DiskSet after(pool.disks(), 1);
      after.cut_power();
      EXPECT_TRUE(has_all_shards_of(original[SimulatedPool::location_of(number)],
                                    after[SimulatedPool::location_of(number)]));
    }
  }
}

TEST(Rebuild, IsRightFromEveryKAfterASecondLossUnderWrites) {
  for (const int percent : {0, 50, 100}) {
    SCOPED_TRACE(percent);
    CheckedPool pool({.spec = "pm-msr:n=6,k=3,d=4", .threads = true});
    pool.create();
    pool.write_files("/old", 8, 100 * kKiB);
    const std::uint64_t old_bytes = pool.disk(1).activity().written_bytes;
    const std::uint64_t loss_at = old_bytes + pool.disk(1).used_bytes() * percent * 9 / 1000;
    pool.disk(1).wipe();
    pool.write_files("/new", 1, kKiB);

    std::atomic<bool> lost = false;
    std::atomic<int> syncs = 0;
    const auto lose_second = [&] {
      if (pool.disk(1).activity().written_bytes < loss_at) return;
      if (pool.disk(1).contents() == member::Probe::Contents::kMember && !lost.exchange(true)) {
        pool.disk(2).wipe();
      }
    };
    pool.disks().observe_changes(lose_second);
    pool.disk(1).set_delay(std::chrono::microseconds(300));
    {
      const std::jthread writer([&](const std::stop_token& stop) {
        for (; !stop.stop_requested() && syncs < 300; ++syncs) {
          EXPECT_NO_THROW(pool.write_files("/new", 2, 5 * kKiB));
        }
      });
      ASSERT_TRUE(test::eventually([&] { return syncs > 0; }));
      repair::repair(pool.store(), {});
      EXPECT_TRUE(lost);
      EXPECT_NE(pool.store().status().health, store::Health::kHealthy);
      pool.repair_all();
    }
    pool.disks().observe_changes(nullptr);
    pool.disk(1).set_delay({});
    EXPECT_TRUE(pool.every_k_hold_all());
  }
}

TEST(Rebuild, ResumesAfterAKillOrAPowerCut) {
  for (const auto crash : {&DiskSet::kill_process, &DiskSet::cut_power}) {
    CheckedPool pool({"pm-msr:n=6,k=3,d=4"});
    pool.create();
    pool.write_files("/f", 20, 100 * kKiB);
    const std::uint64_t whole_bytes = pool.disk(1).used_bytes();
    pool.disk(1).wipe();
    pool.disks().observe_changes([&] {
      if (pool.disk(1).used_bytes() > whole_bytes * 6 / 10) pool.disks().crash_after(0);
    });
    repair::repair(pool.store(), {});
    ASSERT_TRUE(pool.disks().crashed());
    pool.disks().observe_changes(nullptr);
    (pool.disks().*crash)();

    pool.open();
    EXPECT_EQ(pool.state_of(1), store::MemberState::kRebuilding);
    const std::uint64_t written_bytes = pool.disk(1).activity().written_bytes;
    pool.repair_all();
    EXPECT_LT(pool.disk(1).activity().written_bytes - written_bytes, whole_bytes * 6 / 10);
    EXPECT_TRUE(pool.every_k_hold_all());
  }
}

TEST(Rebuild, FinishesPastALostFrameAndListsThePathsAffected) {
  CheckedPool pool;
  pool.create();
  pool.write_files("/before", 2, 100 * kKiB);
  const std::size_t frames_before = full_frames(pool.disk(1)).size();
  pool.write_files("/hit", 1, 300 * kKiB);
  pool.write_files("/after", 2, 100 * kKiB);
  pool.close();
  const Frame frame = full_frames(pool.disk(1)).at(frames_before + 2);
  pool.disk(1).wipe();
  for (const int number : {2, 3, 4}) {
    pool.disk(number).overwrite(frame.shard, frame.shape.body_offset(),
                                Bytes(frame.shape.body_bytes()));
  }

  pool.open();
  const repair::RepairOutcome outcome = repair::repair(pool.store(), {.member = 1});
  ASSERT_EQ(outcome.records.size(), 1);
  EXPECT_EQ(outcome.records[0].lost_frames, 1);
  const volume::AffectedPaths affected = pool.volume().paths_affected(outcome.lost);
  EXPECT_EQ(affected.paths, std::vector<std::string>{"/hit0"});
  EXPECT_FALSE(affected.metadata);
  refusal(store::StoreError::Kind::kUnreadable, [&] { read_files(pool.volume()); });

  pool.remove("/hit0");
  pool.close();
  for (const int number : {5, 6}) pool.disk(number).hide();
  pool.open();
  EXPECT_TRUE(pool.holds_all());
}

class ReadPattern : public testing::Test {
 protected:
  static constexpr std::uint32_t kSymbolBytes = 128 * kKiB;

  void SetUp() override {
    pool_.create();
    pool_.write_files("/f", 24, kMiB);
    pool_.close();
    pool_.open();
    pool_.disk(3).record_reads();
  }

  // Expects member 3 to have read about that share of what it holds.
  void expect_one_ascending_pass(double share) {
    std::uint64_t bytes = 0;
    std::uint64_t bytes_in_large_reads = 0;
    std::size_t steps_back = 0;
    member::Position last;
    for (const Read& read : pool_.disk(3).recorded_reads()) {
      bytes += read.bytes;
      if (read.bytes < kSymbolBytes) continue;
      bytes_in_large_reads += read.bytes;
      if (member::Position{read.shard, read.offset} < last) ++steps_back;
      last = {read.shard, read.offset + read.bytes};
    }
    EXPECT_NEAR(static_cast<double>(bytes) / static_cast<double>(pool_.disk(3).used_bytes()), share,
                0.05);
    EXPECT_GT(bytes_in_large_reads, bytes * 9 / 10);
    EXPECT_EQ(steps_back, 0);
  }

  // Commits by the clock would cut the frames short on a slow machine.
  CheckedPool pool_{
      {.threads = true, .timers = false, .shard_bytes = kMiB, .symbol_bytes = kSymbolBytes}};
};

TEST_F(ReadPattern, OfAScrubIsEachByteOnceInLargeAscendingReads) {
  EXPECT_TRUE(repair::scrub(pool_.store(), {}).finished);
  expect_one_ascending_pass(1);
}

TEST_F(ReadPattern, OfARebuildIsOnlyWhatIsSentInLargeAscendingReads) {
  pool_.disk(1).wipe();
  pool_.repair_all();
  expect_one_ascending_pass(1.0 / 3);
}

// Returns whether the crash came before the end of `action`.
bool crashes_in(CheckedPool& pool, std::uint64_t changes, const std::function<void()>& action) {
  pool.disks().crash_after(changes);
  try {
    action();
  } catch (const store::StoreError& error) {
    EXPECT_TRUE(pool.disks().crashed()) << error.what();
  }
  const bool crashed = pool.disks().crashed();
  pool.disks().cut_power();
  pool.abandon();
  return crashed;
}

TEST(Recovery, EndsThoughAMemberFailsEveryRead) {
  using member::simulated::DiskFault;
  CheckedPool pool;
  pool.create();
  pool.write_files("/f", 2, 50 * kKiB);
  // The second fault ends a search that would otherwise go on for hours.
  pool.disk(2).inject({.times = DiskFault::kForever});
  pool.disk(2).inject({.after = 10'000, .kind = member::MemberError::Kind::kGone});
  pool.cut_power_and_open();
  EXPECT_LT(pool.disk(2).activity().faults, 1000);
  EXPECT_TRUE(pool.holds_all());
}

TEST(Recovery, ACrashInACommitAndAnotherInTheRecoveryLeaveAVolumeThatMounts) {
  CheckedPool start({"reed-solomon:n=3,k=2"});
  start.create();
  start.write_files("/f", 1, 5 * kKiB);
  bool commit_crashed = true;
  for (std::uint64_t in_commit = 0; commit_crashed; ++in_commit) {
    CheckedPool crashed(start, in_commit + 1);
    crashed.open();
    commit_crashed =
        crashes_in(crashed, in_commit, [&] { crashed.write_files("/f", 1, 5 * kKiB); });
    bool recovery_crashed = true;
    for (std::uint64_t in_recovery = 0; recovery_crashed; ++in_recovery) {
      SCOPED_TRACE(testing::Message() << "after " << in_commit << " and " << in_recovery);
      CheckedPool pool(crashed, 1000 + in_recovery);
      recovery_crashed = crashes_in(pool, in_recovery, [&] { pool.open(); });
      std::ranges::reverse(pool.locations());
      pool.open();
      ASSERT_TRUE(pool.holds_all() || (commit_crashed && holds(pool.volume(), start.files())));
      ASSERT_EQ(pool.store().status().health, store::Health::kHealthy);
    }
  }
}

}  // namespace
}  // namespace regenfs::simulation
