// How a mount starts and ends, at a prompt and at boot.
#include <fcntl.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdlib>
#include <random>
#include <thread>

#include "fs/member/descriptor.h"
#include "tests/mount/pool.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using member::Descriptor;

class Daemon : public DirectoryPool {
 protected:
  // Runs mount.fuse3 as mount(8) does for a line of type fuse.regenfs.
  std::unique_ptr<Process> start_mount_helper(const std::string& options) const {
    return std::make_unique<Process>(
        Words{"/sbin/mount.fuse3", config(), mount_point(), "-o", options, "-t", "fuse.regenfs"},
        RunOptions{.environment = {"PATH=" + program().parent_path().string()},
                   .empty_environment = true});
  }
};

TEST_F(Daemon, RefusesBadMountPointsAndOptionsWithoutTouchingTheMembers) {
  make_filled(3);
  fs::create_directory(member(1) / "inside");
  const Snapshot before = snapshot(folder());
  EXPECT_TRUE(exits(command("mount", {"nowhere"}), 2, "nowhere"));
  EXPECT_TRUE(exits(command("mount", {config()}), 2, "directory"));
  EXPECT_TRUE(exits(command("mount", {folder()}), 2, "overlap"));
  EXPECT_TRUE(exits(command("mount", {member(1) / "inside"}), 2, "overlap"));
  EXPECT_TRUE(exits(command("mount", {"mnt", "-o", "ro,sparkle"}), 2, "sparkle"));
  EXPECT_TRUE(exits(command("mount", {"mnt", "-o", "member_wait=soon"}), 2, "soon"));
  EXPECT_TRUE(exits(regenfs({"unmount", "mnt"}), 2, "no regenfs volume"));
  EXPECT_EQ(snapshot(folder()), before);
}

TEST_F(Daemon, SaysSoIfThereIsNoFuseDevice) {
  if (geteuid() != 0) GTEST_SKIP() << "hiding the device needs root";
  init(3);
  EXPECT_TRUE(exits(run({"unshare", "--mount", "--propagation", "slave", "sh", "-c",
                         R"(mount -t tmpfs none /dev && exec "$0" mount "$1" "$2")", program(),
                         config(), mount_point()}),
                    3, "/dev/fuse"));
}

TEST_F(Daemon, RefusesASecondMountEvenThroughACopyOfTheConfig) {
  init(3);
  mount();
  fs::create_directory(folder() / "other");
  fs::copy_file(config(), folder() / "copy.yaml");
  EXPECT_TRUE(exits(command("mount", {"other"}), 3, "mounted at " + mount_point().string()));
  EXPECT_TRUE(exits(regenfs({"mount", "copy.yaml", "other", "-o", "ro"}), 3, "mounted at"));
  unmount();
}

TEST_F(Daemon, AReadOnlyMountChangesNothing) {
  const Snapshot written = make_filled(4);
  fs::remove_all(member(4));
  const Snapshot before = snapshot(folder());
  mount({"-o", "ro"});
  EXPECT_EQ(snapshot(mount_point()), written);
  EXPECT_THROW(write_file(mount_point() / "new", "text"), std::system_error);
  EXPECT_EQ(status().text("/writable"), "false");
  EXPECT_TRUE(exits(command("repair"), 3, "read-only"));
  EXPECT_TRUE(exits(command("scrub", {"--dry-run"}), 1));
  unmount();
  EXPECT_EQ(snapshot(folder()), before);
}

TEST_F(Daemon, ABusyMountStaysMounted) {
  init(3);
  mount();
  {
    const Descriptor in_use(open(mount_point().c_str(), O_RDONLY | O_CLOEXEC));
    const Outcome refused = regenfs({"unmount", "mnt/"});
    EXPECT_TRUE(exits(refused, 3, "busy"));
  }
  write_file(mount_point() / "file", "still here");
  fs::create_directory_symlink("mnt", folder() / "link");
  EXPECT_TRUE(exits(regenfs({"unmount", "link"}), 0));
}

TEST_F(Daemon, UnmountReportsALastCommitThatFailed) {
  const Snapshot written = make_filled(3);
  mount();
  const auto file = std::make_unique<Descriptor>(
      open((mount_point() / "late").c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0644));
  ASSERT_EQ(fsync(file->get()), 0);
  hide(1);
  hide(2);
  ASSERT_EQ(write(file->get(), "lost", 4), 4);
  *file = Descriptor();
  EXPECT_TRUE(exits(regenfs({"unmount", "mnt"}), 3, "last commit failed"));
  EXPECT_FALSE(mounted());
  restore(1);
  restore(2);
  EXPECT_EQ(contents().at("large"), written.at("large"));
}

TEST_F(Daemon, LosesNoClosedFileWhenRemountedAtOnce) {
  init(3);
  for (int round = 0; round < 25; ++round) {
    mount();
    if (round > 0) {
      ASSERT_EQ(read_file(mount_point() / std::to_string(round - 1)),
                random_bytes(50'000, round - 1));
    }
    write_file(mount_point() / std::to_string(round), random_bytes(50'000, round));
    ASSERT_TRUE(exits(run({"fusermount3", "-u", mount_point()}), 0));
    if (round % 5 == 0) {
      ASSERT_EQ(status().text("/mounted"), "false");
    }
  }
  EXPECT_EQ(contents().size(), 25);
}

// Writes numbered files until the mount fails, and counts those that it saw through.
class Writer {
 public:
  Writer(const fs::path& folder, int first, Durable durable)
      : done_(first), thread_([this, folder, durable](const std::stop_token& stop) {
          // Once the mount is gone, its path leads to the bare directory.
          const Descriptor root(open(folder.c_str(), O_PATH | O_CLOEXEC));
          const fs::path anchored = "/proc/self/fd/" + std::to_string(root.get());
          try {
            for (; !stop.stop_requested(); ++done_) {
              write_file(anchored / std::to_string(done_), contents(done_), durable);
            }
          } catch (const std::system_error&) {
          }
        }) {}

  static std::string contents(int number) {
    return random_bytes(1 + number * 7919 % 200'000, number);
  }
  int done() const { return done_; }
  int stop() {
    thread_.request_stop();
    thread_.join();
    return done_;
  }

 private:
  std::atomic<int> done_;
  std::jthread thread_;
};

TEST_F(Daemon, CommitsEveryClosedFileOnSigterm) {
  init(3);
  const std::unique_ptr<Process> daemon = mount_in_foreground();
  Writer writer(mount_point(), 0, Durable::kNo);
  ASSERT_TRUE(eventually([&] { return writer.done() > 30; }));
  // Later ones must not cut the last commit short.
  ASSERT_TRUE(eventually([&] {
    daemon->signal(SIGTERM);
    return !daemon->running();
  }));
  EXPECT_TRUE(exits(daemon->wait(), 0));
  const int closed = writer.stop();
  EXPECT_FALSE(mounted());
  mount();
  for (int number = 0; number < closed; ++number) {
    ASSERT_EQ(read_file(mount_point() / std::to_string(number)), Writer::contents(number))
        << number;
  }
  unmount();
}

// REGENFS_KILL_ROUNDS=200 makes it a long run, and REGENFS_KILL_SEED another one.
TEST_F(Daemon, LosesNothingFsyncedToKills) {
  const auto setting = [](const char* name, int otherwise) {
    const char* text = std::getenv(name);
    return text == nullptr ? otherwise : std::stoi(text);
  };
  const int rounds = setting("REGENFS_KILL_ROUNDS", 8);
  const int seed = setting("REGENFS_KILL_SEED", 1);
  std::mt19937 random(seed);
  init(7);
  int synced = 0;
  const auto verify = [&](int first) {
    for (int number = first; number < synced; ++number) {
      ASSERT_EQ(read_file(mount_point() / std::to_string(number)), Writer::contents(number))
          << number;
    }
  };
  for (int round = 0; round < rounds && !HasFailure(); ++round) {
    SCOPED_TRACE(::testing::Message() << "seed " << seed << ", round " << round);
    const int first = synced;
    const std::unique_ptr<Process> daemon = mount_in_foreground();
    fs::create_directories(mount_point() / "unsynced");
    Writer background(mount_point() / "unsynced", 0, Durable::kNo);
    Writer writer(mount_point(), first, Durable::kYes);
    const int goal = first + 1 + static_cast<int>(random() % 8);
    ASSERT_TRUE(eventually([&] { return writer.done() >= goal; })) << daemon->err();
    usleep(random() % 5000);
    daemon->signal(SIGKILL);
    daemon->wait();
    synced = writer.stop();
    background.stop();
    ASSERT_TRUE(exits(regenfs({"unmount", "mnt"}), 0, "had died"));

    const int lost = static_cast<int>(random() % 7);
    fs::remove_all(member(1 + lost));
    if (round % 2 == 1) fs::remove_all(member(1 + (lost + 1 + static_cast<int>(random() % 6)) % 7));
    mount({"-o", "ro"});
    verify(first);
    unmount();
    repair();
  }
  EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
  mount();
  verify(0);
  unmount();
}

TEST_F(Daemon, MountsFromFstabOnceALateMemberHasCome) {
  const Snapshot written = make_filled(4);
  hide(2);
  const std::unique_ptr<Process> helper = start_mount_helper("defaults,nofail,_netdev,relatime");
  ASSERT_TRUE(eventually([&] { return helper->err().find("waiting") != std::string::npos; }))
      << helper->err();
  EXPECT_FALSE(mounted());
  restore(2);
  ASSERT_TRUE(exits(helper->wait(), 0));
  EXPECT_EQ(snapshot(mount_point()), written);
  write_file(mount_point() / "new", "text", Durable::kYes);
  EXPECT_TRUE(exits(command("status"), 0, "healthy"));
  EXPECT_EQ(command("log", {"--json"}).out, "");
  unmount();
}

TEST_F(Daemon, MountsFromFstabWithoutAMemberThatNeverComes) {
  make_filled(4);
  fs::remove_all(member(2));
  ASSERT_TRUE(exits(start_mount_helper("rw,nofail,member_wait=300ms")->wait(), 0, "degraded"));
  write_file(mount_point() / "new", "text", Durable::kYes);
  unmount();
  EXPECT_FALSE(fs::exists(member(2)));
}

TEST_F(Daemon, RunsOnEventWithoutAShellWhenItDegradesAndHeals) {
  init(4);
  write_file(folder() / "hook", R"(echo "$REGENFS_EVENT $REGENFS_MEMBER $1" >> "$0.out")");
  add_to_config("on_event: [sh, " + (folder() / "hook").string() + ", '$(date); *']\n");
  const auto heard = [&](const std::string& line) {
    return eventually([&] {
      const fs::path out = folder() / "hook.out";
      return fs::exists(out) && read_file(out).find(line) != std::string::npos;
    });
  };
  mount();
  fill();
  fs::remove_all(member(3));
  write_file(mount_point() / "new", "text", Durable::kYes);
  EXPECT_TRUE(heard("degraded 3 $(date); *\n"));
  repair();
  EXPECT_TRUE(heard("healed"));
  unmount();
}

}  // namespace
}  // namespace regenfs::test
