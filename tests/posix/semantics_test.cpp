// Rules that the kernel and the daemon keep between them.
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <thread>

#include "fs/fuse/mount_options.h"
#include "tests/posix/posix_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using Semantics = PosixFixture;

constexpr off_t kMiB = 1 << 20;

fuse::MountOptions parse(const Words& lists, bool sloppy = false) {
  return fuse::parse_mount_options(fuse::split_mount_options(lists), sloppy);
}

TEST(MountOptions, WhatFstabAddsIsDroppedAndTheRestPassedOn) {
  const fuse::MountOptions options =
      parse({"rw,defaults,nofail,_netdev,relatime,,x-systemd.automount,allow_other",
             "context=\"a:b,c\",ro"});
  EXPECT_TRUE(options.read_only);
  EXPECT_EQ(options.for_libfuse, (Words{"allow_other", "context=\"a:b,c\""}));
}

TEST(MountOptions, TheLastOptionAboutAccessTimesCounts) {
  using volume::AccessTimes;
  const auto times = [](const char* list) {
    const fuse::AccessPolicy policy = parse({list}).access_policy.value_or(fuse::AccessPolicy{});
    return std::pair(policy.files, policy.directories);
  };
  EXPECT_EQ(times("defaults"), std::pair(AccessTimes::kNever, AccessTimes::kNever));
  EXPECT_EQ(times("noatime,nodiratime"), times("defaults"));
  EXPECT_EQ(times("nodiratime"), std::pair(AccessTimes::kRelative, AccessTimes::kNever));
  EXPECT_EQ(times("relatime,strictatime"), std::pair(AccessTimes::kAlways, AccessTimes::kAlways));
}

TEST(MountOptions, UnknownOrClashingOnesAreRefused) {
  for (const char* list : {"alow_other", "fsname=x", "ro=1", "allow_other,allow_root"}) {
    EXPECT_THROW(parse({list}), fuse::MountError) << list;
  }
  EXPECT_EQ(parse({"bogus,noexec"}, true).for_libfuse, Words{"noexec"});
}

// Stores to the file through a shared mapping, and calls `meanwhile` while the page is dirty.
void store_mapped(const Path& path, const std::function<void(int)>& meanwhile) {
  const OpenFile file(path, O_RDWR);
  void* mapping = mmap(nullptr, 1, PROT_WRITE, MAP_SHARED, file.fd(), 0);
  ASSERT_NE(mapping, MAP_FAILED);
  ++*static_cast<char*>(mapping);
  meanwhile(file.fd());
  ASSERT_EQ(errno_of(msync(mapping, 1, MS_SYNC)), 0);
  munmap(mapping, 1);
}

TEST_F(Semantics, ATimeThatWasSetSurvivesADelayedWriteButNotALaterOne) {
  write_file(at("f"), "a");
  store_mapped(at("f"), [](int fd) {
    const std::array<timespec, 2> times = {{{1000, 1}, {2000, 123'456'789}}};
    EXPECT_EQ(errno_of(futimens(fd, times.data())), 0);
  });
  remount();
  EXPECT_EQ(read_file(at("f")), "b");
  EXPECT_EQ(status(at("f")).st_mtim.tv_sec, 2000);
  EXPECT_EQ(status(at("f")).st_mtim.tv_nsec, 123'456'789);
  store_mapped(at("f"), [](int) {});
  EXPECT_GT(status(at("f")).st_mtim.tv_sec, 2000);
}

TEST_F(Semantics, DirectIoBypassesTheCacheAndStillDropsCapabilities) {
  remount({"-o", "direct_io"});
  const OpenFile file(at("f"), O_CREAT | O_RDWR);
  ASSERT_TRUE(file.put("old", 0));
  EXPECT_EQ(read_file(at("f")), "old");
  EXPECT_EQ(mmap(nullptr, 1, PROT_READ, MAP_SHARED, file.fd(), 0), MAP_FAILED);
  // Revision 2 of the format, with one permitted capability. Only root may set it.
  const std::array<std::uint32_t, 5> capabilities = {0x02000000, 1, 0, 0, 0};
  if (geteuid() == 0) {
    ASSERT_EQ(fsetxattr(file.fd(), "security.capability", &capabilities, sizeof capabilities, 0),
              0);
  }
  ASSERT_TRUE(file.put("new", 0));
  EXPECT_EQ(read_file(at("f")), "new");
  EXPECT_EQ(flistxattr(file.fd(), nullptr, 0), 0);
}

TEST_F(Semantics, HolesAreFoundBeforeAnyFlushInAFileOf17TiB) {
  constexpr off_t kFar = off_t{17} << 40;
  const OpenFile file(at("sparse"), O_CREAT | O_RDWR);
  ASSERT_TRUE(file.put(std::string(3 * kMiB, 'x'), 0));
  ASSERT_TRUE(file.put("end", kFar));
  ASSERT_EQ(fallocate(file.fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, kMiB, kMiB), 0);
  EXPECT_EQ(lseek(file.fd(), 0, SEEK_HOLE), kMiB);
  EXPECT_EQ(lseek(file.fd(), kMiB, SEEK_DATA), 2 * kMiB);
  EXPECT_EQ(lseek(file.fd(), 3 * kMiB, SEEK_DATA), kFar);
  EXPECT_EQ(errno_of(lseek(file.fd(), kFar + 3, SEEK_DATA)), ENXIO);
  EXPECT_EQ(file.get(9, kFar - 1), std::string("\0end", 4));
  EXPECT_EQ(status(at("sparse")).st_blocks, 2 * kMiB / 512 + 1);
  EXPECT_EQ(errno_of(pwrite(file.fd(), "x", 1, off_t{1} << 50)), EFBIG);
}

TEST_F(Semantics, WhatIsNotSupportedSaysSo) {
  const OpenFile file(at("f"), O_CREAT | O_RDWR);
  ASSERT_TRUE(file.put(std::string(kMiB, 'x'), 0));
  EXPECT_EQ(errno_of(fallocate(file.fd(), FALLOC_FL_COLLAPSE_RANGE, 0, 4096)), EOPNOTSUPP);
  EXPECT_EQ(errno_of(fsetxattr(file.fd(), "other.name", "", 0, 0)), EOPNOTSUPP);
  EXPECT_TRUE(exits(run({"chattr", "+c", at("f")}), 1, "not supported"));
}

TEST_F(Semantics, LocksExcludeAndAppendersNeverOverlap) {
  constexpr int kLines = 200;
  const OpenFile first(at("log"), O_CREAT | O_WRONLY | O_APPEND);
  const OpenFile second(at("log"), O_WRONLY | O_APPEND);
  EXPECT_EQ(errno_of(flock(first.fd(), LOCK_EX)), 0);
  EXPECT_EQ(errno_of(flock(second.fd(), LOCK_EX | LOCK_NB)), EWOULDBLOCK);
  struct flock range = {.l_type = F_WRLCK, .l_len = 10};
  EXPECT_EQ(errno_of(fcntl(first.fd(), F_OFD_SETLK, &range)), 0);
  EXPECT_EQ(errno_of(fcntl(second.fd(), F_OFD_SETLK, &range)), EAGAIN);

  const auto append = [](const OpenFile& file, char letter) {
    for (int i = 0; i < kLines; ++i) EXPECT_TRUE(file.put(std::string(1000, letter), 0));
  };
  {
    const std::jthread other([&] { append(second, 'b'); });
    append(first, 'a');
  }
  const std::string log = read_file(at("log"));
  ASSERT_EQ(log.size(), 2000U * kLines);
  for (std::size_t line = 0; line < log.size(); line += 1000) {
    ASSERT_EQ(log.substr(line, 1000), std::string(1000, log[line]));
  }
}

TEST_F(Semantics, SynchronousWritesSurviveAKillAndOpenDeletedFilesDoNot) {
  unmount();
  const auto daemon = mount_in_foreground();
  alignas(4096) std::array<char, 4096> block{};
  block.fill('d');
  {
    const OpenFile deleted(at("deleted"), O_CREAT | O_RDWR);
    fs::remove(at("deleted"));
    ASSERT_TRUE(deleted.put("still here", 0));
    EXPECT_EQ(deleted.get(100, 0), "still here");
    ASSERT_TRUE(OpenFile(at("direct"), O_CREAT | O_WRONLY | O_DIRECT | O_DSYNC)
                    .put({block.data(), block.size()}, 0));
    ASSERT_TRUE(OpenFile(at("sync"), O_CREAT | O_WRONLY | O_SYNC).put("synced", 0));
    EXPECT_EQ(inodes_in_use(), 4U);
    daemon->signal(SIGKILL);
    daemon->wait();
  }
  remount();
  EXPECT_EQ(read_file(at("sync")), "synced");
  EXPECT_EQ(read_file(at("direct")), std::string(4096, 'd'));
  EXPECT_EQ(inodes_in_use(), 3U);
}

// With auto_unmount even root mounts through fusermount3, as an ordinary user always does.
TEST_F(Semantics, AMountMadeThroughFusermountWorksAndCanGoWithItsDaemon) {
  unmount();
  const auto daemon = mount_in_foreground({"-o", "auto_unmount"});
  write_file(at("f"), "bytes", Durable::kYes);
  daemon->signal(SIGKILL);
  daemon->wait();
  ASSERT_TRUE(eventually([&] { return !mounted(); }));
  mount();
  EXPECT_EQ(read_file(at("f")), "bytes");
}

// Busy cores let fusermount3 run while the kernel is still closing the daemon's files.
TEST_F(Semantics, TheMountGoesWithItsDaemonOnABusyMachineTooSlow) {
  unmount();
  std::vector<std::jthread> load(std::thread::hardware_concurrency() + 1);
  for (std::jthread& thread : load) {
    thread = std::jthread([](const std::stop_token& token) {
      while (!token.stop_requested()) continue;
    });
  }
  for (int round = 0; round < 80; ++round) {
    const auto daemon = mount_in_foreground({"-o", "auto_unmount"});
    daemon->signal(SIGKILL);
    daemon->wait();
    ASSERT_TRUE(eventually([&] { return !mounted(); })) << "round " << round;
  }
}

class Users : public PosixFixture {
 protected:
  static constexpr uid_t kOwner = 60001;
  static constexpr uid_t kOther = 60002;

  void SetUp() override {
    if (geteuid() != 0) GTEST_SKIP() << "only root can act as other users";
    fs::permissions(folder(), fs::perms(0755));
    init(5);
    mount({"-o", "allow_other"});
    fs::permissions(mount_point(), fs::perms(01777));
  }
  Outcome as(uid_t user, const Words& words) const {
    return run(words, {.environment = {"LC_ALL=C"}, .directory = mount_point(), .user = user});
  }
};

TEST_F(Users, ModesAndTheStickyBitKeepThemApart) {
  ASSERT_TRUE(exits(as(kOwner, {"mkdir", "-m", "700", "home"}), 0));
  ASSERT_TRUE(exits(as(kOwner, {"touch", "home/f", "shared"}), 0));
  EXPECT_EQ(status(at("home/f")).st_uid, kOwner);
  EXPECT_TRUE(exits(as(kOther, {"cat", "home/f"}), 1, "Permission denied"));
  EXPECT_TRUE(exits(as(kOther, {"rm", "-f", "shared"}), 1, "not permitted"));
  EXPECT_TRUE(exits(as(kOwner, {"rm", "shared"}), 0));
}

TEST_F(Users, WritingOrGivingAFileAwayClearsItsSetIdBits) {
  write_file(at("f"), "program");
  for (const Words& change :
       {Words{"truncate", "-s", "1", "f"}, Words{"fallocate", "-l", "9000", "f"},
        Words{"cp", "/etc/passwd", "f"},
        Words{"dd", "if=/dev/zero", "of=f", "count=1", "conv=notrunc"}}) {
    fs::permissions(at("f"), fs::perms(06777));
    ASSERT_TRUE(exits(as(kOther, change), 0));
    EXPECT_EQ(status(at("f")).st_mode, S_IFREG | 0777U) << change[0];
  }
  fs::permissions(at("f"), fs::perms(06777));
  ASSERT_EQ(chown(at("f").c_str(), kOwner, kOwner), 0);
  EXPECT_EQ(status(at("f")).st_mode, S_IFREG | 0777U);
}

TEST_F(Users, SetGroupIdOnAFileThatCannotBeRunGoesOnlyForThoseOutsideTheGroup) {
  write_file(at("f"), "data");
  ASSERT_EQ(chown(at("f").c_str(), 0, kOwner), 0);
  for (const Words& change :
       {Words{"truncate", "-s", "9", "f"}, Words{"fallocate", "-l", "9000", "f"},
        Words{"fallocate", "-p", "-l", "1", "f"}, Words{"fallocate", "-z", "-l", "1", "f"},
        Words{"dd", "if=/dev/zero", "of=f", "count=1", "conv=notrunc"}}) {
    for (const uid_t user : {kOwner, kOther}) {
      fs::permissions(at("f"), fs::perms(06666));
      ASSERT_TRUE(exits(as(user, change), 0));
      EXPECT_EQ(status(at("f")).st_mode & ALLPERMS, user == kOwner ? 02666U : 0666U) << change[0];
    }
  }
}

TEST_F(Users, OnlyRootProtectsAFileAndOnlyItsOwnerSetsOtherFlags) {
  ASSERT_TRUE(exits(as(kOwner, {"touch", "f"}), 0));
  EXPECT_TRUE(exits(as(kOwner, {"chattr", "+i", "f"}), 1, "not permitted"));
  EXPECT_TRUE(exits(as(kOther, {"chattr", "+d", "f"}), 1, "not permitted"));
  EXPECT_TRUE(exits(as(kOwner, {"chattr", "+d", "f"}), 0));
  fs::permissions(at("f"), fs::perms(04666));
  ASSERT_TRUE(exits(as(0, {"chattr", "+a", "f"}), 0));
  EXPECT_TRUE(exits(as(kOwner, {"chattr", "-a", "f"}), 1, "not permitted"));
  EXPECT_TRUE(exits(as(kOther, {"sh", "-c", "echo line >>f"}), 0));
  EXPECT_EQ(status(at("f")).st_mode, S_IFREG | 0666U);
}

TEST_F(Users, AWriteClearsCapabilitiesButOnlyTheRightPeopleClearSetIdBits) {
  const OpenFile file(at("f"), O_CREAT | O_WRONLY);
  ASSERT_TRUE(file.put("first", 0));
  const std::array<std::uint32_t, 5> capability = {0x02000000, 1};
  ASSERT_EQ(fsetxattr(file.fd(), "security.capability", &capability, sizeof capability, 0), 0);
  ASSERT_TRUE(file.put("again", 0));
  EXPECT_EQ(errno_of(fgetxattr(file.fd(), "security.capability", nullptr, 0)), ENODATA);

  fs::permissions(at("f"), fs::perms(06755));
  ASSERT_TRUE(file.put("by root", 0));
  as(kOther, {"chown", ":", "f"});
  EXPECT_EQ(status(at("f")).st_mode, S_IFREG | 06755U);
}

TEST_F(Users, AclsAreInheritedEnforcedAndMaskedByTheMode) {
  const std::string grant = "u:" + std::to_string(kOther) + ":rx";
  ASSERT_TRUE(exits(as(kOwner, {"mkdir", "-m", "700", "d"}), 0));
  ASSERT_TRUE(exits(as(kOwner, {"setfacl", "-m", grant + ",d:" + grant, "d"}), 0));
  ASSERT_TRUE(exits(as(kOwner, {"touch", "d/f"}), 0));
  remount({"-o", "allow_other"});
  EXPECT_TRUE(exits(as(kOther, {"cat", "d/f"}), 0));
  EXPECT_TRUE(exits(as(kOther + 1, {"cat", "d/f"}), 1, "Permission denied"));
  ASSERT_TRUE(exits(as(kOwner, {"chmod", "g-rwx", "d/f"}), 0));
  EXPECT_TRUE(exits(as(kOther, {"cat", "d/f"}), 1, "Permission denied"));
}

TEST_F(Users, AnOwnerOutsideTheGroupLosesSetGroupIdBySettingAnAcl) {
  write_file(at("f"), "");
  for (const gid_t group : {kOwner, kOther}) {
    ASSERT_EQ(chown(at("f").c_str(), kOwner, group), 0);
    fs::permissions(at("f"), fs::perms(02755));
    ASSERT_TRUE(exits(as(kOwner, {"setfacl", "-m", "u:" + std::to_string(group) + ":r", "f"}), 0));
    EXPECT_EQ((status(at("f")).st_mode & S_ISGID) != 0, group == kOwner);
  }
}

TEST_F(Users, OnlyRootSeesTrustedXattrsAndDeviceNumbersLast) {
  ASSERT_EQ(mknod(at("node").c_str(), S_IFBLK | 0644, makedev(259, 70'000)), 0);
  ASSERT_EQ(lsetxattr(at("node").c_str(), "trusted.secret", "x", 1, 0), 0);
  remount({"-o", "allow_other"});
  EXPECT_EQ(status(at("node")).st_rdev, makedev(259, 70'000));
  EXPECT_TRUE(exits(as(0, {"getfattr", "-m", "-", "node"}), 0, "trusted.secret"));
  EXPECT_EQ(as(kOther, {"getfattr", "-m", "-", "node"}).out, "");
}

}  // namespace
}  // namespace regenfs::test
