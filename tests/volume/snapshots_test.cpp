#include <set>
#include <thread>

#include "fs/tree/tree.h"
#include "tests/volume/snapshot_fixture.h"

namespace regenfs::volume {
namespace {

using test::random_bytes;

TEST_F(SnapshotTest, IsDurableAndUsesTheFeatureOnlyOnceTaken) {
  const InodeId file = make_file("file", "old");
  volume->sync();
  EXPECT_FALSE(volume->lookup(kRootInode, ".regenfs"));
  EXPECT_FALSE(log.writer_features().contains("snapshots"));
  write(file, 0, "O");
  const Snapshot taken = snapshots().create("one");
  EXPECT_TRUE(log.writer_features().contains("snapshots"));
  crash();
  write(file, 0, "new!");
  EXPECT_EQ(snapshots().list(), std::vector{taken});
  EXPECT_EQ(contents(in("one", "file")), "Old");
  EXPECT_NE(in("one", "file"), file);
  EXPECT_EQ(names(), Strings{"file"});
  EXPECT_EQ(volume->statfs().inodes, 2U);
}

TEST_F(SnapshotTest, RefusesBadAndTakenNames) {
  for (const std::string& name : Strings{"", ".", "..", "a/b", "a..b", "a\n", "\x7f", "\xc2\x9b",
                                         std::string(256, 'x'), std::string("a\0b", 3)}) {
    EXPECT_ERRNO(EINVAL, snapshots().create(name));
  }
  const std::string longest = "it's \xc3\xa9" + std::string(248, '%');
  snapshots().create(longest);
  EXPECT_ERRNO(EEXIST, snapshots().create(longest));
  EXPECT_ERRNO(ENOENT, snapshots().remove({longest, "other"}));
  EXPECT_ERRNO(ENOENT, snapshots().roll_back("other"));
  EXPECT_EQ(names(kSnapshotsDirectory), Strings{longest});
  EXPECT_ERRNO(EBUSY, (snapshots().pin(1), snapshots().remove({longest})));
  snapshots().remove({longest});
}

TEST_F(SnapshotTest, RefusesEveryChangeInside) {
  make_file("file", "bytes", make_directory("folder"));
  const InodeId live = make_file("live");
  snapshots().create("one");
  const InodeId folder = in("one", "folder");
  const InodeId file = in("one", "folder/file");
  for (const InodeId directory : {folder, in("one"), kSnapshotsDirectory, kHiddenDirectory}) {
    EXPECT_ERRNO(EROFS, make_file("new", "", directory));
    EXPECT_ERRNO(EROFS, volume->link(live, directory, "new"));
    EXPECT_ERRNO(EROFS, volume->unlink(directory, "file"));
    EXPECT_ERRNO(EROFS, volume->remove_directory(directory, "one"));
    EXPECT_ERRNO(EROFS, volume->rename(directory, "file", kRootInode, "new"));
    EXPECT_ERRNO(EROFS, volume->rename(kRootInode, "live", directory, "new"));
    EXPECT_ERRNO(EROFS, volume->set_attributes(directory, {.permissions = 0}));
  }
  EXPECT_ERRNO(EROFS, volume->remove_directory(kRootInode, ".regenfs"));
  EXPECT_ERRNO(EROFS, volume->rename(kRootInode, ".regenfs", kRootInode, "new"));
  EXPECT_ERRNO(EROFS, write(file, 0, "x"));
  EXPECT_ERRNO(EROFS, volume->truncate(file, 0));
  EXPECT_ERRNO(EROFS, volume->allocate(file, 0, 9, AllocateMode::kExtend));
  EXPECT_ERRNO(EROFS, volume->copy_range(file, 0, file, 9, 1));
  EXPECT_ERRNO(EROFS, volume->link(file, kRootInode, "new"));
  EXPECT_ERRNO(EROFS, volume->set_xattr(file, "user.a", ""));
  EXPECT_ERRNO(EROFS, volume->remove_xattr(file, "user.a"));
  snapshots().remove({"one"});
  snapshots().create("one");
  EXPECT_ERRNO(ESTALE, read(file, 0, 1));
}

TEST_F(SnapshotTest, AUsersOwnEntryWins) {
  snapshots().create("one");
  const InodeId own = make_file(".regenfs");
  EXPECT_EQ(at("/.regenfs"), own);
  volume->unlink(kRootInode, ".regenfs");
  EXPECT_EQ(at("/.regenfs"), kHiddenDirectory);
}

TEST_F(SnapshotTest, CountsWhatEachHoldsAndSharesWhatIsCopiedOut) {
  const InodeId file = make_file("file", random_bytes(4 * kMiB, 1));
  const tree::Generation one = snapshots().create("one").generation;
  write(file, 0, random_bytes(kMiB, 2));
  const tree::Generation two = snapshots().create("two").generation;
  volume->unlink(kRootInode, "file");
  SnapshotSpace space = snapshots().space();
  EXPECT_EQ(space.held_bytes, 5 * kMiB);
  EXPECT_EQ(space.unique_bytes[one], kMiB);
  EXPECT_EQ(space.unique_bytes[two], kMiB);

  const std::uint64_t appended = log.counts().appended_bytes;
  const InodeId copy = make_file("copy");
  EXPECT_EQ(volume->copy_range(in("one", "file"), 0, copy, 0, 9 * kMiB), 4 * kMiB);
  EXPECT_LT(log.counts().appended_bytes - appended, 100 * kKiB);
  space = snapshots().space();
  EXPECT_EQ(space.held_bytes, kMiB);
  EXPECT_EQ(space.unique_bytes[one], 0U);
  snapshots().remove({"two", "one"});
  volume->collect();
  EXPECT_TRUE(contents(copy) == random_bytes(4 * kMiB, 1));
}

TEST_F(SnapshotTest, PinsOnlyTheBytesThatItSees) {
  constexpr std::uint64_t kFileBytes = 64 * kKiB;
  constexpr std::uint64_t kFiles = 1000;
  const auto used_by = [&](std::uint64_t step) {
    for (std::uint64_t i = 0; i < kFiles; i += step) {
      make_file(std::to_string(i), random_bytes(kFileBytes, i));
    }
    volume->collect();
    return log.space().used_bytes;
  };
  const auto remove_all = [&] {
    for (const std::string& name : names()) volume->unlink(kRootInode, name);
  };
  const std::uint64_t fresh_bytes = used_by(10);
  remove_all();
  used_by(1);
  // These are deleted but still open as the snapshot is taken.
  std::vector<InodeId> held;
  for (std::uint64_t i = 0; i < kFiles; ++i) {
    if (i % 10 == 1)
      held.push_back(volume->lookup(kRootInode, std::to_string(i), Hold::kYes)->inode);
    if (i % 10 != 0) volume->unlink(kRootInode, std::to_string(i));
  }
  snapshots().create("tenth");
  for (const InodeId inode : held) volume->release(inode);
  remove_all();
  volume->collect();
  EXPECT_LT(log.space().used_bytes, fresh_bytes * 115 / 100);
  EXPECT_TRUE(contents(in("tenth", "990")) == random_bytes(kFileBytes, 990));
  snapshots().remove({"tenth"});
  volume->collect();
  EXPECT_LT(log.space().used_bytes, kMiB / 2);
}

TEST_F(SnapshotTest, NamesThatComeAndGoLeaveNoHistory) {
  snapshots().create("one");
  const std::uint64_t before = live_bytes();
  for (int i = 0; i < 300; ++i) {
    const std::string name = std::to_string(i) + std::string(200, 'x');
    make_file(name, "x");
    if (i % 2 == 0) snapshots().create("brief");
    volume->unlink(kRootInode, name);
    if (i % 2 == 0) snapshots().remove({"brief"});
  }
  EXPECT_EQ(live_bytes(), before);
}

class LargeSnapshot : public SnapshotTest {
 protected:
  // More of each kind of row than one step takes.
  LargeSnapshot() {
    const InodeId file = make_file("pieces");
    for (std::uint64_t i = 0; i < 700; ++i) {
      make_file(std::to_string(i), std::to_string(i));
      write(file, 10 * i, "piece");
    }
    old_tree = text_of(kRootInode);
    snapshots().create("old");
    const InodeId folder = make_directory("folder");
    const InodeId other = make_file("other");
    for (std::uint64_t i = 0; i < 700; ++i) {
      if (i % 3 != 0) volume->unlink(kRootInode, std::to_string(i));
      make_file("new" + std::to_string(i), "new", i % 2 == 0 ? folder : kRootInode);
      write(file, 10 * i + 3, "new");
      write(other, 10 * i, "new");
      if (i == 350) snapshots().create("half");
    }
    new_tree = text_of(kRootInode);
  }

  TreeText old_tree;
  TreeText new_tree;
};

TEST_F(LargeSnapshot, SlowARollbackThatIsCutShortIsWholeAndIsCompletedLater) {
  int steps = 0;
  remount();
  // The log turns read-only in the middle, and what was done until then is committed.
  log.before_read([&](store::Piece) {
    if (++steps == 60) log.set_writable(false);
  });
  EXPECT_ERRNO(EROFS, snapshots().roll_back("old"));
  log.set_writable(true);
  ASSERT_TRUE(snapshots().unfinished_rollback());
  EXPECT_EQ(text_of(kRootInode), old_tree);
  EXPECT_ERRNO(EROFS, make_file("refused"));
  EXPECT_ERRNO(EBUSY, snapshots().remove({"old"}));
  volume->make_copies();
  crash({.read_only = true, .background = false});
  EXPECT_EQ(text_of(kRootInode), old_tree);
  EXPECT_EQ(volume->check(), Strings{});
  crash();
  EXPECT_FALSE(snapshots().unfinished_rollback());
  EXPECT_EQ(text_of(kRootInode), old_tree);
  const std::string undone = snapshots().list().back().name;
  snapshots().remove({"half"});
  EXPECT_EQ(text_of(in("old")), old_tree);
  snapshots().roll_back(undone);
  EXPECT_EQ(text_of(kRootInode), new_tree);
}

TEST_F(LargeSnapshot, SlowAMountServesBeforeItCompletesADeletion) {
  const TreeText half_tree = text_of(in("half"));
  const auto records = [&] {
    std::size_t count = 0;
    snapshots().examine({},
                        [&](tree::Tree& tree) { count = tree.history().snapshots().all().size(); });
    return count;
  };
  int steps = 0;
  remount();
  log.before_read([&](store::Piece) {
    if (++steps == 10) log.set_writable(false);
  });
  EXPECT_ERRNO(EROFS, snapshots().remove({"old"}));
  log.before_read({});
  log.set_writable(true);
  volume->make_copies();
  crash({.background = true});
  EXPECT_EQ(records(), 2U);
  EXPECT_EQ(names(kSnapshotsDirectory), Strings{"half"});
  EXPECT_EQ(text_of(kRootInode), new_tree);
  volume->unlink(kRootInode, "pieces");

  // As when it is unmounted meanwhile.
  snapshots().finish_pending([] { return false; });
  remount({.background = true});
  EXPECT_EQ(records(), 2U);
  snapshots().finish_pending();
  EXPECT_EQ(records(), 1U);
  EXPECT_EQ(text_of(in("half")), half_tree);
}

TEST_F(LargeSnapshot, SlowWritersWaitForARollbackAndOpenFilesStayReadable) {
  remount({.background = true});
  const InodeId newer = volume->lookup(kRootInode, "new1", Hold::kYes)->inode;
  const InodeId older = volume->lookup(kRootInode, "0", Hold::kYes)->inode;
  volume->unlink(kRootInode, "0");
  std::set<InodeId> outdated;
  volume->on_tree_replaced([&](const OutdatedCaches& caches) {
    outdated.insert(caches.inodes.begin(), caches.inodes.end());
  });
  std::atomic<bool> done = false;
  std::thread user([&] {
    while (!done) {
      EXPECT_ERRNO(0, write(newer, 0, "N"));
      EXPECT_ERRNO(0, EXPECT_EQ(contents(newer), "New"));
      EXPECT_ERRNO(0, EXPECT_EQ(contents(older), "0"));
    }
  });
  EXPECT_ERRNO(0, snapshots().roll_back("old"));
  done = true;
  user.join();
  volume->on_tree_replaced({});
  EXPECT_EQ(outdated, (std::set{kRootInode, newer, older}));
  EXPECT_EQ(volume->attributes(newer).links, 0U);
  volume->release(newer);
  volume->release(older);
  EXPECT_EQ(text_of(kRootInode), old_tree);
}

class SmallSnapshotVolume : public SnapshotTest {
 protected:
  SmallSnapshotVolume() : SnapshotTest({.capacity_bytes = 16 * kMiB}) {}

  void fill(const std::string& name) {
    const InodeId file = make_file(name);
    const std::string block = random_bytes(16 * kKiB, 1);
    EXPECT_ERRNO(
        ENOSPC, for (std::uint64_t i = 0; i < 1024; ++i) { write(file, i << 14, block); });
  }
};

TEST_F(SmallSnapshotVolume, SlowDeletingASnapshotLeadsOutOfAFullVolume) {
  for (int i = 0; i < 3000; ++i) make_file(std::to_string(i) + std::string(100, 'x'));
  const std::string block = random_bytes(64 * kKiB, 1);
  const InodeId file = make_file("file", block);
  // Each overwrite is growth.
  int taken = 0;
  EXPECT_ERRNO(
      ENOSPC,
      for (; taken < 300; write(file, 0, block)) { snapshots().create(std::to_string(++taken)); });
  EXPECT_GT(snapshots().space().held_bytes, 8 * kMiB);
  // So is each other change, until that is refused too.
  EXPECT_ERRNO(
      ENOSPC, for (int round = 0; round < 20; ++round) {
        for (const DirectoryEntry& entry : volume->list(kRootInode)) {
          volume->set_attributes(entry.inode, {.uid = round});
        }
        snapshots().create("more" + std::to_string(round));
      });
  for (const std::string& name : names()) errno_of([&] { volume->unlink(kRootInode, name); });
  remount();
  for (int i = 1; i < taken / 2; ++i) snapshots().remove({std::to_string(i)});
  make_file("fits", random_bytes(2 * kMiB, 2));
  EXPECT_TRUE(contents(in(std::to_string(taken - 1), "file")) == block);
}

TEST_F(SmallSnapshotVolume, SlowARollbackThatRunsOutOfRoomCompletesWithItsTargetAlone) {
  for (int i = 0; i < 1500; ++i) make_file(std::to_string(i) + std::string(200, 'x'));
  fill("filler");
  volume->truncate(at("filler"), volume->attributes(at("filler")).size_bytes - kMiB);
  const TreeText old_tree = text_of(kRootInode);
  snapshots().create("old");
  for (const std::string& name : names()) {
    if (name != "filler") volume->unlink(kRootInode, name);
  }
  fill("more");
  EXPECT_ERRNO(ENOSPC, snapshots().roll_back("old"));
  ASSERT_TRUE(snapshots().unfinished_rollback());
  EXPECT_EQ(text_of(kRootInode), old_tree);
  EXPECT_ERRNO(EROFS, volume->unlink(kRootInode, "filler"));

  // As if another program had filled the disks meanwhile.
  log.set_capacity(15 * kMiB);
  remount();
  snapshots().remove({snapshots().list().back().name});
  EXPECT_FALSE(snapshots().unfinished_rollback());
  EXPECT_EQ(text_of(kRootInode), old_tree);
  snapshots().remove({"old"});
  volume->unlink(kRootInode, "filler");
  make_file("fits", random_bytes(kMiB, 2));
}

}  // namespace
}  // namespace regenfs::volume
