// What status, its exit code, the metrics and on_event tell of a dead mount, a full volume and
// damage.
#include <gmock/gmock.h>
#include <sys/mount.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <sstream>
#include <system_error>
#include <thread>

#include "tests/mount/pool.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using testing::Contains;
using testing::HasSubstr;
using testing::Not;

class Alarms : public DirectoryPool {
 protected:
  void record_events() const {
    write_file(folder() / "hook", R"(echo "$REGENFS_EVENT" >> "$0.out")");
    add_to_config("on_event: [sh, " + (folder() / "hook").string() + "]\n");
  }

  // The events since the last call. A command runs its events before it ends, and so does a daemon.
  Words take_events() const {
    const fs::path out = folder() / "hook.out";
    if (!fs::exists(out)) return {};
    std::istringstream lines(read_file(out));
    fs::remove(out);
    Words events;
    for (std::string line; std::getline(lines, line);) events.push_back(line);
    return events;
  }

  // The value of a sample, such as metric("state", "healthy").
  std::string metric(const std::string& name, const std::string& state = "") const {
    const std::string text = command("status", {"--prometheus"}).out;
    const std::string series = "\nregenfs_" + name + "{config=\"" + config().string() + '"' +
                               (state.empty() ? "" : ",state=\"" + state + '"') + "} ";
    const std::size_t at = text.find(series);
    if (at == std::string::npos) return "absent";
    return text.substr(at + series.size(), text.find('\n', at + 1) - at - series.size());
  }

  std::string advice(const std::string& name) const {
    return "`regenfs " + name + " " + config().string();
  }

  void kill_a_daemon() const {
    const std::unique_ptr<Process> daemon = mount_in_foreground();
    write_file(mount_point() / "kept", "text", Durable::kYes);
    daemon->signal(SIGKILL);
    daemon->wait();
  }

  // Overwrites each copy of `text` in the members' shards, and so loses the blocks that hold it.
  void spoil_blocks_with(const std::string& text, int members) const {
    int found = 0;
    for (const int number : one_to(members)) {
      for (const fs::directory_entry& shard : fs::directory_iterator(member(number) / "shards")) {
        std::string held = read_file(shard);
        for (std::size_t at = 0; (at = held.find(text, at)) != std::string::npos; ++found)
          held[at] ^= 1;
        write_file(shard, held);
      }
    }
    ASSERT_GE(found, members);
  }

  void expect_advice_to_salvage() const {
    const Outcome shown = command("status");
    EXPECT_TRUE(exits(shown, 3, "will not mount"));
    EXPECT_THAT(shown.out, HasSubstr(advice("salvage")));
    EXPECT_THAT(shown.out, Not(HasSubstr("Next: Bring back")));
    EXPECT_EQ(status().text("/mountable"), "false");
    EXPECT_EQ(status().text("/writable"), "false");
    EXPECT_EQ(metric("unmountable"), "1");
    EXPECT_EQ(metric("damaged"), "1");

    record_events();
    fs::create_directories(mount_point());
    const Outcome refused = command("mount", {mount_point(), "-f"});
    EXPECT_TRUE(exits(refused, 3, advice("salvage")));
    EXPECT_THAT(refused.err, Not(HasSubstr("truncate")));
    EXPECT_THAT(take_events(), Contains("damaged"));
  }
};

TEST_F(Alarms, ASoundVolumeRaisesNone) {
  make_filled(3);
  record_events();
  const std::unique_ptr<Process> daemon = mount_in_foreground();
  for (const bool is_mounted : {true, false}) {
    EXPECT_TRUE(exits(command("status"), 0, "Nothing needs to be done"));
    const Fields shown = status();
    EXPECT_EQ(shown.text("/room/state"), "ok");
    EXPECT_EQ(shown.text("/room/estimated"), "false");
    EXPECT_EQ(shown.text("/mountable"), "true");
    EXPECT_EQ(shown.text("/damaged"), "false");
    EXPECT_TRUE(exits(command("scrub"), 0));
    if (is_mounted) unmount();
  }
  daemon->wait();
  EXPECT_EQ(take_events(), Words{});
}

TEST_F(Alarms, StatusSaysThatAMountIsDeadAndWhatToType) {
  init(3);
  kill_a_daemon();
  const Outcome shown = command("status");
  EXPECT_TRUE(exits(shown, 3, "the mount at " + mount_point().string() + " is dead"));
  EXPECT_THAT(shown.out, HasSubstr("`regenfs unmount " + mount_point().string() +
                                   "`, and then run " + advice("mount")));
  EXPECT_THAT(shown.out, Not(HasSubstr("healthy")));
  EXPECT_EQ(status().column("/dead_mounts"), Words{mount_point()});
  EXPECT_EQ(metric("dead_mounts"), "1");
  EXPECT_EQ(metric("state", "healthy"), "0");
  fs::create_symlink(config(), folder() / "link.yaml");
  EXPECT_TRUE(exits(regenfs({"status", "link.yaml"}), 3, "is dead"));

  ASSERT_TRUE(exits(regenfs({"init", "other.yaml", "a", "b", "c"}), 0));
  EXPECT_TRUE(exits(regenfs({"status", "other.yaml"}), 0));
  unmount();
  mount();
  EXPECT_TRUE(exits(command("status"), 0));
  unmount();
}

TEST_F(Alarms, AMountElsewhereDoesNotHideADeadOne) {
  init(3);
  kill_a_daemon();
  fs::create_directory(folder() / "second");
  ASSERT_TRUE(exits(command("mount", {"second"}), 0));
  EXPECT_TRUE(exits(command("status"), 1, "dead at " + mount_point().string()));
  unmount();
  EXPECT_TRUE(exits(command("status"), 0));
  EXPECT_TRUE(exits(regenfs({"unmount", "second"}), 0));
}

TEST_F(Alarms, RotThatAScrubLeavesIsAnEvent) {
  make_filled(4, {}, 2 * kMiB);
  record_events();
  corrupt(4);
  EXPECT_TRUE(exits(command("scrub", {"--dry-run"}), 1));
  const Words events = take_events();
  EXPECT_THAT(events, Contains("damaged"));
  EXPECT_THAT(events, Not(Contains("healed")));
}

TEST_F(Alarms, AKnownDamagedMemberIsToldOfUntilItIsMended) {
  make_filled(4);
  record_events();
  fs::resize_file(largest_shard(2), 4 * kKiB);
  EXPECT_TRUE(exits(command("status"), 1, advice("repair")));
  EXPECT_EQ(metric("damaged"), "1");
  const std::unique_ptr<Process> daemon = mount_in_foreground();
  EXPECT_EQ(status().text("/damaged"), "true");
  repair();
  EXPECT_TRUE(exits(command("status"), 0));
  EXPECT_EQ(metric("damaged"), "0");
  unmount();
  daemon->wait();
  EXPECT_THAT(take_events(), Contains("damaged"));
}

TEST_F(Alarms, DataThatARepairCannotRebuildIsAnEventAndStatusNamesTheWayOut) {
  make_filled(3, {"--code", "reed-solomon:k=2"}, 4 * kMiB);
  record_events();
  corrupt(1, 8 * kKiB);
  fs::remove_all(member(3));
  EXPECT_TRUE(exits(command("repair"), 3));
  EXPECT_THAT(take_events(), Contains("damaged"));
  EXPECT_TRUE(exits(command("status"), 3, advice("scrub")));
  EXPECT_EQ(status().text("/damaged"), "true");
  EXPECT_EQ(status().text("/mountable"), "true");
}

TEST_F(Alarms, ALostLastCommitIsDamageAndNotAbsentMembers) {
  make_filled(3);
  for (const int number : one_to(3)) {
    for (const fs::directory_entry& shard : fs::directory_iterator(member(number) / "shards")) {
      write_file(shard, std::string(shard.file_size(), 'x'));
    }
  }
  expect_advice_to_salvage();
}

TEST_F(Alarms, ATreeThatCannotBeOpenedIsFoundWithoutMounting) {
  // With k = 1 the first member holds the tree's pages as they are.
  init(2, {"--code", "reed-solomon:k=1"});
  mount();
  fill();
  unmount();
  fs::remove_all(member(2));
  spoil_blocks_with("CREATE TABLE inode", 1);
  const Outcome shown = command("status");
  EXPECT_TRUE(exits(shown, 3, "will not mount"));
  EXPECT_THAT(shown.out, HasSubstr("Next: Bring back"));
  EXPECT_THAT(shown.out, HasSubstr(advice("salvage")));
  EXPECT_EQ(metric("unmountable"), "1");

  record_events();
  EXPECT_TRUE(exits(command("mount", {mount_point(), "-f", "-o", "ro"}), 3, advice("salvage")));
  EXPECT_THAT(take_events(), Contains("damaged"));
}

TEST_F(Alarms, AbsentMembersAreNoDamage) {
  make_filled(3);
  record_events();
  hide(1);
  hide(2);
  EXPECT_TRUE(exits(command("status"), 3, "Next: Bring back"));
  EXPECT_EQ(metric("damaged"), "0");
  EXPECT_EQ(metric("unmountable"), "1");
  EXPECT_TRUE(exits(command("mount", {mount_point(), "-f"}), 3));
  EXPECT_EQ(take_events(), Words{});
}

// The parameter says whether the volume is encrypted.
class FullVolume : public Alarms, public ::testing::WithParamInterface<bool> {
 protected:
  void SetUp() override {
    if (geteuid() != 0) GTEST_SKIP() << "small filesystems need root";
    fs::create_directory(disk_);
    ASSERT_EQ(::mount("none", disk_.c_str(), "tmpfs", 0, "size=96m"), 0);
    Words arguments = {"disk/1", "disk/2", "disk/3"};
    write_file(folder() / "key", "a key");
    if (GetParam()) key_ = {"--key-file", "key"};
    arguments.insert(arguments.end(), key_.begin(), key_.end());
    ASSERT_TRUE(exits(command("init", arguments), 0));
    record_events();
  }

  void TearDown() override { umount(disk_.c_str()); }

  void fill_up() const {
    EXPECT_THROW(write_file(mount_point() / "rest", std::string(96 * kMiB, 'x')),
                 std::system_error);
  }

  void expect_full(bool estimated) const {
    const Outcome shown = command("status");
    EXPECT_TRUE(exits(shown, 1, estimated ? "but probably full" : "but full"));
    EXPECT_THAT(shown.out, HasSubstr("Next: Make room"));
    EXPECT_THAT(shown.out, Not(HasSubstr("Nothing needs to be done")));
    EXPECT_EQ(shown.out.find("without the key") != std::string::npos, estimated);
    EXPECT_TRUE(exits(command("status", {"--json"}), 1));
    EXPECT_EQ(status().text("/room/state"), "full");
    EXPECT_EQ(metric("room_state", "full"), "1");
    EXPECT_EQ(metric("room_estimated"), estimated ? "1" : "0");
  }

  fs::path disk_ = folder() / "disk";
  Words key_;
};

TEST_P(FullVolume, IsToldOfByStatusAndByOneEventEachTimeThatItFills) {
  std::unique_ptr<Process> daemon = mount_in_foreground(key_);
  write_file(mount_point() / "most",
             std::string(fs::space(mount_point()).available * 96 / 100, 'x'), Durable::kYes);
  EXPECT_TRUE(exits(command("status"), 1, "but nearly full"));
  fill_up();
  fill_up();
  expect_full(false);

  fs::remove(mount_point() / "most");
  EXPECT_TRUE(eventually([&] { return command("status").exit_code == 0; }));
  fill_up();
  unmount();
  EXPECT_THAT(daemon->wait().err, HasSubstr("the volume is full"));
  EXPECT_EQ(take_events(), (Words{"full", "full"}));
  expect_full(GetParam());

  daemon = mount_in_foreground(key_);
  fs::remove(mount_point() / "rest");
  unmount();
  daemon->wait();
  EXPECT_EQ(take_events(), Words{"full"});
  EXPECT_TRUE(exits(command("gc", key_), 0));
  EXPECT_TRUE(exits(command("status"), 0, "Nothing needs to be done"));
}

TEST_P(FullVolume, DoesNotSeemToShrinkWhileTheShardsOfDeletedFilesAreRemoved) {
  mount(key_);
  const std::uintmax_t size_bytes = fs::space(mount_point()).capacity;
  fill_up();
  fs::remove(mount_point() / "rest");
  std::atomic<bool> collected = false;
  std::uintmax_t least_bytes = size_bytes;
  std::thread watcher([&] {
    while (!collected) least_bytes = std::min(least_bytes, fs::space(mount_point()).capacity);
  });
  const Outcome outcome = command("gc");
  collected = true;
  watcher.join();
  EXPECT_TRUE(exits(outcome, 0));
  EXPECT_GT(least_bytes, size_bytes * 3 / 4);
  unmount();
}

TEST_P(FullVolume, IsToldOfWhenAnotherProgramFillsTheDisks) {
  EXPECT_THROW(write_file(disk_ / "hog", std::string(96 * kMiB, 'x')), std::system_error);
  expect_full(GetParam());
  fs::remove(disk_ / "hog");
  EXPECT_TRUE(exits(command("status"), 0));
}

INSTANTIATE_TEST_SUITE_P(While, FullVolume, ::testing::Bool(), [](const auto& encrypted) {
  return encrypted.param ? "Encrypted" : "Plain";
});

}  // namespace
}  // namespace regenfs::test
