// What an administrator types on the second day, and the places where commands are run from.
#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <csignal>
#include <fstream>
#include <sstream>

#include "fs/member/shared_space.h"
#include "tests/mount/small_disks.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;
using testing::Not;

using Operator = DirectoryPool;
using OperatorAsRoot = SmallDisks;

constexpr uid_t kUser = 54321;

TEST_F(Operator, AMountPointStandsForTheConfigAndStatusNeedsNeither) {
  make_filled(3);
  mount();
  for (const char* name : {"status", "scrub", "gc", "repair", "log", "check"}) {
    EXPECT_TRUE(exits(regenfs({name, "mnt/"}), 0)) << name;
  }
  EXPECT_TRUE(exits(regenfs({"status", "."}, {.directory = mount_point()}), 0, "healthy"));
  // Other volumes may be mounted here too, so the exit code tells nothing.
  EXPECT_THAT(regenfs({"status"}).out, HasSubstr("Mounted  at " + mount_point().string()));
  EXPECT_TRUE(exits(regenfs({"umount", "pool.yaml"}), 0));
  EXPECT_FALSE(mounted());
  EXPECT_TRUE(exits(regenfs({"status", "mnt"}), 2, "directory"));
}

TEST_F(Operator, RepairTakesAListOfMembersAndADryRun) {
  const Snapshot written = make_filled(6, {"--tolerate", "3"});
  for (const int number : {2, 4, 5}) fs::remove_all(member(number));
  const Snapshot before = snapshot(folder());
  EXPECT_TRUE(exits(command("repair", {"--dry-run"}), 0, "disk4) would be rebuilt"));
  const Fields forecast(command("repair", {"--member", "2,5", "--dry-run", "--json"}).out);
  EXPECT_EQ(forecast.column("/members", "member"), (Words{"2", "5"}));
  EXPECT_TRUE(exits(command("repair", {"--member", "2,5", "--to", "new"}), 2, "just one"));
  EXPECT_TRUE(exits(command("repair", {"--member", "2,9"}), 2, "9 is not a member"));
  EXPECT_TRUE(exits(command("repair", {"--member", "2", "--to", "new", "--dry-run"}), 0, "new"));
  EXPECT_EQ(snapshot(folder()), before);

  const std::vector<Fields> lines = repair({"--member", "2," + member(5).string()});
  ASSERT_EQ(lines.size(), 2U);
  EXPECT_EQ(lines[0].number("/rebuilt_bytes") + lines[1].number("/rebuilt_bytes"),
            forecast.number("/most_bytes"));
  EXPECT_EQ(member_states(), (Words{"ok", "ok", "ok", "missing", "ok", "ok"}));
  EXPECT_EQ(contents_without({1, 3}), written);
}

TEST_F(OperatorAsRoot, ADryRunForeseesASpread) {
  make_pool(6);
  EXPECT_TRUE(exits(command("repair", {"--dry-run"}), 0, "Nothing to repair"));
  hide(1);
  const Fields forecast(command("repair", {"--spread", "--dry-run", "--json"}).out);
  EXPECT_EQ(forecast.column("/members", "work"), Words{"spread"});
  EXPECT_EQ(repair({"--spread"}).at(0).number("/rebuilt_bytes"), forecast.number("/most_bytes"));
}

TEST_F(Operator, WhatSystemsLeaveOnADiskIsNoObstacleAndStays) {
  const Snapshot written = make_filled(3);
  fs::remove_all(member(2));
  const Words left = {".DS_Store", "._x", "@eaDir/index", "System Volume Information/guid"};
  for (const std::string& name : left) write_file(member(2) / name, name);
  write_file(member(2) / "thesis", "mine");
  EXPECT_TRUE(exits(command("repair"), 2, "holds other files"));
  fs::remove(member(2) / "thesis");
  repair();
  for (const std::string& name : left) EXPECT_EQ(read_file(member(2) / name), name);
  EXPECT_EQ(contents_without({1}), written);
}

TEST_F(OperatorAsRoot, AUsersVolumeStaysTheUsers) {
  make_filled(4);
  fs::copy_file(program(), folder() / "regenfs");
  ASSERT_TRUE(exits(run({"chown", "-R", "54321:54321", folder()}), 0));
  fs::remove_all(member(2));
  fs::remove(member(3) / "lock");
  fs::remove(member(3) / "label.0");
  repair();
  mount();
  write_file(mount_point() / "new", "text", Durable::kYes);
  repair({"--member", "4", "--to", "deep/down/new"});
  unmount();
  EXPECT_EQ(run({"find", folder(), "-uid", "0", "-o", "-gid", "0"}).out, "");
  EXPECT_TRUE(exits(run({folder() / "regenfs", "scrub", config()}, {.user = kUser}), 0));
}

TEST_F(OperatorAsRoot, BareStatusReadsNoConfigOfAnotherUser) {
  init(3);
  mount();
  // A mount that names a user as its owner, and whose daemon is gone.
  const fs::path theirs = folder() / "theirs";
  fs::create_directory(theirs);
  write_file(folder() / "theirs.yaml", "members: [their1, their2]\n");
  {
    const member::Descriptor device(open("/dev/fuse", O_RDWR | O_CLOEXEC));
    const std::string options =
        "fd=" + std::to_string(device.get()) + ",rootmode=40000,user_id=54321,group_id=54321";
    ASSERT_EQ(::mount((folder() / "theirs.yaml").c_str(), theirs.c_str(), "fuse.regenfs", 0,
                      options.c_str()),
              0);
  }
  const Outcome all = regenfs({"status"});
  EXPECT_THAT(all.out, HasSubstr(member(1).string()));
  EXPECT_THAT(all.out, Not(HasSubstr("their1")));
  EXPECT_THAT(all.err, HasSubstr("left out " + theirs.string()));
  EXPECT_THAT(regenfs({"status", "theirs.yaml"}).out, HasSubstr("their1"));
  EXPECT_EQ(umount2(theirs.c_str(), MNT_DETACH), 0);
  unmount();
}

TEST_F(Operator, InitSuggestsACommandThatWorksAndWarnsOfAnOpenKey) {
  write_file(folder() / "my key", "0123456789");
  fs::permissions(folder() / "my key", static_cast<fs::perms>(0644));
  const Outcome made = regenfs({"init", "pool.yaml", "a", "b", "c", "--key-file", "my key"});
  ASSERT_TRUE(exits(made, 0, "other users can read the key file"));
  std::string next = made.out.substr(made.out.find("Next: regenfs") + 13);
  next.replace(next.find("MOUNTPOINT"), 10, "mnt");
  ASSERT_TRUE(exits(run({"sh", "-c", "\"$0\"" + next, program()}, {.directory = folder()}), 0));
  unmount();
  fs::permissions(folder() / "my key", static_cast<fs::perms>(0600));
  EXPECT_THAT(regenfs({"init", "two.yaml", "d", "e", "f", "--key-file", "my key"}).err,
              Not(HasSubstr("can read")));
}

TEST_F(OperatorAsRoot, ReshapeWarnsOfASmallerDisk) {
  make_disks({32, 32, 32, 16});
  init(3);
  EXPECT_TRUE(exits(command("reshape", {"--add", member(4), "--dry-run"}), 0, "regenfs add"));
}

TEST_F(OperatorAsRoot, CommandsReachTheDaemonFromOtherNamespaces) {
  init(3);
  const std::unique_ptr<Process> killed = mount_in_foreground();
  killed->signal(SIGKILL);
  killed->wait();
  unmount();
  mount();
  EXPECT_TRUE(exits(run({"unshare", "--net", program(), "status", config()}), 0, "Mounted  at"));
  // As in a container that has the config's folder under another name.
  fs::create_directory(folder() / "view");
  EXPECT_TRUE(exits(run({"unshare", "--net", "--mount", "--propagation", "slave", "sh", "-c",
                         R"(mount --bind . view && exec "$0" scrub view/pool.yaml)", program()},
                        {.directory = folder()}),
                    0, "No damage"));
  EXPECT_TRUE(exits(run({"unshare", "--net", program(), "unmount", mount_point()}), 0));
  EXPECT_TRUE(eventually([&] { return !fs::exists(folder() / ".pool.yaml.socket"); }));
}

TEST_F(OperatorAsRoot, TheHelpersMountAndWaitForTheLastCommit) {
  init(3);
  const RunOptions with_program{
      .environment = {"PATH=" + program().parent_path().string() + ":/usr/bin:/bin"}};
  const std::string helpers = SOURCE_ROOT "/scripts/packaging/";
  const auto detach = [&](const fs::path& path) {
    return run({helpers + "umount.fuse.regenfs", path, "-t", "fuse.regenfs"}, with_program);
  };
  ASSERT_TRUE(exits(
      run({helpers + "mount.fuse.regenfs", config(), mount_point(), "-o", "rw"}, with_program), 0));
  const fs::path bound = folder() / "bound";
  fs::create_directory(bound);
  ASSERT_EQ(::mount(mount_point().c_str(), bound.c_str(), nullptr, MS_BIND, nullptr), 0);
  EXPECT_TRUE(exits(detach(mount_point()), 0));
  write_file(bound / "late", random_bytes(4 * kMiB, 1));
  EXPECT_TRUE(exits(detach(bound), 0));
  EXPECT_TRUE(exits(run({"flock", "-n", member(1) / "lock", "true"}), 0));
  EXPECT_EQ(contents().count("late"), 1U);
}

TEST_F(OperatorAsRoot, SystemdStartsServicesAfterTheMount) {
  const fs::path systemd = "/lib/systemd/systemd";
  if (!fs::exists(systemd)) GTEST_SKIP() << "systemd is not installed";
  fs::copy_file(SOURCE_ROOT "/scripts/packaging/regenfs@.service", folder() / "regenfs@.service");
  for (const char* name : {"smbd.service", "docker.service"}) {
    write_file(folder() / name, "[Service]\nExecStart=/bin/true\n");
  }
  write_file(folder() / "trial.target",
             "[Unit]\nWants=regenfs@pool.service smbd.service docker.service remote-fs.target\n");
  ASSERT_TRUE(exits(run({"chown", "-R", "54321", folder()}), 0));
  // This only prints what a boot would do.
  const Outcome boot =
      run({systemd, "--test", "--system", "--no-pager", "--unit=trial.target"},
          {.environment = {"SYSTEMD_UNIT_PATH=" + folder().string() + ":/lib/systemd/system",
                           "SYSTEMD_GENERATOR_PATH=" + mount_point().string()},
           .user = kUser});
  ASSERT_EQ(boot.exit_code, 0) << boot.err;
  EXPECT_THAT(boot.err, Not(HasSubstr("ordering cycle")));
  for (const std::string name : {"smbd.service", "docker.service", "remote-fs.target"}) {
    const std::size_t from = boot.out.find(" Unit " + name + ":");
    ASSERT_NE(from, std::string::npos) << name;
    EXPECT_THAT(boot.out.substr(from, boot.out.find(" Unit ", from + 1) - from),
                HasSubstr("After: regenfs@pool.service"));
  }
}

TEST_F(OperatorAsRoot, ALookupThatWaitsHoldsUpNoOtherInItsDirectory) {
  const fs::path connections = folder() / "connections";
  fs::create_directory(connections);
  if (::mount("none", connections.c_str(), "fusectl", 0, nullptr) != 0) GTEST_SKIP();
  init(3);
  const std::unique_ptr<Process> daemon = mount_in_foreground();
  // Also has the kernel cache the directory's attributes, so that it will send only lookups.
  struct stat root {};
  EXPECT_EQ(stat(mount_point().c_str(), &root), 0);
  daemon->signal(SIGSTOP);
  Process first({"stat", mount_point() / "first"});
  Process second({"stat", mount_point() / "second"});
  const fs::path waiting = connections / std::to_string(minor(root.st_dev)) / "waiting";
  const auto count_requests = [&] {
    int count = 0;
    std::ifstream(waiting) >> count;
    return count;
  };
  EXPECT_TRUE(eventually([&] { return count_requests() == 2; }, 20));
  daemon->signal(SIGCONT);
  first.wait();
  second.wait();
  unmount();
  EXPECT_EQ(umount2(connections.c_str(), MNT_DETACH), 0);
}

TEST_F(Operator, ManyShortMountsLeaveFewShards) {
  init(3);
  constexpr int kMounts = 50;
  for (int round = 0; round < kMounts; ++round) {
    mount();
    write_file(mount_point() / std::to_string(round), random_bytes(100, round));
    unmount();
  }
  EXPECT_LT(std::distance(fs::directory_iterator(member(1) / "shards"), {}), 70);
  EXPECT_EQ(contents().size(), std::size_t{kMounts});
}

TEST_F(Operator, ExtractCopiesAnyDepthWithFewDescriptors) {
  constexpr int kDepth = 2500;
  const auto descend = [](const fs::path& top, bool make) {
    member::Descriptor directory(open(top.c_str(), O_RDONLY | O_CLOEXEC));
    for (int level = 0; level < kDepth && directory; ++level) {
      if (make) mkdirat(directory.get(), "d", 0750);
      directory = directory.open_at("d", O_RDONLY | O_DIRECTORY);
    }
    return directory.open_at("leaf", make ? O_WRONLY | O_CREAT : O_RDONLY);
  };
  init(3);
  mount();
  ASSERT_TRUE(descend(mount_point(), true));
  write_file(mount_point() / "d" / "later", "text");
  unmount();
  EXPECT_TRUE(exits(
      run({"sh", "-c", R"(ulimit -n 128 && exec "$0" extract "$1" / out)", program(), config()},
          {.directory = folder()}),
      0));
  EXPECT_TRUE(descend(folder() / "out", false));
  EXPECT_EQ(read_file(folder() / "out/d/later"), "text");
  EXPECT_EQ(fs::status(folder() / "out/d/d").permissions(), static_cast<fs::perms>(0750));
  EXPECT_TRUE(exits(run({"rm", "-r", folder() / "out"}), 0));
}

TEST_F(OperatorAsRoot, GcOnAMountCountsWhatTheMountFreesMeanwhileAndNamesADroppedMember) {
  make_disks(std::vector<int>(5, 32));
  init(5, {"--code", "reed-solomon:k=3"});
  mount();
  for (const int number : one_to(48)) {
    write_file(mount_point() / std::to_string(number), random_bytes(256 * kKiB, number));
  }
  for (const int number : one_to(48)) {
    if (number % 4 != 0) fs::remove(mount_point() / std::to_string(number));
  }
  const std::unique_ptr<Process> gc = start("gc", {"--limit-rate", "1500K"});
  await_progress_of("gc");
  fs::remove_all(member(2) / "shards");
  fs::remove(member(2) / "lock");
  const Outcome done = gc->wait();
  EXPECT_TRUE(exits(done, 0, "disk2) was dropped while this ran"));
  std::istringstream words(done.out.substr(done.out.find("went from ") + 10));
  double before_mebibytes = 0;
  double after_mebibytes = 0;
  std::string skipped;
  words >> before_mebibytes >> skipped >> skipped >> after_mebibytes;
  EXPECT_GE(before_mebibytes, 12);
  EXPECT_NEAR(after_mebibytes, status().number("/used_bytes") / kMiB, 1);
  unmount();
}

TEST_F(Operator, ARepairWhoseTargetDiesClaimsNoSuccess) {
  make_filled(3, {}, 6 * kMiB);
  fs::remove_all(member(2));
  const std::unique_ptr<Process> job = start("repair", {"--limit-rate", "4M"});
  ASSERT_TRUE(eventually(
      [&] { return fs::exists(member(2) / "shards") && !fs::is_empty(member(2) / "shards"); }));
  hide(2);
  const Outcome failed = job->wait();
  EXPECT_TRUE(exits(failed, 3, "the repair of member 2"));
  EXPECT_THAT(failed.out, Not(HasSubstr("Rebuilt")));
}

TEST(SharedSpace, SubvolumesAndDatasetsShareTheirPools) {
  std::istringstream text(
      "30 1 0:31 /one /a rw - btrfs /dev/sdb rw\n"
      "31 1 0:31 /two /b rw - btrfs /dev/sdb rw\n"
      "32 1 0:35 / /c rw - btrfs /dev/sdc rw\n"
      "33 1 0:40 / /tank rw shared:2 - zfs tank rw\n"
      "34 1 0:41 / /tank/a rw - zfs tank/a/b rw\n"
      "35 1 0:42 / /tank2 rw - zfs tank2/a rw\n"
      "36 1 8:1 / /d rw - ext4 /dev/sda1 rw\n");
  Words spaces;
  for (const MountEntry& mount : parse_mount_table(text)) {
    spaces.push_back(member::pooled_space_of(mount));
  }
  EXPECT_EQ(spaces, (Words{"btrfs 0:31", "btrfs 0:31", "btrfs 0:35", "zfs tank", "zfs tank",
                           "zfs tank2", ""}));
}

TEST_F(OperatorAsRoot, MembersOnSubvolumesCountTheirBtrfsOnce) {
  constexpr std::size_t kDiskBytes = 256 * kMiB;
  const fs::path disk = folder() / "btrfs";
  fs::create_directory(disk);
  write_file(folder() / "image", "");
  fs::resize_file(folder() / "image", kDiskBytes);
  const RunOptions here{.directory = folder()};
  if (run({"sh", "-c", "mkfs.btrfs -q image && mount -o loop image btrfs"}, here).exit_code != 0) {
    GTEST_SKIP() << "this needs btrfs and a loop device";
  }
  const Words members = {"btrfs/a", "btrfs/b", "btrfs/c"};
  for (const std::string& name : members) {
    EXPECT_TRUE(exits(run({"btrfs", "subvolume", "create", name}, here), 0));
  }
  EXPECT_TRUE(exits(command("init", members), 0, "filesystem"));
  // Two thirds of the disk can hold data.
  EXPECT_LT(status().number("/free_bytes"), 2.0 / 3 * fs::space(disk).available);
  EXPECT_GT(status().number("/free_bytes"), 1.0 / 3 * fs::space(disk).available);
  EXPECT_EQ(umount2(disk.c_str(), MNT_DETACH), 0);
}

TEST_F(Operator, ABusySshServerIsTriedAgain) {
  write_file(folder() / "rsh", R"(
    mkdir "$0.tried" 2>/dev/null && { echo "Connection closed by 127.0.0.1 port 22" >&2; exit 255; }
    shift; exec sh -c "$*")");
  EXPECT_TRUE(
      exits(command("init", {"a", "b", "ssh://host" + member(3).string(), "--rsh",
                             "sh " + (folder() / "rsh").string(), "--remote-path", program()}),
            0));
  EXPECT_TRUE(fs::exists(folder() / "rsh.tried"));
}

}  // namespace
}  // namespace regenfs::test
