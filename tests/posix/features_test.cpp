// What a local filesystem has beyond POSIX, through a mount.
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>

#include <cstdio>
#include <utility>

#include "fs/util/scope_exit.h"
#include "tests/posix/posix_fixture.h"
#include "tests/support/kernel_version.h"

namespace regenfs::test {
namespace {

using LinuxFeatures = PosixFixture;

struct statvfs space_at(const Path& path) {
  struct statvfs found {};
  EXPECT_EQ(errno_of(statvfs(path.c_str(), &found)), 0);
  return found;
}

TEST_F(LinuxFeatures, ATemporaryFileCanBeWrittenAndThenLinked) {
  if (!kernel_is_at_least(6, 1)) GTEST_SKIP() << "the kernel does not pass O_TMPFILE on";
  {
    const OpenFile named(mount_point(), O_TMPFILE | O_RDWR, 0600);
    const OpenFile unnamed(mount_point(), O_TMPFILE | O_RDWR);
    ASSERT_TRUE(named.put("whole", 0));
    ASSERT_TRUE(unnamed.put("gone", 0));
    EXPECT_TRUE(std::filesystem::is_empty(mount_point()));
    const std::string self = "/proc/self/fd/" + std::to_string(named.fd());
    ASSERT_EQ(
        errno_of(linkat(AT_FDCWD, self.c_str(), AT_FDCWD, at("f").c_str(), AT_SYMLINK_FOLLOW)), 0);
  }
  remount();
  EXPECT_EQ(read_file(at("f")), "whole");
  EXPECT_EQ(status(at("f")).st_mode, S_IFREG | 0600U);
  EXPECT_EQ(inodes_in_use(), 2U);
}

TEST_F(LinuxFeatures, StatxGivesTheBirthTime) {
  if (!kernel_is_at_least(6, 6)) GTEST_SKIP() << "the kernel does not pass statx on";
  ASSERT_EQ(mkfifo(at("f").c_str(), 0600), 0);
  const timespec made = status(at("f")).st_ctim;
  ASSERT_EQ(chmod(at("f").c_str(), 0640), 0);
  remount();
  struct statx found {};
  ASSERT_EQ(statx(AT_FDCWD, at("f").c_str(), 0, STATX_BASIC_STATS | STATX_BTIME, &found), 0);
  EXPECT_NE(found.stx_mask & STATX_BTIME, 0U);
  EXPECT_EQ(found.stx_btime.tv_sec, made.tv_sec);
  EXPECT_EQ(found.stx_btime.tv_nsec, made.tv_nsec);
  EXPECT_EQ(found.stx_mode, S_IFIFO | 0640);
}

TEST_F(LinuxFeatures, FlagsBindRootSurviveARemountAndAreExtracted) {
  if (geteuid() != 0) GTEST_SKIP() << "only root can protect a file";
  write_file(at("fixed"), "fixed");
  write_file(at("log"), "one\n");
  write_file(at("d/skipped"), "");
  std::filesystem::create_hard_link(at("d/skipped"), at("d/again"));
  {
    const OpenFile file(at("fixed"), O_RDWR);
    void* mapping = mmap(nullptr, 1, PROT_WRITE, MAP_SHARED, file.fd(), 0);
    ASSERT_NE(mapping, MAP_FAILED);
    *static_cast<char*>(mapping) = 'm';
    EXPECT_TRUE(exits(run({"chattr", "+i", at("fixed")}), 0));
    munmap(mapping, 1);
  }
  const timespec unflagged = status(at("log")).st_ctim;
  ASSERT_TRUE(exits(run({"chattr", "+a", at("log")}), 0));
  EXPECT_NE(status(at("log")).st_ctim.tv_nsec, unflagged.tv_nsec);
  ASSERT_TRUE(exits(run({"chattr", "+d", at("d"), at("d/skipped")}), 0));
  remount();
  for (const char* name : {"fixed", "log"}) {
    EXPECT_EQ(errno_of(unlink(at(name).c_str())), EPERM);
    EXPECT_EQ(OpenFile(at(name), O_WRONLY).error(), EPERM);
    EXPECT_EQ(OpenFile(at(name), O_WRONLY | O_APPEND | O_TRUNC).error(), EPERM);
  }
  EXPECT_TRUE(OpenFile(at("log"), O_WRONLY | O_APPEND).put("two\n", 0));
  EXPECT_EQ(read_file(at("fixed")) + read_file(at("log")), "mixedone\ntwo\n");
  EXPECT_TRUE(exits(run({"lsattr", at("fixed")}), 0, "----i---"));
  unmount();

  // Into another volume, since not every filesystem has flags.
  std::filesystem::create_directory(folder() / "other");
  ASSERT_TRUE(exits(regenfs({"init", "other.yaml", "o1", "o2", "o3"}), 0));
  ASSERT_TRUE(exits(regenfs({"mount", "other.yaml", "other"}), 0));
  EXPECT_TRUE(exits(command("extract", {"/", "other/copy"}), 0));
  for (const auto& [name, flags] : {std::pair("fixed", "----i---"), std::pair("log", "-----a--"),
                                    std::pair("d", "------d-"), std::pair("d/again", "------d-")}) {
    EXPECT_TRUE(exits(run({"lsattr", "-d", folder() / "other/copy" / name}), 0, flags));
  }
  EXPECT_TRUE(exits(regenfs({"unmount", "other"}), 0));
}

TEST_F(LinuxFeatures, AStoreToAMappingOfAnAppendOnlyFileFoolsNoLaterReader) {
  if (geteuid() != 0) GTEST_SKIP() << "only root can protect a file";
  write_file(at("log"), "original");
  ASSERT_TRUE(exits(run({"chattr", "+a", at("log")}), 0));
  {
    const OpenFile file(at("log"), O_RDWR | O_APPEND);
    void* mapping = mmap(nullptr, 1, PROT_WRITE, MAP_SHARED, file.fd(), 0);
    ASSERT_NE(mapping, MAP_FAILED);
    *static_cast<char*>(mapping) = 'x';
    EXPECT_EQ(read_file(at("log")), "original");
    *static_cast<char*>(mapping) = 'y';
    EXPECT_EQ(errno_of(msync(mapping, 1, MS_SYNC)), EPERM);
    munmap(mapping, 1);
  }
  EXPECT_EQ(read_file(at("log")), "original");
}

TEST_F(LinuxFeatures, FallocateTakesTheRoomAtOnceAndAWriteTakesNoMore) {
  const auto bytes = static_cast<off_t>(space_at(mount_point()).f_bavail * 6 / 10 * 4096);
  const OpenFile first(at("first"), O_CREAT | O_RDWR);
  const OpenFile second(at("second"), O_CREAT | O_RDWR);
  ASSERT_EQ(errno_of(fallocate(first.fd(), 0, 0, bytes)), 0);
  EXPECT_EQ(errno_of(fallocate(second.fd(), 0, 0, bytes)), ENOSPC);
  ASSERT_TRUE(first.put(std::string(100'000, 'x'), 4095));
  EXPECT_EQ(status(at("first")).st_blocks, bytes / 512);
  ASSERT_EQ(errno_of(fallocate(first.fd(), FALLOC_FL_ZERO_RANGE, 0, 8192)), 0);
  EXPECT_EQ(first.get(2, 8191), std::string("\0x", 2));
  EXPECT_EQ(status(at("first")).st_blocks, bytes / 512);
  ASSERT_EQ(ftruncate(first.fd(), 0), 0);
  EXPECT_EQ(errno_of(fallocate(second.fd(), 0, 0, bytes)), 0);
}

TEST_F(LinuxFeatures, TheMountCanBeTheUpperLayerOfAnOverlay) {
  if (geteuid() != 0) GTEST_SKIP() << "only root can mount an overlay";
  const Path merged = folder() / "merged";
  for (const char* name : {"moved", "deleted", "changed"})
    write_file(folder() / "lower" / name, name);
  for (const Path& path : {at("upper"), at("work"), merged})
    std::filesystem::create_directory(path);
  const std::string layers = "lowerdir=" + (folder() / "lower").string() +
                             ",upperdir=" + at("upper").string() +
                             ",workdir=" + at("work").string();
  const int error = errno_of(::mount("overlay", merged.c_str(), "overlay", 0, layers.c_str()));
  if (error == ENODEV) GTEST_SKIP() << "the kernel has no overlayfs";
  ASSERT_EQ(error, 0);
  const ScopeExit detach([&] { umount(merged.c_str()); });
  std::filesystem::rename(merged / "moved", merged / "here");
  std::filesystem::remove(merged / "deleted");
  ASSERT_TRUE(OpenFile(merged / "changed", O_WRONLY).put("CH", 0));
  EXPECT_EQ(run({"ls", merged}).out, "changed\nhere\n");
  EXPECT_EQ(read_file(merged / "here") + read_file(merged / "changed"), "movedCHanged");
  EXPECT_TRUE(S_ISCHR(status(at("upper/moved")).st_mode));
  EXPECT_EQ(status(at("upper/moved")).st_rdev, makedev(0, 0));
}

TEST_F(LinuxFeatures, ReadsSetAccessTimesAsTheOptionsSayEvenFromTheCache) {
  write_file(at("d/f"), std::string(8192, 'x'));
  const auto sets_time = [&](const std::string& name, const Words& reader) {
    const timespec before = status(at(name)).st_atim;
    EXPECT_TRUE(exits(run(reader, {.directory = mount_point()}), 0));
    const timespec after = status(at(name)).st_atim;
    return std::pair(after.tv_sec, after.tv_nsec) > std::pair(before.tv_sec, before.tv_nsec);
  };
  const Words cat = {"cat", "d/f"};
  EXPECT_FALSE(sets_time("d/f", cat));
  remount({"-o", "relatime"});
  EXPECT_FALSE(sets_time("d/f", {"dd", "if=d/f", "iflag=noatime"}));
  EXPECT_TRUE(sets_time("d/f", cat));
  EXPECT_FALSE(sets_time("d/f", cat));
  EXPECT_TRUE(sets_time("d", {"ls", "d"}));
  EXPECT_FALSE(sets_time("d", {"ls", "d"}));
  remount({"-o", "strictatime,nodiratime"});
  EXPECT_TRUE(sets_time("d/f", cat));
  EXPECT_TRUE(sets_time("d/f", cat));
  EXPECT_FALSE(sets_time("d", {"ls", "d"}));
  remount({"-o", "strictatime,ro"});
  EXPECT_FALSE(sets_time("d/f", cat));
}

TEST_F(LinuxFeatures, AQuotaStopsWritesAndShowsInDf) {
  constexpr off_t kLimit = 1 << 20;
  write_file(at("home/old"), std::string(4096, 'x'));
  EXPECT_TRUE(exits(command("quota"), 0, "There are no quotas"));
  ASSERT_TRUE(exits(command("quota", {at("home"), "1M"}), 0, "/home"));
  {
    const OpenFile file(at("home/new"), O_CREAT | O_WRONLY);
    off_t end = 0;
    while (file.put(std::string(4096, 'x'), end) && end < 2 * kLimit) end += 4096;
    EXPECT_EQ(errno, EDQUOT);
    EXPECT_EQ(end, kLimit - 4096);
  }
  EXPECT_EQ(space_at(at("home")).f_blocks, 256U);
  EXPECT_EQ(space_at(at("home/old")).f_bavail, 0U);
  EXPECT_GT(space_at(mount_point()).f_bavail, 256U);
  ASSERT_TRUE(exits(command("quota", {"/", "1G"}), 0));
  EXPECT_TRUE(exits(command("status"), 0, "2, with 1 full or nearly so"));
  EXPECT_TRUE(exits(command("status", {"--json"}), 0, "\"nearly_full\": 1"));
  EXPECT_TRUE(exits(command("status", {"--prometheus"}), 0, "regenfs_quotas_nearly_full{"));
  ASSERT_TRUE(exits(command("quota", {"/", "none"}), 0));
  std::filesystem::rename(at("home/old"), at("old"));
  EXPECT_EQ(space_at(at("home")).f_bavail, 1U);
  EXPECT_TRUE(exits(regenfs({"quota", mount_point(), "."}, {.directory = at("home")}), 0, "/home"));

  EXPECT_TRUE(exits(command("quota", {"/home", "lots"}), 2, "not a size"));
  EXPECT_TRUE(exits(command("quota", {"/absent", "1M"}), 2, "the volume has no"));
  EXPECT_TRUE(exits(command("quota", {"/old", "1M"}), 2, "not a directory"));
  remount({"-o", "ro"});
  EXPECT_EQ(command("quota", {"--json"}).out,
            "[{\"path\":\"/home\",\"limit_bytes\":1048576,\"used_bytes\":1044480}]\n");
  EXPECT_TRUE(exits(command("quota", {"/home", "none"}), 3, "read-only"));
  unmount();
  EXPECT_TRUE(exits(command("check"), 0));
  EXPECT_TRUE(exits(command("quota", {"home", "0"}), 0, "`none` removes a limit"));
  EXPECT_TRUE(exits(command("quota", {"home", "Off"}), 0, "No quota limits"));
  EXPECT_TRUE(exits(command("quota", {"home", "none"}), 0, "No quota limits"));
}

TEST_F(LinuxFeatures, ARefusedWriteIsNeverReadBack) {
  const std::string before(1 << 20, '\0');
  const OpenFile file(at("sparse"), O_CREAT | O_RDWR);
  ASSERT_EQ(ftruncate(file.fd(), std::ssize(before)), 0);
  ASSERT_TRUE(exits(command("quota", {"/", "0"}), 0));
  for (const bool cached : {false, true}) {
    for (const auto& [offset, bytes] : {std::pair(0, 65536), {100, 10}, {4000, 5000}, {8192, 1}}) {
      ASSERT_EQ(posix_fadvise(file.fd(), 0, 0, POSIX_FADV_DONTNEED), 0);
      if (cached) read_file(at("sparse"));
      EXPECT_FALSE(file.put(std::string(bytes, 'x'), offset));
      EXPECT_EQ(errno, EDQUOT);
      std::string seen(before.size(), '?');
      ASSERT_EQ(pread(file.fd(), seen.data(), seen.size(), 0), std::ssize(seen));
      EXPECT_TRUE(seen == before) << bytes << " bytes at " << offset;
    }
  }
}

TEST_F(LinuxFeatures, ARefusedStoreToAMappingIsGoneOnceTheFileIsClosed) {
  const std::string zeros(8192, '\0');
  {
    const OpenFile file(at("sparse"), O_CREAT | O_RDWR);
    ASSERT_EQ(ftruncate(file.fd(), std::ssize(zeros)), 0);
    ASSERT_TRUE(exits(command("quota", {"/", "0"}), 0));
    void* mapping = mmap(nullptr, zeros.size(), PROT_WRITE, MAP_SHARED, file.fd(), 0);
    ASSERT_NE(mapping, MAP_FAILED);
    *static_cast<char*>(mapping) = 'x';
    EXPECT_EQ(errno_of(msync(mapping, zeros.size(), MS_SYNC)), EDQUOT);
    munmap(mapping, zeros.size());
  }
  // The kernel tells of the close a moment after it has returned.
  EXPECT_TRUE(eventually([&] { return read_file(at("sparse")) == zeros; }));
}

TEST_F(LinuxFeatures, ZeroingARangeOverAQuotaSucceedsAndShows) {
  write_file(at("f"), std::string(65536, 'x'));
  ASSERT_TRUE(exits(command("quota", {"/", "4K"}), 0));
  ASSERT_EQ(read_file(at("f")), std::string(65536, 'x'));
  const OpenFile file(at("f"), O_RDWR);
  EXPECT_EQ(errno_of(fallocate(file.fd(), FALLOC_FL_ZERO_RANGE, 0, 32768)), 0);
  EXPECT_TRUE(read_file(at("f")) == std::string(32768, '\0') + std::string(32768, 'x'));
}

}  // namespace
}  // namespace regenfs::test
