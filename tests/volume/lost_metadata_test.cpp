// A page or node that is lost with its copy fails only what needs it.
#include <memory>
#include <thread>

#include "fs/volume/snapshots.h"
#include "tests/volume/metadata_fixture.h"

namespace regenfs::volume {
namespace {

using Kind = tree::MetadataId::Kind;

constexpr std::uint64_t kBlock = 4 * kKiB;
constexpr tree::MetadataId kSegmentTable{Kind::kPage, 10};

class LostMetadata : public MetadataTest {
 protected:
  LostMetadata() : MetadataTest({.capacity_bytes = 32 * kMiB}) {}

  // Written backwards, so that each block is an extent.
  InodeId make_scattered_file(std::uint64_t extents) {
    const InodeId file = make_file("scattered");
    while (extents > 0) write(file, --extents * kBlock, std::string(kBlock, 'x'));
    return file;
  }
  // Loses the page of the extent at `offset`.
  void lose_extents(InodeId file, std::uint64_t offset) {
    remount();
    volume->attributes(file);
    lose_both(last_page_read_by([&] { volume->seek_data(file, offset); }));
    crash();
  }
};

TEST_F(LostMetadata, AnOverwriteOfALostExtentFailsAndOtherFilesAreKept) {
  const InodeId file = make_scattered_file(2000);
  lose_extents(file, 1000 * kBlock);
  const InodeId other = make_file("other", "kept");
  EXPECT_ERRNO(EIO, write(file, 1000 * kBlock, std::string(kBlock, 'y')));
  write(file, 0, "fine");
  volume->sync();
  crash();
  EXPECT_EQ(contents(other), "kept");
  EXPECT_EQ(read(file, 0, 5), "finex");
}

TEST_F(LostMetadata, DeferredOverwritesOfALostExtentFailTheirOwnFileAlone) {
  const InodeId file = make_scattered_file(2000);
  lose_extents(file, 1000 * kBlock);
  const InodeId other = make_file("other", "kept");
  write(file, 0, "first");
  write(file, 1000 * kBlock, "second");
  write(other, 4, " too");
  EXPECT_ERRNO(0, volume->sync(other));
  EXPECT_ERRNO(EIO, volume->sync(file));
  EXPECT_ERRNO(EIO, read(file, 0, 5));
  EXPECT_ERRNO(EIO, volume->truncate(file, 1999 * kBlock));
  volume->close();
  EXPECT_NE(warnings().find("regenfs salvage"), std::string::npos);
  crash();
  EXPECT_EQ(contents(other), "kept too");
}

TEST_F(LostMetadata, StrandedWritesOutliveCollectionAndAreKeptIfThePageComesBack) {
  const InodeId file = make_scattered_file(2000);
  lose_extents(file, 1000 * kBlock);
  write(file, 0, "first");
  write(file, 1000 * kBlock, "second");
  volume->set_attributes(file, {.uid = 7});
  make_file("garbage", std::string(3 * kMiB, 'g'));
  volume->unlink(kRootInode, "garbage");
  EXPECT_GT(volume->collect().freed_segments, 0U);
  regain_all();
  EXPECT_EQ(read(file, 0, 5), "first");
  volume->sync(file);
  crash();
  EXPECT_EQ(read(file, 1000 * kBlock, 7), "secondx");
  EXPECT_EQ(volume->attributes(file).uid, 7U);
}

class LostMetadataAndSnapshot : public LostMetadata {
 protected:
  static constexpr std::uint64_t kExtents = 2000;
  static constexpr std::uint64_t kLostOffset = 1000 * kBlock;

  LostMetadataAndSnapshot() : file(make_scattered_file(kExtents)) {
    volume->snapshots().create("one");
    lose_extents(file, kLostOffset);
  }

  void strand_writes() {
    write(file, 0, "first");
    write(file, kLostOffset, "second");
  }
  bool has_its_old_bytes() { return contents(file) == std::string(kExtents * kBlock, 'x'); }

  const InodeId file;
};

TEST_F(LostMetadataAndSnapshot, ARollbackIsRefusedUntilStrandedWritesCanBeKept) {
  strand_writes();
  EXPECT_ERRNO(EIO, volume->snapshots().roll_back("one"));
  EXPECT_ERRNO(EIO, volume->snapshots().begin_draft());
  EXPECT_EQ(volume->snapshots().list().size(), 1U);
  make_file("other", "still writable");
  regain_all();
  const std::string before = volume->snapshots().roll_back("one").name;
  EXPECT_TRUE(has_its_old_bytes());
  volume->snapshots().roll_back(before);
  EXPECT_EQ(read(file, kLostOffset, 7), "secondx");
}

TEST_F(LostMetadataAndSnapshot, ADraftWithStrandedWritesIsNotPublished) {
  const std::unique_ptr<Draft> draft = volume->snapshots().begin_draft();
  strand_writes();
  EXPECT_ERRNO(EIO, draft->publish({1}, "two", {}));
  EXPECT_EQ(volume->snapshots().list().size(), 1U);
}

TEST_F(LostMetadataAndSnapshot, StrandedWritesAreUndoneWithTheirDraft) {
  const Timestamp modified = volume->attributes(file).modified;
  std::unique_ptr<Draft> draft = volume->snapshots().begin_draft();
  strand_writes();
  draft.reset();
  EXPECT_ERRNO(0, make_file("other", "still writable"));
  regain_all();
  EXPECT_TRUE(has_its_old_bytes());
  EXPECT_EQ(volume->attributes(file).modified, modified);
}

// The lost page would stop the deletion half way.
TEST_F(LostMetadataAndSnapshot, AFileThatIsOpenedAfterADraftDeletedItKeepsItsBytes) {
  const std::unique_ptr<Draft> draft = volume->snapshots().begin_draft();
  volume->unlink(kRootInode, "scattered");
  regain_all();
  std::jthread([&] { EXPECT_TRUE(volume->lookup(kRootInode, "scattered", Hold::kYes)); }).join();
  draft->publish({1}, "two", {});
  EXPECT_TRUE(has_its_old_bytes());
  volume->release(file);
  EXPECT_EQ(volume->statfs().inodes, 1U);
}

TEST_F(LostMetadata, TheSegmentTableIsCountedAnewAndRewrittenOnceItCanBe) {
  make_files(0, 50);
  make_file("large", std::string(3 * kMiB, 'x'));
  remount();
  const std::uint64_t live = live_bytes();
  ASSERT_EQ(last_page_read_by([&] { crash({.read_only = true}); }).id, kSegmentTable);
  lose_both(stored(kSegmentTable));
  crash();
  EXPECT_EQ(live_bytes(), live);
  volume->unlink(kRootInode, "large");
  make_files(50, 60);
  remount();
  regain_all();
  crash();
  EXPECT_EQ(volume->check(), Strings{});
  make_files(60, 61);
  remount();
  EXPECT_EQ(last_page_read_by([&] { crash({.read_only = true}); }).id, kSegmentTable);
  expect_files(61);
}

TEST_F(LostMetadata, AListingGoesOnPastLostInodes) {
  make_files(0, 300);
  remount();
  const InodeId middle = volume->list(kRootInode).at(150).inode;
  lose_both(last_page_read_by([&] { volume->attributes(middle); }));
  crash();
  int listed = 0;
  int described = 0;
  volume->read_directory(kRootInode, 2, Hold::kYes,
                         [&](const DirectoryEntry&, const Attributes* attributes) {
                           ++listed;
                           described += attributes != nullptr ? 1 : 0;
                           return true;
                         });
  EXPECT_EQ(listed, 300);
  EXPECT_GT(described, 200);
  EXPECT_LT(described, 300);
}

TEST_F(LostMetadata, NoPageButTheFirstIsNeededToMountCountCollectAndClose) {
  make_files(0, 40);
  const InodeId file = make_scattered_file(200);
  // Shared bytes, of which some go, make statfs count a segment's extents.
  volume->copy_range(file, 0, make_file("copy"), 0, 20 * kBlock);
  volume->truncate(file, 190 * kBlock);
  remount();
  const std::vector<std::uint8_t> root = log.root();
  const store::Piece index = log.copy_index();
  for (const StoredPiece& piece : stored()) {
    if (piece.id == tree::MetadataId{}) continue;
    SCOPED_TRACE(piece.id.index);
    lose_both(piece);
    ASSERT_EQ(errno_of([&] { crash(); }), 0);
    EXPECT_ERRNO(0, volume->statfs());
    errno_of([&] { make_file("new", "bytes"); });
    errno_of([&] { volume->unlink(kRootInode, long_name(7)); });
    EXPECT_ERRNO(0, volume->collect({.progress = [](const CollectProgress&) { return false; }}));
    EXPECT_ERRNO(0, volume->close());
    regain_all();
    crash();
    ASSERT_EQ(volume->check(), Strings{});

    volume.reset();
    log.set_copy_index(index);
    log.begin_commit(root, {});
    log.finish_commit();
  }
}

TEST_F(LostMetadata, CollectionAndDeletionGoOnWithoutALeafOfThePageMap) {
  const InodeId file = make_file("churn", std::string(2 * kMiB, 'x'));
  const InodeId directory = make_directory("d");
  for (int i = 0; i < 6000; ++i) make_file(long_name(i), "", directory);
  remount();
  ASSERT_NE(stored({Kind::kLeaf, 2}).original.segment, 0U);
  lose_both(stored({Kind::kLeaf, 1}));
  crash();
  // Several times the volume's size.
  for (std::uint64_t round = 0; round < 50; ++round) {
    write(file, 0, std::string(2 * kMiB, 'y'));
    volume->sync();
  }
  int deleted = 0;
  for (int i = 0; i < 6000; i += 20) {
    deleted += errno_of([&] { volume->unlink(directory, long_name(i)); }) == 0 ? 1 : 0;
  }
  EXPECT_GT(deleted, 50);
  EXPECT_GT(volume->collect().unreadable_segments, 0U);
  EXPECT_NE(warnings().find("regenfs salvage"), std::string::npos);
  remount();

  // Nothing that the leaf leads to was freed.
  regain_all();
  EXPECT_EQ(std::ssize(names(directory)), 6000 - deleted);
}

TEST_F(LostMetadata, AChangeThatWouldWriteUnderALostLeafFailsAndCommitsGoOn) {
  const InodeId file = make_file("f");
  make_files(0, 3000);
  remount();
  lose_both(stored({Kind::kLeaf, 1}));
  crash();
  // Growing the database needs the last leaf.
  int refused = 0;
  for (int i = 0; i < 4; ++i) {
    const std::string name = "user." + std::to_string(i);
    refused += errno_of([&] { volume->set_xattr(file, name, std::string(2 * kBlock, 'x')); }) / EIO;
  }
  EXPECT_EQ(refused, 4);
  volume->set_attributes(file, {.uid = 7});
  volume->sync();
  crash();
  EXPECT_EQ(volume->attributes(file).uid, 7U);
}

}  // namespace
}  // namespace regenfs::volume
