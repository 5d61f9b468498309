// Flags, birth and access times, files without a name, and whiteouts.
#include "fs/store/interface/tree_features.h"
#include "tests/support/streams.h"
#include "tests/volume/snapshot_fixture.h"

namespace regenfs::volume {
namespace {

using Inodes = SnapshotTest;

TEST_F(Inodes, AProtectedFileKeepsItsNamesAttributesAndBytes) {
  const InodeId file = make_file("f", "kept");
  const InodeId other = make_file("other", "bytes");
  volume->set_xattr(file, "user.a", "b");
  volume->set_flags(file, 0);
  EXPECT_EQ(log.writer_features().size(), 0U);
  for (const std::uint32_t flag : {tree::kImmutable, tree::kAppendOnly}) {
    volume->set_flags(file, flag);
    remount();
    const TreeText before = text_of(kRootInode);
    EXPECT_ERRNO(EPERM, write(file, 3, "x"));
    EXPECT_ERRNO(EPERM, write(file, 3, "longer"));
    EXPECT_ERRNO(EPERM, volume->truncate(file, 0));
    EXPECT_ERRNO(EPERM, volume->allocate(file, 0, 1, AllocateMode::kPunchHole));
    EXPECT_ERRNO(EPERM, volume->copy_range(other, 0, file, 0, 1));
    EXPECT_ERRNO(EPERM, volume->set_attributes(file, {.permissions = 0777}));
    EXPECT_ERRNO(EPERM, volume->set_xattr(file, "user.b", ""));
    EXPECT_ERRNO(EPERM, volume->remove_xattr(file, "user.a"));
    EXPECT_ERRNO(EPERM, volume->link(file, kRootInode, "g"));
    EXPECT_ERRNO(EPERM, volume->unlink(kRootInode, "f"));
    EXPECT_ERRNO(EPERM, volume->rename(kRootInode, "f", kRootInode, "g"));
    EXPECT_ERRNO(EPERM, volume->rename(kRootInode, "other", kRootInode, "f"));
    EXPECT_EQ(text_of(kRootInode), before);
    const int at_the_end = flag == tree::kImmutable ? EPERM : 0;
    EXPECT_ERRNO(at_the_end, write(file, 4, "!"));
    EXPECT_ERRNO(at_the_end, volume->allocate(file, 0, 9, AllocateMode::kKeepSize));
  }
  EXPECT_TRUE(log.writer_features().contains(std::string(store::kInodeFlagsFeature)));
  EXPECT_ERRNO(EOPNOTSUPP, volume->set_flags(file, 1));
  volume->set_flags(file, 0);
  volume->unlink(kRootInode, "f");
}

TEST_F(Inodes, AProtectedDirectoryKeepsItsNames) {
  const InodeId directory = make_directory("d");
  const InodeId file = make_file("f", "", directory);
  make_file("outside");
  for (const std::uint32_t flag : {tree::kImmutable, tree::kAppendOnly}) {
    volume->set_flags(directory, flag | tree::kNoDump);
    EXPECT_ERRNO(EPERM, volume->unlink(directory, "f"));
    EXPECT_ERRNO(EPERM, volume->rename(directory, "f", kRootInode, "f"));
    EXPECT_ERRNO(EPERM, volume->rename(kRootInode, "outside", directory, "f"));
    write(file, 0, "its files may change");
    const int new_name = flag == tree::kImmutable ? EPERM : 0;
    EXPECT_ERRNO(new_name, make_file("new", "", directory));
    EXPECT_ERRNO(new_name, volume->rename(kRootInode, "outside", directory, "moved"));
  }
  EXPECT_EQ(volume->attributes(at("/d/new")).flags, tree::kNoDump);
}

TEST_F(Inodes, FlagsHinderNeitherARollbackNorAReceive) {
  test::MemoryLog copy_log;
  Volume copy(copy_log, {.background = false});
  const InodeId file = make_file("f", "old");
  for (const InodeId inode : {file, kRootInode}) volume->set_flags(inode, tree::kImmutable);
  snapshots().create("one");
  for (const InodeId inode : {file, kRootInode}) volume->set_flags(inode, 0);
  write(file, 0, "new");
  volume->rename(kRootInode, "f", kRootInode, "g");
  volume->set_flags(file, tree::kAppendOnly);
  snapshots().create("two");
  test::receive_stream(copy, copy_log, test::send_stream(*volume, "one"));
  EXPECT_ERRNO(EPERM, copy.unlink(kRootInode, "f"));
  copy.note_access(kRootInode, AccessTimes::kAlways);  // To read the copy is no change to it.
  test::receive_stream(copy, copy_log, test::send_stream(*volume, "two", "one"));
  EXPECT_EQ(test::tree_text(copy), test::tree_text(*volume));
  EXPECT_TRUE(copy_log.writer_features().contains(std::string(store::kInodeFlagsFeature)));
  snapshots().roll_back("one");
  EXPECT_EQ(contents(at("/f")), "old");
  EXPECT_EQ(volume->attributes(file).flags, tree::kImmutable);
}

TEST_F(Inodes, EveryKindKeepsItsBirthTimeAndNeedsNoFeatureForIt) {
  std::map<InodeId, Timestamp> births;
  for (const std::uint32_t type : {S_IFREG, S_IFDIR, S_IFLNK, S_IFCHR, S_IFIFO, S_IFSOCK}) {
    const std::string name = std::to_string(type);
    const Attributes made =
        volume->create(kRootInode, name, {.mode = type, .device = 7, .link_target = "x"});
    births[made.inode] = made.changed;
    volume->rename(kRootInode, name, kRootInode, name + " moved");
  }
  remount();
  for (const auto& [inode, born] : births) {
    const Attributes found = volume->attributes(inode);
    EXPECT_EQ(found.born, born);
    EXPECT_GT(found.changed, born);
    EXPECT_EQ(found.device, S_ISCHR(found.mode) ? 7U : 0U);
  }
  EXPECT_EQ(log.writer_features().size(), 0U);
}

TEST_F(Inodes, ARelativeAccessTimeIsSetOnceAfterEachChange) {
  const InodeId file = make_file("f", "bytes");
  const auto read_sets_time = [&](AccessTimes when) {
    const Attributes before = volume->attributes(file);
    volume->note_access(file, when);
    EXPECT_EQ(volume->attributes(file).changed, before.changed);
    return volume->attributes(file).accessed > before.accessed;
  };
  EXPECT_FALSE(read_sets_time(AccessTimes::kNever));
  EXPECT_TRUE(read_sets_time(AccessTimes::kRelative));
  EXPECT_FALSE(read_sets_time(AccessTimes::kRelative));
  EXPECT_TRUE(read_sets_time(AccessTimes::kAlways));
  write(file, 0, "other");
  log.set_writable(false);
  EXPECT_FALSE(read_sets_time(AccessTimes::kRelative));
  log.set_writable(true);
  EXPECT_TRUE(read_sets_time(AccessTimes::kRelative));
  volume->set_flags(file, tree::kNoAccessTime);
  EXPECT_FALSE(read_sets_time(AccessTimes::kAlways));
}

TEST_F(Inodes, AFileWithoutANameSurvivesOnlyIfItIsGivenOne) {
  const InodeId named = volume->create_unnamed(kRootInode, {.mode = S_IFREG | 0600}).inode;
  const InodeId unnamed = volume->create_unnamed(kRootInode, {.mode = S_IFREG | 0600}).inode;
  write(named, 0, "before");
  write(unnamed, 0, "gone");
  snapshots().create("s");
  EXPECT_EQ(volume->link(named, kRootInode, "f").links, 1U);
  write(named, 0, "BE");
  volume->release(named);
  volume->sync();
  crash();
  EXPECT_EQ(contents(at("/f")), "BEfore");
  EXPECT_EQ(names(in("s")), Strings{});
  EXPECT_ERRNO(ENOENT, volume->attributes(unnamed));
}

TEST_F(Inodes, AWhiteoutTakesTheOldNameInTheSameStep) {
  const NewInode whiteout{.mode = S_IFCHR};
  const InodeId file = make_file("a", "bytes");
  remount();  // So that it must first reserve inode numbers.
  volume->rename(kRootInode, "a", kRootInode, "b", RenameMode::kReplace, whiteout);
  EXPECT_EQ(at("/b"), file);
  EXPECT_EQ(volume->attributes(at("/a")).mode, std::uint32_t{S_IFCHR});
  EXPECT_ERRNO(EEXIST,
               volume->rename(kRootInode, "b", kRootInode, "a", RenameMode::kNoReplace, whiteout));
  EXPECT_ERRNO(EINVAL,
               volume->rename(kRootInode, "b", kRootInode, "a", RenameMode::kExchange, whiteout));
  EXPECT_EQ(names(), (Strings{"b", "a"}));
}

}  // namespace
}  // namespace regenfs::volume
