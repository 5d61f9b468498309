// Members and configs on filesystems that lack something, and mounts that would cover a member.
#include <gmock/gmock.h>
#include <linux/filter.h>
#include <linux/magic.h>
#include <linux/seccomp.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <array>
#include <cerrno>
#include <cstddef>
#include <future>
#include <map>

#include "fs/member/local_member.h"
#include "tests/mount/small_disks.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

using Places = SmallDisks;
using FailingCalls = std::map<unsigned, unsigned>;  // From a system call to its errno.

// Runs `work` in a thread of its own, in which and in whose child processes these calls fail.
void without(const FailingCalls& calls, const std::function<void()>& work) {
  std::vector<sock_filter> filter = {{BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)}};
  for (const auto& [call, error] : calls) {
    filter.push_back({BPF_JMP | BPF_JEQ | BPF_K, 0, 1, call});
    filter.push_back({BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | error});
  }
  filter.push_back({BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW});
  std::async(std::launch::async, [&] {
    const sock_fprog program{static_cast<std::uint16_t>(filter.size()), filter.data()};
    ASSERT_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
    work();
  }).get();
}

TEST_F(Places, NeedNoOwnersModesLinksRenameFlagsOrFallocate) {
  FailingCalls lacking = {{SYS_fchown, EPERM},     {SYS_fchownat, EPERM},
                          {SYS_fchmod, EPERM},     {SYS_linkat, EPERM},
                          {SYS_renameat2, EINVAL}, {SYS_fallocate, EOPNOTSUPP}};
#ifdef SYS_link
  lacking[SYS_link] = EPERM;
#endif
  without(lacking, [&] {
    const Snapshot written = make_filled(3);
    const fs::perms mode = fs::status(config()).permissions();
    EXPECT_TRUE(exits(command("init", {"x", "y", "z"}), 2, "already exists"));
    repair({"--member", "2", "--to", "new"});
    EXPECT_THAT(read_file(config()), testing::HasSubstr("/new"));
    EXPECT_EQ(fs::status(config()).permissions(), mode);
    EXPECT_EQ(contents_without({1}), written);
  });
}

TEST_F(Places, ThatLackWhatAMemberNeedsAreRefusedAndNothingIsLeft) {
  fs::create_directory(folder() / "there");
  const Snapshot before = snapshot(folder());
  const std::vector<std::pair<FailingCalls, std::string>> lacks = {
      {{{SYS_flock, ENOLCK}}, "cannot lock a file: No locks"},
      {{{SYS_ftruncate, EOPNOTSUPP}}, "cannot resize"},
      {{{SYS_fdatasync, EINVAL}}, "cannot sync"},
      {{{SYS_renameat, EPERM}}, "cannot rename"}};
  for (const auto& lack : lacks) {
    without(lack.first, [&] {
      EXPECT_TRUE(exits(command("init", {"there", "far/down/b", "c"}), 2, lack.second));
    });
    EXPECT_EQ(snapshot(folder()), before);
  }
}

TEST_F(Places, OnExfatWorkAndAreLeftTidy) {
  const fs::path disk = folder() / "exfat";
  fs::create_directory(disk);
  write_file(folder() / "image", "");
  fs::resize_file(folder() / "image", 32 * kMiB);
  const std::string prepare = "mkfs.exfat image && mount -t exfat-fuse -o loop image exfat";
  if (run({"sh", "-c", prepare}, {.directory = folder()}).exit_code != 0) {
    GTEST_SKIP() << "this needs exfat-fuse and a loop device";
  }
  const RunOptions there{.directory = disk};
  EXPECT_TRUE(exits(regenfs({"init", "pool.yaml", "a", "b", "c"}, there), 0));
  EXPECT_TRUE(exits(regenfs({"mount", "pool.yaml", mount_point()}, there), 0));
  fill();
  const Snapshot written = snapshot(mount_point());
  EXPECT_TRUE(exits(regenfs({"repair", "pool.yaml", "--member", "2", "--to", "d"}, there), 0));
  unmount();
  fs::remove_all(disk / "a");
  EXPECT_TRUE(exits(regenfs({"mount", "pool.yaml", mount_point(), "-o", "ro"}, there), 0));
  EXPECT_EQ(snapshot(mount_point()), written);
  unmount();
  EXPECT_EQ(run({"ls", "-A", disk}).out, "b\nc\nd\npool.repair.jsonl\npool.yaml\n");
  EXPECT_EQ(umount2(disk.c_str(), MNT_DETACH), 0);
}

TEST_F(Places, ThatRefuseAReadWithoutWaitingAreNotAskedAgain) {
  const std::shared_ptr<member::Member> disk =
      member::make_local_member_as_on(TMPFS_MAGIC, member(1));
  disk->create();
  ASSERT_TRUE(disk->try_lock(true));
  Bytes bytes(100, 7);
  disk->write(1, 0, std::array{ByteView(bytes)});
  ASSERT_EQ(disk->read(1, 0, bytes), bytes.size());
  without({{SYS_preadv2, EAGAIN}}, [&] { EXPECT_FALSE(disk->read_now(1, 0, bytes)); });
  EXPECT_TRUE(disk->read_now(1, 0, bytes));
  without({{SYS_preadv2, EOPNOTSUPP}}, [&] { EXPECT_FALSE(disk->read_now(1, 0, bytes)); });
  EXPECT_FALSE(disk->read_now(1, 0, bytes));
  EXPECT_EQ(disk->read(1, 0, bytes), bytes.size());
}

TEST_F(Places, AreTakenBackIfALaterOneCannotBeMade) {
  make_disks({1, 1});
  write_file(folder() / "there" / ".DS_Store", "kept");
  ASSERT_EQ(::mount(nullptr, (folder() / "filesystem1").c_str(), nullptr, MS_REMOUNT | MS_RDONLY,
                    nullptr),
            0);
  EXPECT_THROW(write_file(folder() / "filesystem2/hog", std::string(2 * kMiB, 'x')),
               std::system_error);
  const Snapshot before = snapshot(folder());
  EXPECT_TRUE(exits(command("init", {"there", "far/down/b", member(1)}), 3, "Read-only"));
  EXPECT_TRUE(exits(command("init", {"there", "far/down/b", member(2)}), 3, "No space"));
  EXPECT_EQ(snapshot(folder()), before);
}

TEST_F(Places, AreNeverCoveredByTheirOwnMount) {
  fs::create_directories(folder() / "disks");
  fs::create_directories(folder() / "alias");
  fs::create_directories(folder() / "elsewhere");
  fs::create_directory_symlink("../elsewhere", mount_point() / "hop");
  fs::create_directory_symlink("mnt/hop", folder() / "link");
  Words members = remote_flags();
  members.insert(members.end(), {"disks/a", "link", "ssh://self" + (folder() / "far/c").string()});
  ASSERT_TRUE(exits(command("init", members), 0));
  ASSERT_EQ(::mount((folder() / "disks").c_str(), (folder() / "alias").c_str(), nullptr, MS_BIND,
                    nullptr),
            0);
  for (const char* place : {"mnt", "alias", "alias/a/shards", "elsewhere", "far"}) {
    EXPECT_TRUE(exits(command("mount", {place}), 2, "overlap")) << place;
  }
  fs::create_directory(folder() / "alias/beside");
  ASSERT_TRUE(exits(command("mount", {"alias/beside"}), 0));
  for (const std::string host : {"", "ssh://self"}) {
    const std::string inside = host + (folder() / "alias/beside/new").string();
    EXPECT_TRUE(exits(command("add", {inside}), 2, "overlap")) << inside;
    EXPECT_TRUE(exits(command("reshape", {"--add", inside}), 2, "overlap")) << inside;
    EXPECT_TRUE(exits(command("repair", {"--member", "1", "--to", inside}), 2, "overlap"));
  }
  EXPECT_TRUE(fs::is_empty(folder() / "alias/beside"));
  EXPECT_TRUE(exits(regenfs({"unmount", "alias/beside"}), 0));
  EXPECT_EQ(umount2((folder() / "alias").c_str(), MNT_DETACH), 0);
}

}  // namespace
}  // namespace regenfs::test
