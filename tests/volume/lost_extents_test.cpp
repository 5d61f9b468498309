// Files with ranges that salvage gave up.
#include "fs/tree/tree.h"
#include "tests/volume/volume_fixture.h"

namespace regenfs::volume {
namespace {

// A file of 3 MiB whose second MiB is lost, in two extents.
class LostExtents : public VolumeTest {
 protected:
  LostExtents() {
    volume->close();
    volume.reset();
    tree::Tree tree(log);
    tree::Tree::Transaction transaction(tree);
    tree.extents().cut(file, kMiB, 2 * kMiB);
    tree.extents().add({file, kMiB, kMiB / 2, {}});
    tree.extents().add({file, kMiB + kMiB / 2, kMiB / 2, {}});
    transaction.commit();
    log.begin_commit(tree.save(tree.opened_inode_limit()), {});
    log.finish_commit();
    open();
  }

  const std::string bytes = test::random_bytes(3 * kMiB, 1);
  const InodeId file = make_file("f", bytes);
};

TEST_F(LostExtents, ReadAsAnErrorAndTheRestOfTheFileAsItWas) {
  for (std::uint64_t offset = 0; offset < 3 * kMiB; offset += 128 * kKiB) {
    if (offset / kMiB == 1) {
      EXPECT_ERRNO(EIO, read(file, offset, 128 * kKiB));
    } else {
      EXPECT_TRUE(read(file, offset, 128 * kKiB) == bytes.substr(offset, 128 * kKiB));
    }
  }
  EXPECT_ERRNO(EIO, read(file, kMiB - 1, 2));
  EXPECT_ERRNO(EIO, read(file, 2 * kMiB - 1, 2));
}

TEST_F(LostExtents, AreDataButTakeNoSpace) {
  EXPECT_EQ(volume->seek_data(file, kMiB + 5), kMiB + 5);
  EXPECT_EQ(volume->seek_hole(file, 0), 3 * kMiB);
  const std::uint64_t before = live_bytes();
  EXPECT_LT(before, 2 * kMiB + 256 * kKiB);
  write(file, kMiB, bytes.substr(kMiB, kMiB));
  EXPECT_EQ(live_bytes(), before + kMiB);
  EXPECT_TRUE(contents(file) == bytes);
}

TEST_F(LostExtents, CanBeOverwrittenPunchedAndTruncatedInPart) {
  write(file, kMiB + 10, "new");
  volume->allocate(file, kMiB + 20, 2, AllocateMode::kPunchHole);
  volume->truncate(file, kMiB + 30);
  volume->truncate(file, kMiB + 31);
  remount();
  EXPECT_EQ(read(file, kMiB + 10, 3), "new");
  EXPECT_EQ(read(file, kMiB + 20, 2), std::string(2, '\0'));
  EXPECT_EQ(read(file, kMiB + 30, 1), std::string(1, '\0'));
  for (const std::uint64_t offset : {9U, 13U, 19U, 22U, 29U}) {
    EXPECT_ERRNO(EIO, read(file, kMiB + offset, 1));
  }
}

TEST_F(LostExtents, StayLostInACopyAndThroughCollectionAndGoWithTheFile) {
  const InodeId copy = make_file("copy");
  ASSERT_EQ(volume->copy_range(file, kMiB + 7, copy, 0, kMiB), kMiB);
  log.change_layout();
  EXPECT_EQ(volume->collect({.goal = CollectOptions::Goal::kOldLayout}).unreadable_segments, 0U);
  EXPECT_EQ(volume->check(), Strings{});
  volume->unlink(kRootInode, "f");
  EXPECT_ERRNO(EIO, read(copy, kMiB - 8, 1));
  EXPECT_EQ(read(copy, kMiB - 7, 7), bytes.substr(2 * kMiB, 7));
  volume->unlink(kRootInode, "copy");
  EXPECT_EQ(volume->statfs().inodes, 1U);
}

}  // namespace
}  // namespace regenfs::volume
