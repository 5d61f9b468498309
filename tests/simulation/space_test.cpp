// Full volumes, and collection.
#include <atomic>
#include <thread>

#include "tests/simulation/checked_pool.h"
#include "tests/support/process.h"

namespace regenfs::simulation {
namespace {

using member::simulated::DiskCall;
using member::simulated::DiskFault;
using member::simulated::SeededRandom;

constexpr std::uint64_t kDiskBytes = 16 * kMiB;

// Segments and frames take the sizes that they would on real disks that small.
PoolSetup scaled(bool threads = false) {
  return {.spec = "reed-solomon:n=5,k=3", .threads = threads, .shard_bytes = 0, .symbol_bytes = 0};
}

// Leaves every closed segment a third alive.
void make_garbage(CheckedPool& pool) {
  pool.create();
  pool.write_files("/f", 24, 20 * kKiB);
  for (int index = 0; index < 24; ++index) {
    if (index % 3 != 0) pool.remove("/f" + std::to_string(index));
  }
  pool.close();
}

// Fills that share of the volume with files of 1 MiB, then overwrites so many times their size.
void fill_and_overwrite(CheckedPool& pool, int percent, int times) {
  constexpr std::uint64_t kWriteBytes = 64 * kKiB;
  const std::uint64_t files = pool.volume().statfs().total_bytes * percent / 100 / kMiB;
  pool.write_files("/f", static_cast<int>(files), kMiB);
  SeededRandom random(7);
  for (std::uint64_t done = 0; done < times * files * kMiB; done += kWriteBytes) {
    const std::string path = "/f" + std::to_string(random.below(files));
    pool.write(path, random.below(kMiB - kWriteBytes), kWriteBytes);
  }
  pool.volume().sync();
}

TEST(Space, EightAppendersOnUnequalMembersAreToldAndKeepWhatTheySynced) {
  CheckedPool pool(scaled(true));
  for (int number = 1; number <= 5; ++number) pool.disk(number).set_capacity((14 - number) * kMiB);
  pool.create();
  const std::uint64_t promised_bytes = pool.volume().statfs().available_bytes;
  std::atomic<std::uint64_t> written_bytes = 0;
  {
    std::vector<std::jthread> appenders(8);
    for (std::size_t index = 0; index < appenders.size(); ++index) {
      appenders[index] = std::jthread([&, path = "/a" + std::to_string(index)] {
        constexpr std::uint64_t kBytes = 100'000;
        for (std::uint64_t at = 0; fits([&] { pool.write(path, at, kBytes); }); at += kBytes) {
          EXPECT_NO_THROW(pool.volume().sync());
          written_bytes += kBytes;
        }
      });
    }
  }
  EXPECT_GT(written_bytes, promised_bytes * 8 / 10);
  pool.cut_power_and_open();
  EXPECT_EQ(pool.store().status().health, store::Health::kHealthy);
  EXPECT_TRUE(pool.holds_all());
}

TEST(SlowSpace, AFullVolumeTakesWritesAgainOnceEverySecondSmallFileIsDeleted) {
  CheckedPool pool(scaled());
  pool.create_on_disks_of(kDiskBytes);
  const int count = pool.fill("/old", 6000);
  pool.close();
  pool.open();
  for (int index = 0; index < count; index += 2) pool.remove("/old" + std::to_string(index));
  EXPECT_GT(pool.fill("/new", 6000), count * 45 / 100);
  pool.cut_power_and_open();
  EXPECT_TRUE(pool.holds_all());
}

// Calls `trouble` at each change that a collection makes, each time on a new copy of the pool.
void disturb_each_step_of_collection(const std::function<void(CheckedPool&)>& trouble) {
  CheckedPool start({"reed-solomon:n=4,k=2"});
  make_garbage(start);
  for (std::uint64_t step = 1;; ++step) {
    SCOPED_TRACE(step);
    CheckedPool pool(start, step);
    pool.open();
    std::uint64_t steps = 0;
    pool.disks().observe_changes([&] {
      if (++steps == step) trouble(pool);
    });
    try {
      fits([&] { pool.volume().collect(); });
    } catch (const store::StoreError& error) {
      ASSERT_GE(steps, step) << error.what();
    }
    pool.disks().observe_changes(nullptr);
    if (steps < step) {
      EXPECT_GT(pool.disk(1).activity().removals, start.disk(1).activity().removals);
      return;
    }
    if (!pool.disks().crashed()) {
      ASSERT_TRUE(pool.holds_all());
    }
    for (int number = 1; number <= 4; ++number) pool.disk(number).clear_faults();
    pool.cut_power_and_open();
    ASSERT_TRUE(pool.holds_all());
  }
}

TEST(Space, CollectionLosesNothingToACrashAtAnyStep) {
  disturb_each_step_of_collection([](CheckedPool& pool) { pool.disks().crash_after(0); });
}

TEST(SlowSpace, CollectionLosesNothingToFullDisksAtAnyStep) {
  disturb_each_step_of_collection([](CheckedPool& pool) { pool.disk(2).set_capacity(0); });
  disturb_each_step_of_collection([](CheckedPool& pool) {
    for (int number = 1; number <= 4; ++number) {
      pool.disk(number).inject(
          {.operation = DiskCall::kWrite, .kind = member::MemberError::Kind::kNoSpace});
    }
  });
}

TEST(Space, CollectionLosesNothingToFailedSyncsAtAnyStep) {
  for (const int failing : {1, 4}) {
    disturb_each_step_of_collection([&](CheckedPool& pool) {
      for (int number = 1; number <= failing; ++number) pool.disk(number).inject({DiskCall::kSync});
    });
  }
}

TEST(Space, CollectionDeletesNothingLiveWhenReadsFail) {
  CheckedPool start({"reed-solomon:n=4,k=2"});
  make_garbage(start);
  for (std::uint64_t good_reads = 0;; ++good_reads) {
    SCOPED_TRACE(good_reads);
    CheckedPool pool(start, good_reads + 1);
    pool.open();
    // Members 3 and 4 fail from the start, so that the code cannot cover for 1 and 2.
    for (int number = 1; number <= 4; ++number) {
      pool.disk(number).inject(
          {DiskCall::kRead, number <= 2 ? good_reads : 0, DiskFault::kForever});
    }
    try {
      pool.volume().collect();
      pool.volume().sync();
    } catch (const store::StoreError& error) {
      ASSERT_GT(pool.disk(3).activity().faults, 0) << error.what();
    }
    const bool undisturbed = pool.disk(1).activity().faults + pool.disk(2).activity().faults == 0;
    for (int number = 1; number <= 4; ++number) pool.disk(number).clear_faults();
    pool.cut_power_and_open();
    ASSERT_TRUE(pool.holds_all());
    if (undisturbed) {
      EXPECT_GT(good_reads, 0);
      return;
    }
  }
}

TEST(SlowSpace, AnIdleVolumeAt90PercentStopsWriting) {
  CheckedPool pool(scaled(true));
  pool.create_on_disks_of(kDiskBytes);
  fill_and_overwrite(pool, 90, 1);
  // Longer than any timer of the volume.
  constexpr std::chrono::seconds kQuiet(7);
  std::uint64_t changes = 0;
  auto last_change = std::chrono::steady_clock::now();
  EXPECT_TRUE(test::eventually([&] {
    const auto now = std::chrono::steady_clock::now();
    if (std::exchange(changes, pool.disks().changes()) != changes) last_change = now;
    return now - last_change > kQuiet;
  }));
  EXPECT_TRUE(pool.holds_all());
}

TEST(SlowSpace, AFileRewritten100TimesGivesItsSpaceBackUnasked) {
  CheckedPool pool(scaled(true));
  pool.create_on_disks_of(256 * kMiB);
  for (int round = 0; round < 100; ++round) pool.write_files("/f", 1, kMiB);
  ASSERT_GT(pool.disk(1).activity().written_bytes, 33 * kMiB);
  EXPECT_TRUE(test::eventually([&] { return pool.disk(1).used_bytes() < 3 * kMiB; }))
      << pool.disk(1).used_bytes();
  EXPECT_TRUE(pool.holds_all());
}

TEST(SlowSpace, AboutAsMuchFitsAsWasPromised) {
  for (const int sharing : {5, 2, 1}) {
    SCOPED_TRACE(std::to_string(sharing) + " on the first filesystem");
    CheckedPool pool(scaled());
    for (int number = 2; number <= sharing; ++number) {
      pool.disk(number).share_filesystem_with(pool.disk(1));
    }
    pool.create_on_disks_of(sharing == 1 ? kDiskBytes : 3 * kDiskBytes);
    const auto promised_bytes = static_cast<double>(pool.volume().statfs().available_bytes);
    const auto written_bytes = static_cast<double>(pool.fill("/f", 256 * kKiB) * 256 * kKiB);
    EXPECT_NEAR(written_bytes / promised_bytes, 1, 0.05);
    EXPECT_EQ(pool.store().status().health, store::Health::kHealthy);
  }
}

TEST(SlowSpace, AVolumeAt85PercentTakesOverwritesOfThreeTimesItsSizeAndStillDeletesWhenFull) {
  CheckedPool pool(scaled());
  pool.create_on_disks_of(kDiskBytes);
  fill_and_overwrite(pool, 85, 4);
  pool.fill("/large", 256 * kKiB);
  pool.fill("/small", kKiB);
  pool.cut_power_and_open();
  ASSERT_TRUE(pool.holds_all());

  while (!pool.files().empty()) pool.remove(std::string(pool.files().begin()->first));
  pool.volume().sync();
  const volume::Usage usage = pool.volume().statfs();
  EXPECT_GT(usage.available_bytes, usage.total_bytes * 95 / 100);
  EXPECT_GT(pool.fill("/again", kMiB) * kMiB, usage.total_bytes * 9 / 10);
}

}  // namespace
}  // namespace regenfs::simulation
