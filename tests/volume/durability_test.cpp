// Commits, crashes, a log that fails, and many threads.
#include <future>
#include <random>
#include <thread>

#include "tests/support/process.h"
#include "tests/volume/volume_fixture.h"

namespace regenfs::volume {
namespace {

using Durability = VolumeTest;
using test::eventually;

TEST_F(Durability, ACrashKeepsWhatWasSyncedAndNothingLater) {
  const InodeId file = make_file("kept", "synced");
  volume->sync();
  write(file, 0, "LOST");
  make_file("lost");
  crash();
  EXPECT_EQ(names(), Strings{"kept"});
  EXPECT_EQ(contents(file), "synced");
}

TEST_F(Durability, InodeNumbersAreNotUsedAgainAfterACrash) {
  InodeId highest = kRootInode;
  for (int round = 0; round < 3; ++round) {
    const InodeId file = make_file("never committed");
    EXPECT_GT(file, highest);
    highest = file;
    crash();
    EXPECT_FALSE(volume->lookup(file, "."));
  }
}

TEST_F(Durability, ACleanCloseSkipsNoInodeNumbers) {
  const InodeId first = make_file("a");
  volume->unlink(kRootInode, "a");
  remount();
  EXPECT_EQ(make_file("b"), first + 1);
}

TEST_F(Durability, FilesLeftWithoutANameAreSweptAtTheNextWritableOpen) {
  const std::uint64_t empty = live_bytes();
  volume->hold(make_file("f", std::string(3 * kMiB, 'x')));
  volume->unlink(kRootInode, "f");
  volume->sync();
  crash({.read_only = true});
  EXPECT_EQ(live_bytes(), empty + 3 * kMiB);
  remount();
  EXPECT_EQ(live_bytes(), empty);
  EXPECT_EQ(volume->statfs().inodes, 1U);
}

TEST_F(Durability, ReadingAndClosingAppendNothing) {
  const InodeId file = make_file("f", "bytes");
  remount();
  const std::uint64_t appended = log.counts().appended_bytes;
  for (const bool read_only : {false, true}) {
    remount({.read_only = read_only});
    EXPECT_EQ(contents(file), "bytes");
    volume->statfs();
    volume->sync();
  }
  EXPECT_ERRNO(EROFS, write(file, 0, "x"));
  EXPECT_ERRNO(EROFS, volume->unlink(kRootInode, "f"));
  EXPECT_ERRNO(EROFS, volume->collect());
  volume->close();
  EXPECT_EQ(log.counts().appended_bytes, appended);
}

TEST_F(Durability, AClosedVolumeRefusesChanges) {
  const InodeId file = make_file("f");
  volume->close();
  EXPECT_ERRNO(EROFS, write(file, 0, "x"));
  EXPECT_ERRNO(EROFS, make_file("g"));
}

TEST_F(Durability, ASmallWriteAndSyncAppendAFewPagesInALargeTree) {
  for (int i = 0; i < 5000; ++i) make_file("file" + std::to_string(i), "x");
  const InodeId file = make_file("log");
  volume->sync();
  const std::uint64_t before = log.counts().appended_bytes;
  constexpr std::uint64_t kSyncs = 200;
  for (std::uint64_t i = 0; i < kSyncs; ++i) {
    write(file, i * 4 * kKiB, std::string(4 * kKiB, 'x'));
    volume->sync();
  }
  EXPECT_LT((log.counts().appended_bytes - before) / kSyncs, 24 * kKiB);
}

TEST_F(Durability, ChangesInMemorySurviveASpellOfUnreadableAndReadOnly) {
  for (int i = 0; i < 2000; ++i) make_file("old" + std::to_string(i), "old");
  remount();
  const InodeId file = make_file("new", "in memory");
  log.fail_reads([](store::Piece) { return true; });
  EXPECT_ERRNO(EIO, volume->unlink(kRootInode, "old1500"));
  EXPECT_ERRNO(EIO, names());
  log.set_writable(false);
  EXPECT_ERRNO(EROFS, write(file, 0, "refused"));
  EXPECT_ERRNO(EROFS, volume->sync());
  EXPECT_ERRNO(EROFS, volume->close());

  log.before_read({});
  log.set_writable(true);
  remount();
  EXPECT_EQ(contents(file), "in memory");
  EXPECT_EQ(names().size(), 2001U);
}

TEST_F(Durability, UncommittedUpkeepFailsNeitherSyncNorCloseOnAReadOnlyLog) {
  const InodeId file = make_file("f", "deleted");
  volume->hold(file);
  volume->unlink(kRootInode, "f");
  volume->sync();
  volume->release(file);
  log.set_writable(false);
  EXPECT_ERRNO(0, volume->sync());
  EXPECT_ERRNO(0, volume->close());
}

TEST_F(Durability, SmallOverwritesThatCannotEnterTheTablesFailSyncAndAreNotLost) {
  const InodeId file = make_file("f", "aaaa");
  const InodeId other = make_file("other", "x");
  remount();
  const Timestamp before = volume->attributes(file).modified;
  write(file, 1, "bbb");
  write(file, 2, "c");
  log.fail_reads([](store::Piece) { return true; });
  EXPECT_ERRNO(EIO, volume->sync());
  EXPECT_ERRNO(EIO, contents(file));
  EXPECT_ERRNO(EIO, write(other, 0, "later"));
  EXPECT_GT(volume->attributes(file).modified, before);
  log.before_read({});
  volume->sync();
  crash();
  EXPECT_EQ(contents(file), "abcb");
  EXPECT_EQ(contents(other), "x");
  EXPECT_GT(volume->attributes(file).modified, before);
}

TEST_F(Durability, AnOperationThatFailsAtAnyReadChangesNothing) {
  const InodeId directory = make_directory("d");
  for (int i = 0; i < 2000; ++i) make_file(std::to_string(i), "x", i % 2 ? directory : kRootInode);
  int reads_allowed = 0;
  for (;; ++reads_allowed) {
    remount();
    const InodeId witness = volume->resolve("2")->inode;
    write(witness, 0, std::to_string(reads_allowed));
    int reads = 0;
    log.fail_reads([&](store::Piece) { return ++reads > reads_allowed; });
    const int result = errno_of([&] { volume->rename(kRootInode, "1000", directory, "501"); });
    log.before_read({});
    ASSERT_EQ(volume->check(), Strings{});
    ASSERT_EQ(contents(witness), std::to_string(reads_allowed));
    ASSERT_EQ(volume->resolve("1000").has_value(), result != 0);
    if (result == 0) break;
  }
  EXPECT_GT(reads_allowed, 3);
}

TEST_F(Durability, AFailedCommitIsMadeUpByTheNext) {
  const InodeId file = make_file("f", "first");
  log.before_finish_commit([&] { log.set_writable(false); });
  EXPECT_ERRNO(EROFS, volume->sync());
  log.before_finish_commit({});
  log.set_writable(true);
  volume->sync();
  crash();
  EXPECT_EQ(contents(file), "first");
}

TEST_F(Durability, TheTimerCommitsUnaskedAndRetries) {
  const InodeId file = make_file("f");
  remount({});
  std::atomic<int> attempts = 0;
  log.before_finish_commit([&] {
    if (++attempts == 1) throw store::StoreError(store::StoreError::Kind::kNoSpace, "disk full");
  });
  const std::uint64_t commits = log.counts().commits;
  write(file, 0, "unasked");
  ASSERT_TRUE(eventually([&] { return log.counts().commits > commits; }));
  crash();
  log.before_finish_commit({});
  EXPECT_EQ(contents(file), "unasked");
  EXPECT_NE(warnings().find("disk full"), std::string::npos);
}

TEST_F(Durability, TheTimerCommitsThoughTheVolumeIsNeverIdle) {
  const InodeId file = make_file("f");
  remount({});
  const std::uint64_t commits = log.counts().commits;
  EXPECT_TRUE(eventually([&] {
    write(file, 0, "busy");
    return log.counts().commits > commits;
  }));
}

TEST_F(Durability, WorkGoesOnDuringACommitAndWaitingSyncsShareTheNext) {
  const InodeId file = make_file("f", "x");
  std::promise<void> proceed;
  std::atomic<bool> waiting = false;
  log.before_finish_commit([&, gate = proceed.get_future().share()] {
    waiting = true;
    gate.wait();
  });
  const std::uint64_t commits = log.counts().commits;
  std::vector<std::jthread> syncers;
  syncers.emplace_back([&] { volume->sync(); });
  EXPECT_TRUE(eventually([&] { return waiting.load(); }));
  for (std::uint64_t i = 1; i <= 8; ++i) write(file, i, "y");
  for (int i = 0; i < 8; ++i) syncers.emplace_back([&] { volume->sync(); });
  proceed.set_value();
  syncers.clear();
  log.before_finish_commit({});
  EXPECT_EQ(log.counts().commits, commits + 2);
  crash();
  EXPECT_EQ(contents(file), "xyyyyyyyy");
}

TEST_F(Durability, ThreadsSeeTheirOwnBytesOnASmallVolumeUnderCollection) {
  log.set_capacity(16 * kMiB);
  remount({});
  std::atomic<bool> done = false;
  const std::jthread collector([&] {
    for (int pass = 0; pass < 4 && !done; ++pass) {
      const std::uint64_t commits = log.counts().commits;
      eventually([&] { return done || log.counts().commits > commits + 3; });
      log.change_layout();
      volume->collect({.goal = CollectOptions::Goal::kOldLayout,
                       .progress = [&](const CollectProgress&) { return !done; }});
    }
  });
  std::vector<std::jthread> workers;
  for (unsigned seed = 1; seed <= 6; ++seed) {
    workers.emplace_back([&, seed] {
      std::mt19937 random(seed);
      std::string name = "file" + std::to_string(seed);
      std::string model = test::random_bytes(kMiB, seed);
      const InodeId file = make_file(name, model);
      for (int step = 0; step < 100; ++step) {
        const std::string bytes = test::random_bytes(1 + random() % (64 * kKiB), random());
        const std::size_t offset = random() % (model.size() - bytes.size());
        write(file, offset, bytes);
        model.replace(offset, bytes.size(), bytes);
        if (step % 10 != 0) continue;
        volume->rename(kRootInode, name, kRootInode, name + "'");
        name += "'";
        volume->sync();
        ASSERT_TRUE(contents(file) == model) << "seed " << seed;
      }
    });
  }
  workers.clear();
  done = true;
  EXPECT_EQ(warnings(), "");
}

}  // namespace
}  // namespace regenfs::volume
