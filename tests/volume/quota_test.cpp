#include <chrono>
#include <thread>

#include "fs/store/interface/tree_features.h"
#include "fs/tree/quotas.h"
#include "tests/support/streams.h"
#include "tests/volume/snapshot_fixture.h"

namespace regenfs::volume {
namespace {

class QuotaTest : public SnapshotTest {
 protected:
  // As "/a 5/10", for 5 bytes used of 10.
  static Strings listing(Volume& files) {
    Strings lines;
    for (const QuotaUsage& quota : files.quotas()) {
      lines.push_back(fmt::format("{} {}/{}", quota.path,
                                  quota.used_bytes ? std::to_string(*quota.used_bytes) : "?",
                                  quota.limit_bytes));
    }
    return lines;
  }
  Strings listing() { return listing(*volume); }
  static std::string text(std::size_t bytes) { return std::string(bytes, 'x'); }
  void make_many(InodeId directory, std::size_t count) {
    for (std::size_t number = 0; number < count; ++number) {
      make_file(std::to_string(number), "x", directory);
    }
  }

  const InodeId home = make_directory("home");
};

TEST_F(QuotaTest, WritesStopAtTheLimitButOverwritesAndDeletionsDoNot) {
  const InodeId file = make_file("f", text(600), make_directory("deep", home));
  EXPECT_FALSE(log.writer_features().contains(std::string(store::kQuotasFeature)));
  volume->set_quota(home, 1000);
  EXPECT_TRUE(log.writer_features().contains(std::string(store::kQuotasFeature)));
  const std::uint64_t appended_bytes = log.counts().appended_bytes;
  EXPECT_ERRNO(EDQUOT, write(file, 600, text(401)));
  EXPECT_EQ(log.counts().appended_bytes, appended_bytes);
  write(file, 500, text(500));
  EXPECT_EQ(listing(), Strings{"/home 1000/1000"});
  EXPECT_ERRNO(EDQUOT, write(file, kMiB, "x"));
  EXPECT_ERRNO(EDQUOT, volume->allocate(file, 1000, 1, AllocateMode::kKeepSize));
  EXPECT_ERRNO(EDQUOT, volume->copy_range(file, 0, file, 2000, 1));
  volume->truncate(file, kMiB);
  make_file("outside", text(5000));

  volume->set_quota(home, 100);
  write(file, 0, text(1000));
  volume->allocate(file, 0, 950, AllocateMode::kPunchHole);
  volume->allocate(file, 0, 50, AllocateMode::kKeepSize);
  write(file, 0, text(50));
  remount();
  EXPECT_EQ(listing(), Strings{"/home 100/100"});
  EXPECT_ERRNO(EDQUOT, write(file, 50, "x"));
  volume->set_quota(home, std::nullopt);
  write(file, 0, text(5000));
  EXPECT_EQ(listing(), Strings{});
}

TEST_F(QuotaTest, EachOfTwoNestedLimitsHolds) {
  const InodeId ann = make_directory("ann", home);
  volume->set_quota(ann, 60);
  volume->set_quota(home, 100);
  const InodeId file = make_file("f", text(30), ann);
  make_file("g", text(60), home);
  EXPECT_ERRNO(EDQUOT, write(file, 30, text(11)));
  for (const InodeId inode : {ann, file}) {
    const QuotaRoom room = volume->quota_room(inode).value();
    EXPECT_EQ((std::array{room.limit_bytes, room.used_bytes, room.available_bytes}),
              (std::array<std::uint64_t, 3>{60, 30, 10}));
  }
  EXPECT_FALSE(volume->quota_room(kRootInode));
  EXPECT_ERRNO(EDQUOT, volume->rename(home, "g", ann, "g"));
  volume->rename(home, "ann", kRootInode, "left");
  EXPECT_EQ(listing(), (Strings{"/home 60/100", "/left 30/60"}));
  EXPECT_EQ(volume->quotas(ann).size(), 1U);
  volume->unlink(ann, "f");
  volume->remove_directory(kRootInode, "left");
  EXPECT_EQ(listing(), Strings{"/home 60/100"});
}

TEST_F(QuotaTest, AFileCountsOnceInEachTreeThatHasANameOfIt) {
  const InodeId other = make_directory("other");
  const InodeId file = make_file("a", text(40), home);
  volume->link(file, home, "b");
  volume->link(file, other, "c");
  volume->set_quota(home, 100);
  volume->set_quota(other, 50);
  EXPECT_ERRNO(EDQUOT, write(file, 40, text(11)));
  EXPECT_ERRNO(EDQUOT, volume->link(make_file("large", text(61)), home, "large"));
  volume->unlink(home, "a");
  EXPECT_EQ(listing(), (Strings{"/home 40/100", "/other 40/50"}));
  volume->rename(home, "b", other, "b");
  EXPECT_EQ(listing(), (Strings{"/home 0/100", "/other 40/50"}));
}

TEST_F(QuotaTest, AFileWithoutANameCountsUntilItIsLetGo) {
  volume->set_quota(home, 100);
  const InodeId deleted = make_file("f", text(70), home);
  volume->hold(deleted);
  make_file("new", text(80));
  volume->rename(kRootInode, "new", home, "f");  // The file that it replaces makes room.
  EXPECT_EQ(listing(), Strings{"/home 150/100"});
  volume->release(deleted);

  const InodeId unnamed = volume->create_unnamed(home, {.mode = S_IFREG}).inode;
  write(unnamed, 0, text(20));
  EXPECT_ERRNO(EDQUOT, write(unnamed, 20, "x"));
  volume->link(unnamed, kRootInode, "named");
  EXPECT_EQ(listing(), Strings{"/home 80/100"});
  write(volume->create_unnamed(home, {.mode = S_IFREG}).inode, 0, text(20));
  volume->sync();
  crash();
  EXPECT_EQ(listing(), Strings{"/home 80/100"});
}

TEST_F(QuotaTest, OnlyALargeDirectoryCannotBeRenamedAcrossTheBoundary) {
  volume->set_quota(home, kMiB);
  const InodeId many = make_directory("many");
  make_many(many, tree::Quotas::kMaxMovedNames);
  volume->rename(kRootInode, "many", home, "many");
  make_file("one more", "x", many);
  EXPECT_ERRNO(EXDEV, volume->rename(home, "many", kRootInode, "many"));
  volume->rename(home, "many", make_directory("within", home), "many");
  volume->rename(kRootInode, "home", make_directory("top"), "home");
  EXPECT_EQ(listing(), Strings{"/top/home 2049/1048576"});
}

TEST_F(QuotaTest, LimitsOutlastARollbackAndSnapshotsCountForNothing) {
  const InodeId file = make_file("f", text(90), home);
  snapshots().create("early");
  const InodeId late = make_directory("late");
  volume->set_quota(home, 100);
  volume->set_quota(late, 200);
  volume->rename(home, "f", late, "f");
  make_file("g", text(100), home);
  const std::string undo = snapshots().roll_back("early").name;
  EXPECT_EQ(listing(), Strings{"/home 90/100"});
  EXPECT_ERRNO(EDQUOT, write(file, 90, text(11)));
  volume->set_quota(kRootInode, 1000);
  snapshots().roll_back(undo);
  EXPECT_EQ(listing(), (Strings{"/ 190/1000", "/home 100/100", "/late 90/200"}));
}

TEST_F(QuotaTest, AReceiveIsCountedButNeverRefused) {
  test::MemoryLog copy_log;
  Volume copy(copy_log, {.background = false});
  make_many(make_directory("many"), tree::Quotas::kMaxMovedNames + 1);
  snapshots().create("one");
  test::receive_stream(copy, copy_log, test::send_stream(*volume, "one"));
  copy.set_quota(copy.resolve("/home").value().inode, 10);
  volume->rename(kRootInode, "many", home, "many");
  make_file("f", text(51), home);
  snapshots().create("two");
  const std::string stream = test::send_stream(*volume, "two", "one");
  EXPECT_ANY_THROW(test::receive_stream(copy, copy_log, stream + "more"));
  EXPECT_EQ(listing(copy), Strings{"/home 0/10"});
  test::receive_stream(copy, copy_log, stream);
  EXPECT_EQ(listing(copy), Strings{"/home 2100/10"});
  EXPECT_EQ(copy.check(), Strings{});
}

TEST_F(QuotaTest, ACountThatACrashCutsShortIsDoneAgainAndOneThatIsCancelledLeavesNothing) {
  make_many(home, 1500);
  int steps = 0;
  EXPECT_ERRNO(EINTR, volume->set_quota(home, 2000, [&] { return ++steps < 3; }));
  EXPECT_EQ(listing(), Strings{});
  steps = 0;
  EXPECT_ERRNO(EROFS, volume->set_quota(home, 2000, [&] {
    write(at("/home/0"), 0, "grown");
    volume->sync();
    log.set_writable(++steps < 3);
    return true;
  }));
  log.set_writable(true);
  crash({.read_only = true, .background = false});
  EXPECT_EQ(listing(), Strings{"/home ?/2000"});
  crash();
  EXPECT_EQ(listing(), Strings{"/home 1504/2000"});
}

TEST_F(QuotaTest, NamesInTheTreeWaitForItsCountAndOthersDoNot) {
  make_many(home, 1500);
  std::atomic<bool> moved = false;
  std::thread mover;
  int steps = 0;
  volume->set_quota(home, 2000, [&] {
    if (++steps == 2) {
      mover = std::thread([&] {
        volume->rename(home, "1499", home, "0");  // To a place that has been counted.
        moved = true;
      });
    }
    make_file("outside" + std::to_string(steps));
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
    EXPECT_FALSE(moved);
    return true;
  });
  mover.join();
  EXPECT_EQ(listing(), Strings{"/home 1499/2000"});
}

}  // namespace
}  // namespace regenfs::volume
