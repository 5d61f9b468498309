// The real threads of a volume and its store: in seeded orders, and beside a member that hangs.
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <future>

#include "fs/util/scope_exit.h"
#include "tests/simulation/harness/thread_history.h"
#include "tests/support/process.h"

namespace regenfs::simulation {
namespace {

volume::InodeId new_file(SimulatedPool& pool, const std::string& name) {
  return pool.volume().create(volume::kRootInode, name, {.mode = S_IFREG | 0644}).inode;
}

TEST(Threads, InSeededOrdersLoseNothing) {
  Tally tally;
  for (std::uint64_t seed = 0; seed < 3; ++seed) run_thread_history(seed, tally);
  EXPECT_GT(tally.freed_segments, 0U);
  EXPECT_GT(tally.crashes, 3U);
}

TEST(Threads, AStalledMemberHoldsUpNeitherDfNorAWrite) {
  SimulatedPool pool({.spec = "reed-solomon:n=3,k=2", .threads = true, .timers = false}, 1);
  pool.create();
  const volume::InodeId file = new_file(pool, "f");
  const std::uint64_t room_bytes = pool.volume().statfs().available_bytes;
  pool.disk(1).hang();
  const ScopeExit release([&] { pool.disk(1).release(); });
  // Each call returns, also the one that asks the members anew.
  ASSERT_TRUE(test::eventually([&] {
    EXPECT_GT(pool.volume().statfs().available_bytes, room_bytes / 2);
    return pool.disk(1).hung_calls() > 0;
  }));
  pool.volume().write(file, 0, Bytes(100));
  EXPECT_EQ(pool.volume().attributes(file).size_bytes, 100U);
  EXPECT_TRUE(pool.store().writable());
}

TEST(SlowThreads, SmallFramesAreMergedWhileFsyncsGoOn) {
  SimulatedPool pool({.spec = "reed-solomon:n=3,k=2",
                      .threads = true,
                      .shard_bytes = std::uint64_t{512} << 10,
                      .symbol_bytes = 64 << 10},
                     1);
  pool.create();
  const auto small_bytes = [&] {
    std::uint64_t bytes = 0;
    for (const store::SegmentInfo& segment : pool.store().segments())
      bytes += segment.small_frame_bytes;
    return bytes;
  };
  // Nothing of the file dies, so its segments are too alive for the usual collection of a busy
  // volume.
  const volume::InodeId file = new_file(pool, "journal");
  SeededRandom random(1);
  Bytes written;
  std::uint64_t made_bytes = 0;
  const auto append = [&] {
    const Bytes bytes = random.bytes(8192);
    const std::uint64_t before = small_bytes();
    pool.volume().write(file, written.size(), bytes);
    pool.volume().sync();
    written.insert(written.end(), bytes.begin(), bytes.end());
    made_bytes += std::max(small_bytes(), before) - before;
  };
  const std::uint64_t segment_bytes = pool.store().space().segment_bytes;
  while (made_bytes < 8 * segment_bytes) append();
  EXPECT_TRUE(test::eventually([&] {
    append();
    return small_bytes() < 3 * segment_bytes;
  }));
  Bytes found(written.size());
  pool.volume().read(file, 0, found);
  EXPECT_TRUE(found == written);
}

}  // namespace
}  // namespace regenfs::simulation
