#include <sys/mount.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "tests/mount/pool.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

class Reshape : public DirectoryPool {
 protected:
  // Rewrites files and reads others back for as long as the reshape runs.
  void reshape_under_load(const Words& flags) {
    const std::unique_ptr<Process> reshaping = start("reshape", flags);
    constexpr int kFiles = 8;
    const auto path = [&](int version) { return mount_point() / std::to_string(version % kFiles); };
    do {
      ++version_;
      write_file(path(version_), random_bytes(30 * kKiB, version_), Durable::kYes);
      const int oldest = std::max(1, version_ - kFiles + 1);
      ASSERT_EQ(read_file(path(oldest)), random_bytes(30 * kKiB, oldest));
    } while (reshaping->running());
    ASSERT_TRUE(exits(reshaping->wait(), 0));
  }

  void expect_config_lists(const std::vector<int>& numbers) const {
    const std::string text = read_file(config());
    for (int number = 1; number <= 9; ++number) {
      EXPECT_EQ(text.find(member(number).filename()) != std::string::npos,
                std::ranges::count(numbers, number) > 0)
          << number << " in\n"
          << text;
    }
  }

  // Leaves a reshape under way, as a crash would.
  void kill_midway(Words flags) const {
    flags.insert(flags.end(), {"--limit-rate", "1K"});
    const std::unique_ptr<Process> slow = start("reshape", flags);
    await_progress_of("reshape");
    slow->signal(SIGKILL);
    slow->wait();
  }

  const Words replace_second_ = {"--add", "disk5", "--add", "disk6", "--remove", "2"};

 private:
  int version_ = 0;
};

TEST_F(Reshape, GoesThroughFourCodesUnderLoad) {
  make_filled(6, {"--code", "reed-solomon:k=4"}, kMiB);
  add_to_config("# bought in March\n");
  struct Step {
    Words flags;
    std::string code;
    int k;
    std::vector<int> members;
  };
  for (const Step& step : std::vector<Step>{
           {{"--add", "disk7", "--code", "layered:k=5,r=3"},
            "layered:n=7,k=5,d=6,r=3",
            5,
            one_to(7)},
           {{"--add", "disk8", "--add", "disk9"}, "layered:n=9,k=7,d=8,r=3", 7, one_to(9)},
           {{"--remove", "1", "--remove", "disk5", "--remove", "9", "--code", "clay:k=4"},
            "clay:n=6,k=4,d=5",
            4,
            {2, 3, 4, 6, 7, 8}}}) {
    SCOPED_TRACE(step.code);
    mount();
    ASSERT_NO_FATAL_FAILURE(reshape_under_load(step.flags));
    EXPECT_TRUE(exits(command("status"), 0, "Nothing needs to be done"));
    const Snapshot written = snapshot(mount_point());
    unmount();
    EXPECT_EQ(status().text("/code"), step.code);
    expect_config_lists(step.members);
    expect_readable_from_every(step.k, step.members, written);
  }
  EXPECT_NE(read_file(config()).find("# bought in March\n"), std::string::npos);
}

TEST_F(Reshape, ADryRunOrABadRequestChangesNothing) {
  make_filled(4, {"--code", "reed-solomon:k=3"});
  write_file(folder() / "in use" / "file", "text");
  const Snapshot before = snapshot(folder());
  const Outcome plan = command("reshape", {"--add", "disk5", "--code", "clay:k=3", "--dry-run"});
  for (const char* words :
       {"reed-solomon:n=4,k=3", "clay:n=5,k=3,d=4", "Capacity", "Data to move"}) {
    EXPECT_TRUE(exits(plan, 0, words));
  }
  EXPECT_TRUE(exits(command("reshape"), 2, "--add"));
  EXPECT_TRUE(exits(command("reshape", {"--add", "disk1"}), 2, "already member 1"));
  EXPECT_TRUE(exits(command("reshape", {"--add", "in use"}), 2, "in use"));
  EXPECT_TRUE(exits(command("reshape", {"--add", "disk5", "--add", "disk5"}), 2, "disk5"));
  EXPECT_TRUE(exits(command("reshape", {"--remove", "7"}), 2, "not a member"));
  EXPECT_TRUE(exits(command("reshape", {"--code", "clay:n=6,k=4"}), 2, "6 members"));
  EXPECT_TRUE(exits(command("reshape", {"--tolerate", "4"}), 2));
  EXPECT_EQ(snapshot(folder()), before);
}

TEST_F(Reshape, ResumesAfterAKillAndIsRepairedInTheMiddle) {
  const Snapshot written = make_filled(4, {}, 12 * kMiB);
  kill_midway(replace_second_);
  EXPECT_TRUE(exits(command("status"), 0, "Finish the reshape"));
  EXPECT_GT(status().number("/reshape/remaining_bytes"), 0);
  EXPECT_TRUE(exits(command("reshape", {"--add", "disk7"}), 2, "under way"));
  mount();
  write_file(mount_point() / "new", random_bytes(kMiB, 5), Durable::kYes);
  fs::remove_all(member(3));
  EXPECT_EQ(repair().at(0).column("/codes", "code").size(), 2);
  EXPECT_TRUE(exits(command("scrub"), 0));
  fs::remove(mount_point() / "new");
  unmount();

  EXPECT_TRUE(exits(command("reshape", replace_second_), 0, "Resuming"));
  expect_config_lists({1, 3, 4, 5, 6});
  fs::remove_all(member(2));
  expect_readable_from_every(4, {1, 3, 4, 5, 6}, written);
}

TEST_F(Reshape, LetsARepairAndAScrubRunBesideItMountedOrNot) {
  const Snapshot written = make_filled(5, {}, 12 * kMiB);
  for (const int lost : {1, 6}) {
    if (lost == 6) mount();
    const std::unique_ptr<Process> slow =
        start("reshape", {"--add", "disk6", "--limit-rate", "1K"});
    await_progress_of("reshape");
    fs::remove_all(member(lost));
    EXPECT_EQ(repair().at(0).number("/member"), lost);
    EXPECT_TRUE(exits(command("scrub"), 0));
    EXPECT_TRUE(exits(command("gc"), 3, "one at a time"));
    slow->signal(SIGINT);
    EXPECT_TRUE(exits(slow->wait(), 3, "interrupted"));
  }
  EXPECT_TRUE(exits(command("reshape"), 0));
  unmount();
  EXPECT_EQ(contents_without({2, 3}), written);
}

// Each config is as a crash between two steps would leave it.
TEST_F(Reshape, TheSameCommandFinishesWhateverTheConfigHasMissed) {
  const Snapshot written = make_filled(4, {"--code", "reed-solomon:k=3"}, 12 * kMiB);
  const auto list_all_with = [&](const std::string& code) {
    list_in_config({member(1), member(2), member(3), member(4), member(5), member(6)});
    add_to_config("code: " + code + "\n");
  };
  list_all_with("reed-solomon:n=4,k=3");
  EXPECT_EQ(contents(), written);
  kill_midway(replace_second_);

  list_all_with("reed-solomon:n=4,k=3");
  EXPECT_EQ(contents(), written);
  EXPECT_TRUE(exits(command("reshape", replace_second_), 0, "Resuming"));

  list_all_with(status().text("/code"));
  EXPECT_TRUE(exits(command("status"), 0, "Finish the reshape"));
  EXPECT_EQ(contents(), written);
  EXPECT_TRUE(exits(command("reshape", replace_second_), 0, "no longer a member"));
  expect_config_lists({1, 3, 4, 5, 6});
  EXPECT_TRUE(exits(command("reshape", replace_second_), 0, "Nothing to move"));
}

TEST_F(Reshape, AConfigThatCannotLoseAMemberIsRefusedAtFirstAndIsAFailureLater) {
  const Snapshot written = make_filled(4, {}, 12 * kMiB);
  const std::string plain = "members: [disk1, disk2, disk3, disk4]\n";
  const std::string tied = "members: [disk1, &x disk2, disk3, disk4]\nremote_path: *x\n";
  write_file(config(), tied);
  const Snapshot before = snapshot(folder());
  EXPECT_TRUE(exits(command("reshape", {"--remove", "2"}), 2, "aliases"));
  EXPECT_EQ(snapshot(folder()), before);

  write_file(config(), plain);
  kill_midway({"--remove", "2"});
  write_file(config(), tied);
  EXPECT_TRUE(exits(command("reshape"), 3, "aliases"));
  write_file(config(), plain);
  EXPECT_TRUE(exits(command("reshape"), 0, "no longer a member"));
  expect_config_lists({1, 3, 4});
  EXPECT_EQ(contents(), written);
}

TEST_F(Reshape, AMistypedMemberIsRefusedByAMountThatHasRemovedAnother) {
  make_filled(4);
  mount();
  ASSERT_TRUE(exits(command("reshape", {"--remove", "2"}), 0));
  for (const char* name : {"dsik3", "33"}) {
    EXPECT_TRUE(exits(command("reshape", {"--remove", name}), 2, "not a member"));
  }
  EXPECT_TRUE(exits(command("reshape", {"--remove", "2"}), 0, "Nothing to move"));
  unmount();
}

TEST_F(Reshape, RemovesADeadMemberOfAnEncryptedVolume) {
  write_file(folder() / "key", "a key");
  init(5, {"--key-file", "key"});
  add_to_config("key_file: key\n");
  mount();
  fill();
  const Snapshot written = snapshot(mount_point());
  unmount();
  fs::remove_all(member(5));
  EXPECT_TRUE(exits(command("reshape", {"--remove", "5"}), 0));
  EXPECT_TRUE(exits(command("status"), 0, "2 members can be lost"));
  EXPECT_EQ(contents_without({1, 2}), written);
}

TEST_F(Reshape, KeepsAMemberThatHasTakenTheDeadOnesPath) {
  const Snapshot written = make_filled(5);
  fs::remove_all(member(4));
  fs::rename(member(5), member(4));
  list_in_config({member(1), member(2), member(3), member(4)});
  const Outcome outcome = command("reshape", {"--remove", "4"});
  EXPECT_TRUE(exits(outcome, 0));
  EXPECT_EQ(outcome.out.find("taken away"), std::string::npos) << outcome.out;
  expect_config_lists({1, 2, 3, 4});
  EXPECT_EQ(contents_without({1, 2}), written);
}

TEST_F(Reshape, WarnsOfADeadMemberThatStays) {
  make_filled(7, {"--code", "reed-solomon:k=5"});
  fs::remove_all(member(3));
  EXPECT_TRUE(
      exits(command("reshape", {"--remove", "4", "--dry-run"}), 0, "stays, and is missing"));
}

TEST_F(Reshape, AddsAndRemovesARemoteMember) {
  // Stands in for ssh: drops the host, and runs the rest here.
  write_file(folder() / "rsh", R"(shift; exec sh -c "$*")");
  const std::string rsh = "sh " + (folder() / "rsh").string();
  make_filled(3);
  const std::string remote = "ssh://localhost" + member(4).string();
  mount();
  reshape_under_load({"--add", remote, "--rsh", rsh, "--remote-path", program()});
  add_to_config("rsh: " + rsh + "\nremote_path: " + program().string() + "\n");
  const Snapshot written = snapshot(mount_point());
  unmount();
  EXPECT_EQ(contents_without({1}), written);
  EXPECT_TRUE(exits(command("reshape", {"--remove", remote}), 0));
  expect_config_lists({1, 2, 3});
  EXPECT_EQ(contents_without({3}), written);
}

TEST_F(Reshape, WorksOnANearlyFullVolumeAndRefusesWhatWouldNotFit) {
  if (geteuid() != 0) GTEST_SKIP() << "small filesystems need root";
  for (const int number : one_to(5)) {
    fs::create_directory(member(number));
    ASSERT_EQ(::mount("none", member(number).c_str(), "tmpfs", 0, "size=48m"), 0);
  }
  init(4, {"--code", "reed-solomon:k=3"});
  mount();
  struct statvfs space {};
  ASSERT_EQ(statvfs(mount_point().c_str(), &space), 0);
  fill(space.f_blocks * space.f_frsize * 85 / 100);
  const Snapshot written = snapshot(mount_point());
  EXPECT_TRUE(exits(command("reshape", {"--code", "reed-solomon:k=2"}), 2, "would not fit"));
  EXPECT_TRUE(exits(command("reshape", {"--add", "disk5", "--code", "reed-solomon:k=3"}), 0));
  unmount();
  EXPECT_EQ(contents(), written);
  EXPECT_TRUE(exits(command("scrub"), 0));
  for (const int number : one_to(5)) EXPECT_EQ(umount(member(number).c_str()), 0);
}

}  // namespace
}  // namespace regenfs::test
