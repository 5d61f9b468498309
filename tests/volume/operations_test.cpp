// Names, attributes and data, as far as they differ from what the kernel already checks.
#include <random>
#include <set>

#include "fs/volume/acl.h"
#include "tests/volume/volume_fixture.h"

namespace regenfs::volume {
namespace {

using namespace std::string_literals;
using Names = VolumeTest;
using Attrs = VolumeTest;
using Data = VolumeTest;

TEST_F(Names, AreAnyBytesUpToTheLimit) {
  const Strings odd = {"'; DROP TABLE entry; --",      "\xff\xfe\n", "1", "01", "a", "A",
                       std::string(kMaxNameBytes, 'x')};
  for (const std::string& name : odd) make_file(name, name);
  remount();
  EXPECT_EQ(names(), odd);
  for (const std::string& name : odd) EXPECT_EQ(contents(volume->resolve(name)->inode), name);
  EXPECT_ERRNO(ENAMETOOLONG, make_file(std::string(kMaxNameBytes + 1, 'x')));
  EXPECT_ERRNO(ENAMETOOLONG, volume->lookup(kRootInode, std::string(kMaxNameBytes + 1, 'x')));
  for (const std::string& name : {""s, "."s, ".."s, "a/b"s, "a\0b"s}) {
    EXPECT_ERRNO(EINVAL, make_file(name));
  }
}

TEST_F(Names, WrongRequestsGiveTheUsualErrnos) {
  const InodeId directory = make_directory("d");
  const InodeId inner = make_directory("inner", directory);
  const InodeId file = make_file("f");
  make_directory("empty");
  EXPECT_ERRNO(EEXIST, make_file("d"));
  EXPECT_ERRNO(ENOTDIR, make_file("x", "", file));
  EXPECT_ERRNO(EISDIR, volume->unlink(kRootInode, "d"));
  EXPECT_ERRNO(ENOENT, volume->unlink(kRootInode, "x"));
  EXPECT_ERRNO(ENOTDIR, volume->remove_directory(kRootInode, "f"));
  EXPECT_ERRNO(ENOTEMPTY, volume->remove_directory(kRootInode, "d"));
  EXPECT_ERRNO(EPERM, volume->link(directory, kRootInode, "x"));
  EXPECT_ERRNO(EINVAL, volume->read_link(file));
  EXPECT_ERRNO(EISDIR, write(directory, 0, "x"));
  EXPECT_ERRNO(EINVAL, volume->rename(kRootInode, "d", inner, "x"));
  EXPECT_ERRNO(EISDIR, volume->rename(kRootInode, "f", kRootInode, "empty"));
  EXPECT_ERRNO(ENOTDIR, volume->rename(kRootInode, "empty", kRootInode, "f"));
  EXPECT_ERRNO(ENOTEMPTY, volume->rename(kRootInode, "empty", kRootInode, "d"));
  EXPECT_ERRNO(EEXIST, volume->rename(kRootInode, "f", kRootInode, "d", RenameMode::kNoReplace));
  EXPECT_ERRNO(ENOENT, volume->rename(kRootInode, "f", kRootInode, "x", RenameMode::kExchange));
  EXPECT_ERRNO(EINVAL, volume->rename(directory, "inner", kRootInode, "d", RenameMode::kExchange));
  EXPECT_EQ(names(), (Strings{"d", "f", "empty"}));
}

TEST_F(Names, ExchangeSwapsAFileWithADirectoryAndItsParent) {
  const InodeId outer = make_directory("outer");
  const InodeId moved = make_directory("moved", outer);
  const InodeId file = make_file("file");
  volume->rename(kRootInode, "file", outer, "moved", RenameMode::kExchange);
  EXPECT_EQ(volume->resolve("/outer/moved")->inode, file);
  EXPECT_EQ(volume->resolve("/file")->inode, moved);
  EXPECT_EQ(volume->lookup(moved, "..")->inode, kRootInode);
  EXPECT_EQ(volume->attributes(outer).links, 2U);
  EXPECT_EQ(volume->attributes(kRootInode).links, 4U);
}

TEST_F(Names, RenamingOneLinkOntoAnotherKeepsBoth) {
  volume->link(make_file("a"), kRootInode, "b");
  volume->rename(kRootInode, "a", kRootInode, "b");
  EXPECT_EQ(names(), (Strings{"a", "b"}));
}

TEST_F(Names, AListingNeitherSkipsNorRepeatsWhileTheDirectoryChanges) {
  constexpr int kFiles = 300;
  for (int i = 0; i < kFiles; ++i) {
    make_file("stays" + std::to_string(i));
    make_file("goes" + std::to_string(i));
  }
  std::multiset<InodeId> seen;
  std::uint64_t cookie = 2;
  for (int step = 0; step < 10 * kFiles; ++step) {
    std::optional<DirectoryEntry> next;
    volume->read_directory(kRootInode, cookie, Hold::kNo, [&](const DirectoryEntry& entry, auto*) {
      next = entry;
      return false;
    });
    if (!next) break;
    cookie = next->cookie;
    if (next->name.starts_with("stays")) seen.insert(next->inode);
    volume->rename(kRootInode, next->name, kRootInode, next->name + "!");
    if (step < kFiles / 2) {
      volume->unlink(kRootInode, "goes" + std::to_string(kFiles - 1 - step));
      make_file("new" + std::to_string(step));
    }
  }
  EXPECT_EQ(seen.size(), kFiles);
  EXPECT_EQ(std::set(seen.begin(), seen.end()).size(), kFiles);
}

TEST_F(Names, AHeldFileOutlivesItsNameUntilTheLastRelease) {
  const InodeId file = make_file("f", "old");
  volume->hold(file);
  volume->lookup(kRootInode, "f", Hold::kYes);
  make_file("g", "new");
  volume->rename(kRootInode, "g", kRootInode, "f");
  write(file, 3, "er");
  volume->release(file);
  volume->collect();
  EXPECT_EQ(contents(file), "older");
  EXPECT_EQ(volume->attributes(file).links, 0U);
  EXPECT_ERRNO(ENOENT, volume->link(file, kRootInode, "back"));
  volume->release(file);
  EXPECT_FALSE(volume->lookup(file, "."));
}

TEST_F(Names, NothingCanBeMadeInARemovedDirectory) {
  const InodeId directory = make_directory("d");
  volume->hold(directory);
  volume->remove_directory(kRootInode, "d");
  EXPECT_ERRNO(ENOENT, make_file("f", "", directory));
}

// Entries as tag, permissions and id, in the bytes of the xattr.
std::string acl(std::initializer_list<std::array<char, 3>> entries) {
  std::string bytes = {2, 0, 0, 0};
  for (const auto& [tag, permissions, id] : entries) bytes += {tag, 0, permissions, 0, id, 0, 0, 0};
  return bytes;
}

std::string acl_for_user_9(char owner, char mask, char others) {
  return acl({{1, owner, 0}, {2, 7, 9}, {4, 5, 0}, {16, mask, 0}, {32, others, 0}});
}

TEST_F(Attrs, ModeAndAclFollowEachOther) {
  const InodeId file = make_file("f");
  volume->set_xattr(file, kAccessAclName, acl_for_user_9(6, 7, 0));
  EXPECT_EQ(volume->attributes(file).mode, S_IFREG | 0670U);
  volume->set_attributes(file, {.permissions = 02741});
  EXPECT_EQ(volume->get_xattr(file, kAccessAclName), acl_for_user_9(7, 4, 1));
  volume->set_xattr(file, kAccessAclName, acl({{1, 4, 0}, {4, 2, 0}, {32, 1, 0}}),
                    {.clear_set_group_id = true});
  EXPECT_EQ(volume->attributes(file).mode, S_IFREG | 0421U);
  EXPECT_EQ(volume->list_xattrs(file), Strings{});
}

TEST_F(Attrs, ADefaultAclIsInheritedInPlaceOfTheUmask) {
  const InodeId parent = make_directory("d");
  const NewInode file{.mode = S_IFREG | 0666, .umask = 077};
  EXPECT_EQ(volume->create(parent, "before", file).mode, S_IFREG | 0600U);
  volume->set_xattr(parent, kDefaultAclName, acl_for_user_9(7, 7, 5));
  const Attributes child = volume->create(parent, "after", file);
  EXPECT_EQ(child.mode, S_IFREG | 0664U);
  EXPECT_EQ(volume->get_xattr(child.inode, kAccessAclName), acl_for_user_9(6, 6, 4));
  EXPECT_EQ(volume->get_xattr(child.inode, kDefaultAclName), std::nullopt);
  EXPECT_EQ(volume->get_xattr(make_directory("sub", parent), kDefaultAclName),
            acl_for_user_9(7, 7, 5));
  EXPECT_ERRNO(EACCES, volume->set_xattr(child.inode, kDefaultAclName, acl_for_user_9(7, 7, 5)));
}

TEST_F(Attrs, AMalformedAclIsRefused) {
  const InodeId file = make_file("f");
  for (const std::string& bytes :
       {"x"s, "\3\0\0\0"s, acl({{1, 7, 0}}), acl({{4, 7, 0}, {1, 7, 0}, {32, 7, 0}}),
        acl({{1, 7, 0}, {2, 7, 9}, {4, 7, 0}, {32, 7, 0}}), acl({{1, 8, 0}, {4, 7, 0}, {32, 7, 0}}),
        acl({{1, 7, 0}, {1, 7, 0}, {4, 7, 0}, {32, 7, 0}})}) {
    EXPECT_ERRNO(EINVAL, volume->set_xattr(file, kAccessAclName, bytes));
  }
}

TEST_F(Attrs, ASetGroupIdDirectoryPassesOnItsGroup) {
  const InodeId parent =
      volume->create(kRootInode, "d", {.mode = S_IFDIR | S_ISGID | 0775, .gid = 50}).inode;
  EXPECT_EQ(volume->attributes(make_file("f", "", parent)).gid, 50U);
  EXPECT_EQ(volume->attributes(make_directory("sub", parent)).mode, S_IFDIR | S_ISGID | 0755U);
}

TEST_F(Attrs, XattrsKeepAnyBytesAndObeyTheirFlagsAndLimits) {
  const InodeId file = make_file("f");
  const std::string large = test::random_bytes(kMaxXattrBytes, 1);
  volume->set_xattr(file, "user.large", large);
  volume->set_xattr(file, "user.empty", "", {.must_be_new = true});
  remount();
  EXPECT_EQ(volume->get_xattr(file, "user.large"), large);
  EXPECT_EQ(volume->get_xattr(file, "user.empty"), "");
  EXPECT_ERRNO(EEXIST, volume->set_xattr(file, "user.empty", "", {.must_be_new = true}));
  EXPECT_ERRNO(ENODATA, volume->set_xattr(file, "user.none", "", {.must_exist = true}));
  EXPECT_ERRNO(ENODATA, volume->remove_xattr(file, "user.none"));
  EXPECT_ERRNO(E2BIG, volume->set_xattr(file, "user.large", large + "x"));
  EXPECT_ERRNO(EOPNOTSUPP, volume->set_xattr(file, "other.name", ""));
  volume->remove_xattr(file, "user.large");
  EXPECT_EQ(volume->list_xattrs(file), Strings{"user.empty"});
  EXPECT_ERRNO(
      ENOSPC, for (int i = 0; i < 400; ++i) {
        volume->set_xattr(file, "user." + std::string(200, 'n') + std::to_string(i), "");
      });
  volume->unlink(kRootInode, "f");
}

TEST_F(Attrs, AllOfThemSurviveARemount) {
  const InodeId device =
      volume->create(kRootInode, "null", {.mode = S_IFCHR | 0666, .device = 0x1234567}).inode;
  const InodeId link =
      volume->create(kRootInode, "l", {.mode = S_IFLNK, .link_target = "a/b"}).inode;
  const Attributes set = volume->set_attributes(device, {.uid = 4'000'000'000,
                                                         .gid = 7,
                                                         .accessed = Timestamp{-5, 999'999'999},
                                                         .modified = Timestamp{1LL << 40, 1}});
  remount();
  const Attributes found = volume->attributes(device);
  EXPECT_EQ(found.device, 0x1234567U);
  EXPECT_EQ(found.uid, 4'000'000'000);
  EXPECT_EQ(found.accessed, (Timestamp{-5, 999'999'999}));
  EXPECT_EQ(found.modified, (Timestamp{1LL << 40, 1}));
  EXPECT_EQ(found.changed, set.changed);
  EXPECT_EQ(volume->read_link(link), "a/b");
  EXPECT_EQ(volume->attributes(link).size_bytes, 3U);
}

TEST_F(Data, FilesReachTheLimitAndNoFurther) {
  const InodeId file = make_file("f");
  write(file, kMaxFileBytes - 2, "ab");
  EXPECT_ERRNO(EFBIG, write(file, kMaxFileBytes - 1, "ab"));
  EXPECT_ERRNO(EFBIG, write(file, UINT64_MAX, "ab"));
  EXPECT_ERRNO(EFBIG, volume->truncate(file, kMaxFileBytes + 1));
  EXPECT_ERRNO(EFBIG, volume->copy_range(file, 0, file, kMaxFileBytes, 1));
  remount();
  EXPECT_EQ(read(file, kMaxFileBytes - 3, 10), "\0ab"s);
  EXPECT_EQ(volume->attributes(file).allocated_bytes, 2U);
}

TEST_F(Data, AllocateTakesRoomButAppendsNothing) {
  const InodeId file = make_file("f", "abcdef");
  const std::uint64_t before = live_bytes();
  volume->allocate(file, 0, 100 * kMiB, AllocateMode::kKeepSize);
  EXPECT_EQ(contents(file), "abcdef");
  volume->allocate(file, 4, 4, AllocateMode::kZeroRange);
  EXPECT_EQ(contents(file), "abcd\0\0\0\0"s);
  volume->allocate(file, 0, 100 * kMiB, AllocateMode::kExtend);
  EXPECT_EQ(volume->attributes(file).size_bytes, 100 * kMiB);
  EXPECT_EQ(live_bytes(), before + 100 * kMiB - 6);
  EXPECT_EQ(volume->statfs().data_bytes, 4U);
  EXPECT_ERRNO(ENOSPC, volume->allocate(file, 0, 2048 * kMiB, AllocateMode::kExtend));
}

TEST_F(Data, ACopyAppendsNothingAndCountsOnce) {
  const std::string bytes = test::random_bytes(4 * kMiB, 1);
  const InodeId original = make_file("original", bytes);
  const InodeId copy = make_file("copy");
  const std::uint64_t live = live_bytes();
  const std::uint64_t appended = log.counts().appended_bytes;
  EXPECT_EQ(volume->copy_range(original, 0, copy, 0, UINT64_MAX), bytes.size());
  EXPECT_EQ(log.counts().appended_bytes, appended);
  EXPECT_EQ(live_bytes(), live);
  volume->truncate(original, 3 * kMiB);
  EXPECT_EQ(live_bytes(), live);
  EXPECT_TRUE(contents(copy) == bytes);
  volume->truncate(copy, kMiB);
  EXPECT_EQ(live_bytes(), live - kMiB);
}

TEST_F(Data, AFileOfMoreExtentsThanOneStepTakesIsCopiedCutAndDeleted) {
  constexpr std::uint64_t kBytes = 40'000;
  const InodeId file = make_file("f");
  for (std::uint64_t offset = 1; offset < kBytes; offset += 2) write(file, offset, "x");
  const std::string whole = contents(file);
  std::array<InodeId, 2> copies = {make_file("a"), make_file("b")};
  for (const InodeId copy : copies) {
    for (std::uint64_t done = 0; done < kBytes;) {
      done += volume->copy_range(file, done, copy, done, kBytes);
    }
    EXPECT_TRUE(contents(copy) == whole);
  }
  volume->unlink(kRootInode, "f");
  volume->truncate(copies[0], 3);
  volume->allocate(copies[1], 2, kBytes - 4, AllocateMode::kPunchHole);
  EXPECT_EQ(contents(copies[0]), "\0x\0"s);
  EXPECT_TRUE(contents(copies[1]) == "\0x"s + std::string(kBytes - 3, '\0') + "x");
  EXPECT_EQ(volume->statfs().inodes, 3U);
}

TEST_F(Data, OnlySequentialReadsAreFetchedAhead) {
  const InodeId file = make_file("f", std::string(16 * kMiB, 'x'));
  for (std::uint64_t i = 0; i < 500; ++i) read(file, i * 1237 % 4096 * 4 * kKiB, 4 * kKiB);
  EXPECT_EQ(log.counts().prefetched_bytes, 0U);
  for (std::uint64_t offset = 0; offset < 4 * kMiB; offset += 128 * kKiB) {
    read(file, offset, 128 * kKiB);
  }
  EXPECT_GT(log.counts().prefetched_bytes, 8 * kMiB);
  EXPECT_LE(log.counts().prefetched_bytes, 16 * kMiB);
}

// In the model a hole is '\0', and written bytes never are.
TEST_F(Data, AgreesWithAModelThroughCollectionsAndCrashesSlow) {
  constexpr std::size_t kFiles = 4;
  constexpr std::size_t kSpanBytes = 600 * kKiB;
  std::array<InodeId, kFiles> files{};
  for (std::size_t i = 0; i < kFiles; ++i) files[i] = make_file(std::to_string(i));
  std::array<std::string, kFiles> model;
  std::string source = test::random_bytes(2 * kSpanBytes, 1);
  std::ranges::replace(source, '\0', 'z');
  const auto put = [](std::string& file, std::size_t offset, const std::string& bytes) {
    if (bytes.empty()) return;
    file.resize(std::max(file.size(), offset + bytes.size()));
    file.replace(offset, bytes.size(), bytes);
  };

  for (unsigned seed = 1; seed <= 4; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    std::mt19937 random(seed);
    volume->sync();
    auto synced = model;
    for (int step = 0; step < 1500; ++step) {
      const std::size_t i = random() % kFiles;
      const std::size_t offset = random() % kSpanBytes;
      const std::size_t bytes = 1 + random() % (random() % 8 == 0 ? kSpanBytes / 2 : 5000);
      const auto choice = random() % 100;
      if (choice < 55) {
        const std::string data = source.substr(random() % kSpanBytes, bytes);
        write(files[i], offset, data);
        put(model[i], offset, data);
      } else if (choice < 75) {
        const std::size_t from = (i + 1 + random() % (kFiles - 1)) % kFiles;
        const std::size_t start = random() % (model[from].size() + 1);
        const std::string data = model[from].substr(start, bytes);
        ASSERT_EQ(volume->copy_range(files[from], start, files[i], offset, bytes), data.size());
        put(model[i], offset, data);
      } else if (choice < 88) {
        volume->allocate(files[i], offset, bytes, AllocateMode::kZeroRange);
        put(model[i], offset, std::string(bytes, '\0'));
      } else if (choice < 91) {
        volume->truncate(files[i], offset);
        model[i].resize(offset);
      } else if (choice < 98) {
        if (choice == 96) log.change_layout();
        if (choice == 96) volume->collect({.goal = CollectOptions::Goal::kOldLayout});
        if (choice == 97) volume->collect();
        volume->sync();
        synced = model;
      } else {
        ASSERT_EQ(volume->check(), Strings{});
        crash();
        model = synced;
      }
      ASSERT_TRUE(contents(files[i]) == model[i]) << "step " << step;
      const std::size_t data = model[i].find_first_not_of('\0', offset);
      const std::size_t hole = std::min(model[i].find('\0', offset), model[i].size());
      ASSERT_EQ(volume->seek_data(files[i], offset).value_or(std::string::npos), data);
      ASSERT_EQ(volume->seek_hole(files[i], offset),
                offset < model[i].size() ? std::optional(hole) : std::nullopt);
    }
  }
}

}  // namespace
}  // namespace regenfs::volume
