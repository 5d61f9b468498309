// Snapshots through the real program and the kernel.
#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstring>
#include <thread>

#include "fs/util/owned_descriptor.h"
#include "tests/mount/small_disks.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::StartsWith;

template <typename Base>
class WithSnapshots : public Base {
 protected:
  Outcome act(const std::string& action, const Words& words = {}) const {
    Words all = {"snapshot", action, this->config()};
    all.insert(all.end(), words.begin(), words.end());
    return this->regenfs(all);
  }
  void take(const std::string& name) const { ASSERT_TRUE(exits(act("create", {name}), 0)); }
  Words listed(const std::string& key = "name") const {
    return Fields(act("list", {"--json"}).out).column("", key);
  }
  fs::path live(const std::string& path) const { return this->mount_point() / path; }
  fs::path past(const std::string& path) const { return live(".regenfs/snapshots/" + path); }
};

using SnapshotCommands = WithSnapshots<DirectoryPool>;
using SnapshotsOnSmallDisks = WithSnapshots<SmallDisks>;

int errno_after(long result) { return result < 0 ? errno : 0; }

TEST_F(SnapshotCommands, UndoAMistakeInAMountAndSurviveAKill) {
  init(4);
  const std::unique_ptr<Process> daemon = mount_in_foreground();
  fill(8 * kMiB);
  const Snapshot before = snapshot(mount_point());
  EXPECT_FALSE(fs::exists(past("one")));
  take("one");
  EXPECT_EQ(snapshot(mount_point()), before);
  EXPECT_EQ(snapshot(past("one")), before);
  EXPECT_FALSE(fs::equivalent(past("one/large"), live("large")));
  EXPECT_FALSE(fs::exists(past("two")));
  take("two");
  EXPECT_EQ(std::distance(fs::directory_iterator(past("")), {}), 2);
  daemon->signal(SIGKILL);
  daemon->wait();
  unmount();
  mount();

  for (const fs::directory_entry& entry : fs::directory_iterator(mount_point())) {
    fs::remove_all(entry.path());
  }
  EXPECT_TRUE(exits(act("delete", {"two"}), 0));
  EXPECT_FALSE(fs::exists(past("two")));
  EXPECT_GE(std::stoull(listed("unique_bytes").at(0)), 8 * kMiB);
  EXPECT_TRUE(exits(command("status"), 0, "1 snapshot, holding 8."));
  EXPECT_TRUE(exits(run({"cp", past("one/large"), live("copy")}), 0));
  EXPECT_TRUE(read_file(live("copy")) == read_file(past("one/large")));
  EXPECT_LT(status().number("/snapshots/held_bytes"), kMiB);

  EXPECT_FALSE(fs::exists(live("large")));
  EXPECT_TRUE(exits(act("rollback", {"one"}), 0, "before-rollback-"));
  EXPECT_FALSE(fs::exists(live("copy")));
  EXPECT_EQ(snapshot(mount_point()), before);
  EXPECT_THAT(listed(), ElementsAre("one", StartsWith("before-rollback-")));
  EXPECT_TRUE(fs::exists(past(listed().at(1) + "/copy")));
  EXPECT_TRUE(exits(command("check"), 0));
  unmount();
}

TEST_F(SnapshotCommands, WorkUnmountedEncryptedAndDegraded) {
  write_file(folder() / "key", random_bytes(32, 1));
  init(6, {"--encrypt", "--key-file", "key", "--code", "reed-solomon:k=4"});
  if (read_file(config()).find("\nkey_file") == std::string::npos) add_to_config("key_file: key\n");
  mount();
  fill();
  write_file(live(".regenfs/own"), "a user's own");
  const Snapshot before = snapshot(mount_point());
  unmount();
  hide(2);
  take("one");
  mount();
  fs::remove(live("large"));
  EXPECT_EQ(read_file(live(".regenfs/own")), "a user's own");
  unmount();
  fs::create_directory(folder() / "out");
  EXPECT_TRUE(exits(command("extract", {"/", "out", "--snapshot", "one"}), 0));
  EXPECT_EQ(snapshot(folder() / "out"), before);
  EXPECT_TRUE(exits(act("rollback", {"one"}), 0));
  EXPECT_EQ(contents(), before);
}

TEST_F(SnapshotCommands, TakeOddNamesAndRefuseBadOnes) {
  init(6, {"--code", "reed-solomon:k=4"});
  for (const char* name : {"list", "[a,b]", "two words"}) take(name);
  EXPECT_TRUE(exits(command("extract", {"/", "x", "--snapshot", "no"}), 2, "no snapshot named"));
  EXPECT_TRUE(exits(command("extract", {"/no", "x", "--snapshot", "list"}), 2, "has no"));
  EXPECT_TRUE(exits(act("rollback", {"two words"}), 0));
  for (const std::string& name : Words{"a/b", "..", ".", "a\tb", "", std::string(256, 'n')}) {
    EXPECT_TRUE(exits(act("create", {name}), 2)) << name;
  }
  EXPECT_TRUE(exits(act("create", {"list"}), 2, "already"));
  EXPECT_TRUE(exits(act("delete", {"list", "no"}), 2, "no snapshot named 'no'"));
  EXPECT_TRUE(exits(act("rollback", {"no"}), 2));
  EXPECT_TRUE(exits(act("creat", {"x"}), 2, "create"));
  EXPECT_TRUE(exits(regenfs({"snapshot"}), 2));
  EXPECT_TRUE(exits(act("delete", {"[a,b]", "list"}), 0, "2 snapshots"));
  hide(2);
  hide(3);
  EXPECT_THAT(listed(), ElementsAre("two words", StartsWith("before-rollback-")));
  EXPECT_TRUE(exits(act("create", {"more"}), 3));
}

TEST_F(SnapshotCommands, NothingInsideChangesAndPermissionsAreThoseOfTheTime) {
  init(4);
  const bool root = geteuid() == 0;
  mount(root ? Words{"-o", "allow_other"} : Words{});
  write_file(live("d/open"), "open");
  write_file(live("d/secret"), "secret");
  fs::permissions(live("d/secret"), fs::perms::owner_all);
  take("one");
  fs::permissions(live("d/open"), fs::perms::owner_all);
  fs::permissions(live("d/secret"), fs::perms::all);
  const std::string file = past("one/d/open");
  const std::string other = past("one/d/other");
  EXPECT_EQ(errno_after(open(file.c_str(), O_WRONLY | O_CLOEXEC)), EROFS);
  EXPECT_EQ(errno_after(open(other.c_str(), O_CREAT | O_CLOEXEC, 0600)), EROFS);
  EXPECT_EQ(errno_after(truncate(file.c_str(), 0)), EROFS);
  EXPECT_EQ(errno_after(chmod(file.c_str(), 0)), EROFS);
  EXPECT_EQ(errno_after(utimensat(AT_FDCWD, file.c_str(), nullptr, 0)), EROFS);
  EXPECT_EQ(errno_after(setxattr(file.c_str(), "user.a", "", 0, 0)), EROFS);
  EXPECT_EQ(errno_after(unlink(file.c_str())), EROFS);
  EXPECT_EQ(errno_after(rename(file.c_str(), live("moved").c_str())), EROFS);
  EXPECT_EQ(errno_after(link(file.c_str(), live("linked").c_str())), EROFS);
  EXPECT_EQ(errno_after(mkdir(past("new").c_str(), 0700)), EROFS);
  EXPECT_EQ(errno_after(rmdir(past("one").c_str())), EROFS);
  EXPECT_EQ(errno_after(rmdir(live(".regenfs").c_str())), EROFS);
  EXPECT_EQ(errno_after(rename(live(".regenfs").c_str(), live("moved").c_str())), EROFS);
  if (root) {
    fs::permissions(folder(), fs::perms::others_exec, fs::perm_options::add);
    EXPECT_TRUE(exits(run({"cat", file}, {.user = 65534}), 0, "open"));
    EXPECT_TRUE(exits(run({"cat", past("one/d/secret")}, {.user = 65534}), 1));
  }
  unmount();
}

TEST_F(SnapshotCommands, AnOpenLogGoesOnAtItsNewEnd) {
  const std::string longer(10'000, 'A');
  init(3);
  mount();
  write_file(live("cut"), longer);
  write_file(live("grown"), "start");
  take("one");
  {
    const OwnedDescriptor cut(open(live("cut").c_str(), O_WRONLY | O_APPEND | O_TRUNC | O_CLOEXEC));
    const OwnedDescriptor grown(open(live("grown").c_str(), O_WRONLY | O_APPEND | O_CLOEXEC));
    const auto append = [](const OwnedDescriptor& file, const std::string& bytes) {
      EXPECT_EQ(write(file.get(), bytes.data(), bytes.size()), std::ssize(bytes));
    };
    append(cut, "short");
    append(grown, longer);
    ASSERT_TRUE(exits(act("rollback", {"one"}), 0));
    append(cut, "end");
    for (const std::string& bytes : {std::string("one"), longer, std::string("end")})
      append(grown, bytes);
  }
  for (int look = 0; look < 2; ++look) {
    EXPECT_TRUE(read_file(live("cut")) == longer + "end");
    EXPECT_TRUE(read_file(live("grown")) == "startone" + longer + "end");
    unmount();
    if (look == 0) mount();
  }
}

TEST_F(SnapshotCommands, OpenAndMappedFilesNeverGiveStaleBytes) {
  constexpr std::size_t kBytes = 64 * kKiB;
  const std::string old_bytes = random_bytes(kBytes, 1);
  init(4);
  mount();
  write_file(live("mapped"), std::string(kBytes, '-'));
  write_file(live("shrinks"), old_bytes);
  {
    const OwnedDescriptor file(open(live("mapped").c_str(), O_RDWR | O_CLOEXEC));
    void* const place = mmap(nullptr, kBytes, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
    ASSERT_NE(place, MAP_FAILED);
    const std::string_view mapped(static_cast<char*>(place), kBytes);
    std::memcpy(place, old_bytes.data(), kBytes);
    take("one");
    const fs::file_time_type time = fs::last_write_time(live("mapped"));
    std::memset(place, 'n', kBytes);
    fs::last_write_time(live("mapped"), time);
    write_file(live("shrinks"), "short");
    write_file(live("newer"), "newer");
    const OwnedDescriptor shrunk(open(live("shrinks").c_str(), O_RDONLY | O_CLOEXEC));
    const OwnedDescriptor newer(open(live("newer").c_str(), O_RDONLY | O_CLOEXEC));
    const OwnedDescriptor kept(open(past("one/shrinks").c_str(), O_RDONLY | O_CLOEXEC));
    const auto read_all = [&](const OwnedDescriptor& from) {
      std::string bytes(2 * kBytes, 0);
      const ssize_t count = pread(from.get(), bytes.data(), bytes.size(), 0);
      return count < 0 ? "errno " + std::to_string(errno) : bytes.substr(0, count);
    };
    EXPECT_EQ(read_all(shrunk), "short");

    EXPECT_TRUE(exits(act("rollback", {"one"}), 0));
    EXPECT_TRUE(mapped == old_bytes);
    EXPECT_TRUE(read_all(file) == old_bytes);
    EXPECT_TRUE(read_all(shrunk) == old_bytes);
    EXPECT_EQ(read_all(newer), "newer");
    EXPECT_EQ(read_file(past(listed().at(1) + "/mapped")), std::string(kBytes, 'n'));
    EXPECT_TRUE(exits(act("delete", {"one"}), 0));
    take("one");
    EXPECT_EQ(read_all(kept), "errno " + std::to_string(ESTALE));
    munmap(place, kBytes);
  }
  unmount();
}

// The writer counts in the first file and then in the second, so at any instant the second is at
// most one behind.
TEST_F(SnapshotCommands, HoldOneInstantWhileAWriterRuns) {
  init(4);
  mount();
  const std::array<std::string, 2> names = {"first", "second"};
  for (const std::string& name : names) write_file(live(name), "1000000000");
  std::atomic<bool> done = false;
  std::thread writer([&] {
    for (long count = 1'000'000'001; !done; ++count) {
      for (const std::string& name : names) {
        const OwnedDescriptor file(open(live(name).c_str(), O_WRONLY | O_CLOEXEC));
        ASSERT_EQ(pwrite(file.get(), std::to_string(count).data(), 10, 0), 10) << errno;
      }
    }
  });
  for (const std::string name : {"a", "b", "c", "d"}) {
    take(name);
    const long lead =
        std::stol(read_file(past(name + "/first"))) - std::stol(read_file(past(name + "/second")));
    EXPECT_THAT(lead, testing::AnyOf(0, 1));
  }
  EXPECT_TRUE(exits(act("rollback", {"a"}), 0));
  done = true;
  writer.join();
  EXPECT_TRUE(exits(command("check"), 0));
  unmount();
}

TEST_F(SnapshotCommands, AMountFollowsTheSchedule) {
  init(4);
  const std::string plain = read_file(config());
  for (const char* wrong : {"snapshots: 24\n", "snapshots: {hourly: -1}\n",
                            "snapshots: {dayly: 1}\n", "snapshots:\nhourly: 3\n"}) {
    write_file(config(), plain + wrong);
    EXPECT_TRUE(exits(command("status"), 2)) << wrong;
  }
  write_file(config(), plain + "Snapshots:\n  Yearly: \"2\"\n");
  mount();
  EXPECT_TRUE(eventually([&] { return !listed().empty(); }));
  EXPECT_THAT(listed(), ElementsAre(StartsWith("auto-2")));
  EXPECT_THAT(listed("scheduled"), ElementsAre("true"));
  unmount();
}

TEST_F(SnapshotCommands, ScrubAndSalvageNameDamagedFilesInSnapshots) {
  init(6, {"--code", "reed-solomon:k=4"});
  mount();
  write_file(live("d/large"), random_bytes(4 * kMiB, 1));
  take("one");
  fs::rename(live("d"), live("e"));
  take("two");
  write_file(live("e/large"), "whole");
  take("three");
  unmount();
  for (const int number : {1, 2, 3}) corrupt(number, 8 * kKiB);
  for (const char* job : {"scrub", "salvage"}) {
    const std::string out = command(job).out;
    EXPECT_THAT(out, HasSubstr("/.regenfs/snapshots/one/d/large"));
    EXPECT_THAT(out, HasSubstr("/.regenfs/snapshots/two/e/large"));
    EXPECT_THAT(out, testing::Not(testing::AnyOf(HasSubstr("three"), HasSubstr(" /e/large"))));
  }
  EXPECT_TRUE(exits(command("scrub"), 0));
  EXPECT_TRUE(exits(command("check"), 0));
  mount();
  EXPECT_THROW(read_file(past("one/d/large")), std::system_error);
  EXPECT_EQ(read_file(past("three/e/large")), "whole");
  EXPECT_FALSE(fs::exists(past("three/lost+found")));
  unmount();
}

TEST_F(SnapshotsOnSmallDisks, StatusSaysWhatFillsTheVolumeAndDeletingLeadsOut) {
  make_disks(std::vector<int>(4, 16));
  init(4);
  mount();
  int taken = 0;
  EXPECT_THROW(
      for (; taken < 20; fs::remove(live("file"))) {
        write_file(live("file"), random_bytes(6 * kMiB, 1), Durable::kYes);
        take("s" + std::to_string(++taken));
      },
      std::system_error);
  const Outcome full = command("status");
  EXPECT_TRUE(exits(full, 1, "Snapshots hold"));
  EXPECT_THAT(full.out, HasSubstr("s1` frees 6.00 MiB"));
  unmount();
  EXPECT_TRUE(exits(act("delete", {"s1"}), 0));
  mount();
  write_file(live("more"), random_bytes(4 * kMiB, 2), Durable::kYes);
  EXPECT_TRUE(read_file(past("s2/file")) == random_bytes(6 * kMiB, 1));
  unmount();
}

}  // namespace
}  // namespace regenfs::test
