// Repair, scrub, gc and status, mounted and not, and who may ask a daemon for them.
#include <sys/socket.h>
#include <unistd.h>

#include <csignal>

#include "fs/cli/control/control_socket.h"
#include "tests/mount/pool.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

constexpr uid_t kNobody = 65534;

// The parameter says whether the volume is mounted meanwhile.
class Jobs : public DirectoryPool, public ::testing::WithParamInterface<bool> {
 protected:
  void mount_if_asked() const {
    if (GetParam()) mount();
  }
  void unmount_if_asked() const {
    if (GetParam()) unmount();
  }
  // Starts a repair that would take minutes.
  std::unique_ptr<Process> start_slow_repair() const {
    fs::remove_all(member(2));
    std::unique_ptr<Process> slow = start("repair", {"--limit-rate", "10K", "--json"});
    await_progress_of("repair");
    return slow;
  }
  Words logged_results() const {
    Words results;
    for (const Fields& line : json_lines(command("log", {"--json"}).out)) {
      results.push_back(line.text("/result"));
    }
    return results;
  }
};

TEST_P(Jobs, StatusAnswersAndOtherJobsAreRefusedWhileOneRunsUntilCtrlC) {
  const Snapshot written = make_filled(4, {}, 4 * kMiB);
  mount_if_asked();
  const std::unique_ptr<Process> slow = start_slow_repair();
  EXPECT_EQ(status().text("/mounted"), GetParam() ? "true" : "false");
  EXPECT_EQ(member_states().at(1), "rebuilding");
  EXPECT_TRUE(exits(command("scrub"), 3, "one at a time"));
  slow->signal(SIGINT);
  EXPECT_TRUE(exits(slow->wait(), 3, R"("result":"interrupted")"));

  repair();
  EXPECT_EQ(logged_results(), (Words{"interrupted", "ok"}));
  unmount_if_asked();
  EXPECT_EQ(contents_without({1}), written);
}

TEST_P(Jobs, AKilledRepairIsLoggedAndResumed) {
  const Snapshot written = make_filled(4, {}, 4 * kMiB);
  mount_if_asked();
  const std::unique_ptr<Process> slow = start_slow_repair();
  slow->signal(SIGKILL);
  slow->wait();
  EXPECT_TRUE(eventually([&] { return !status().has("/jobs/0/command"); }));
  EXPECT_EQ(logged_results(), Words{"interrupted"});
  repair();
  EXPECT_EQ(json_lines(read_file(folder() / "pool.repair.jsonl")).size(), 2);
  EXPECT_EQ(logged_results(), (Words{"interrupted", "ok"}));
  unmount_if_asked();
  EXPECT_EQ(contents_without({4}), written);
}

TEST_P(Jobs, RepairMovesAMemberAndUpdatesTheConfig) {
  const Snapshot written = make_filled(4);
  add_to_config("# the basement\n");
  mount_if_asked();
  fs::remove_all(member(3));
  EXPECT_TRUE(exits(command("repair", {"--member", "9"}), 2, "not a member"));
  EXPECT_TRUE(exits(command("repair", {"--member", "3", "--to", "disk1"}), 2, "disk1"));
  EXPECT_EQ(repair({"--member", "3", "--to", "disk5"}).at(0).text("/path"), member(5));
  EXPECT_TRUE(exits(command("status"), 0, member(5)));
  unmount_if_asked();
  EXPECT_FALSE(fs::exists(member(3)));
  EXPECT_TRUE(read_file(config()).ends_with("# the basement\n"));
  EXPECT_EQ(contents_without({1}), written);
}

TEST_P(Jobs, RepairSaysToKeepTheOldDirectoryAfterAForcedMoveWithLostFrames) {
  make_filled(4, {"--code", "reed-solomon:k=3"}, 4 * kMiB);
  for (const int number : {1, 2}) corrupt(number, 8 * kKiB);
  mount_if_asked();
  const Outcome moved = command("repair", {"--member", "1", "--to", "disk5", "--force"});
  EXPECT_TRUE(exits(moved, 3, member(1).string() + ", but keep it"));
  EXPECT_FALSE(exits(moved, 3, "may be wiped"));
  unmount_if_asked();
}

TEST_P(Jobs, RepairKeepsAMemberInServiceUntilItHasBeenMoved) {
  const Snapshot written = make_filled(4, {}, 4 * kMiB);
  const std::string config_before = read_file(config());
  mount_if_asked();
  const std::unique_ptr<Process> slow =
      start("repair", {"--member", "1", "--to", "disk5", "--limit-rate", "10K"});
  await_progress_of("repair");
  EXPECT_EQ(status().text("/can_lose"), "1");
  EXPECT_EQ(status().text("/members/0/successor"), member(5));
  fs::remove_all(member(2));
  slow->signal(SIGKILL);
  slow->wait();
  ASSERT_TRUE(eventually([&] { return !status().has("/jobs/0/command"); }));
  EXPECT_EQ(read_file(config()), config_before);

  const Outcome moved = command("repair", {"--member", "1", "--to", "disk5"});
  EXPECT_TRUE(exits(moved, 0, "method: copy"));
  EXPECT_TRUE(exits(moved, 0, member(1).string() + "; it may be wiped"));
  fs::remove_all(member(1));
  EXPECT_TRUE(exits(command("repair"), 0));
  EXPECT_TRUE(exits(command("status"), 0, member(5)));
  unmount_if_asked();
  EXPECT_EQ(contents_without({3}), written);
}

TEST_P(Jobs, AnInterruptedScrubVouchesForNothing) {
  make_filled(4, {}, 4 * kMiB);
  fs::remove_all(member(2));
  mount_if_asked();
  const std::unique_ptr<Process> slow = start("scrub", {"--limit-rate", "10K"});
  await_progress_of("scrub");
  slow->signal(SIGINT);
  const Outcome stopped = slow->wait();
  EXPECT_TRUE(exits(stopped, 3, "interrupted"));
  EXPECT_EQ(stopped.out.find("all data can be read"), std::string::npos) << stopped;
  unmount_if_asked();
}

TEST_P(Jobs, ScrubFindsAndMendsAFlippedByte) {
  make_filled(4, {}, 2 * kMiB);
  const std::string intact = read_file(largest_shard(4));
  corrupt(4);
  mount_if_asked();
  const Outcome found = command("scrub", {"--dry-run", "--json"});
  EXPECT_TRUE(exits(found, 1));
  EXPECT_EQ(Fields(found.out).column("/members", "damaged"), (Words{"0", "0", "0", "1"}));
  EXPECT_NE(read_file(largest_shard(4)), intact);
  EXPECT_EQ(status().text("/last_scrub"), "null");
  unmount_if_asked();
  mount_if_asked();
  EXPECT_TRUE(exits(command("status"), 1, "damaged"));

  EXPECT_TRUE(exits(command("scrub"), 0, "mended 1"));
  EXPECT_EQ(read_file(largest_shard(4)), intact);
  EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
  EXPECT_NE(status().text("/last_scrub"), "null");
  unmount_if_asked();
}

TEST_P(Jobs, ScrubAndRepairListTheFilesBeyondHelp) {
  init(3, {"--code", "reed-solomon:k=2"});
  mount();
  write_file(mount_point() / "dear\n<one>", random_bytes(4 * kMiB, 1));
  unmount();
  mount();
  fill();
  unmount();
  corrupt(1, 8 * kKiB);
  corrupt(2, 8 * kKiB);
  mount_if_asked();
  const Outcome scrubbed = command("scrub", {"--json"});
  EXPECT_TRUE(exits(scrubbed, 3));
  EXPECT_EQ(Fields(scrubbed.out).column("/lost_paths"), Words{"/dear\n<one>"});
  fs::remove_all(member(3));
  EXPECT_TRUE(exits(command("repair"), 3, "  /dear\\x0a<one>\n"));
  EXPECT_TRUE(exits(command("status"), 3, "scrub"));

  if (!GetParam()) mount();
  fs::remove(mount_point() / "dear\n<one>");
  if (!GetParam()) unmount();
  EXPECT_TRUE(exits(command("scrub"), 0));
  EXPECT_TRUE(exits(command("status"), 0));
  unmount_if_asked();
}

TEST_P(Jobs, GcWinsBackOverwrittenData) {
  make_filled(3, {}, 16 * kMiB);
  mount();
  fs::resize_file(mount_point() / "large", kMiB);
  const Snapshot written = snapshot(mount_point());
  if (!GetParam()) unmount();
  EXPECT_TRUE(exits(command("gc"), 0));
  EXPECT_LT(status().number("/used_bytes"), 4 * kMiB);
  unmount_if_asked();
  EXPECT_EQ(contents(), written);
}

INSTANTIATE_TEST_SUITE_P(While, Jobs, ::testing::Bool(), [](const auto& mounted) {
  return mounted.param ? "Mounted" : "Unmounted";
});

using MountedJobs = Jobs;

TEST_F(MountedJobs, ARepairedMemberHasWhatWasWrittenMeanwhile) {
  init(9);
  mount();
  fill(16 * kMiB);
  fs::remove_all(member(4));
  write_file(mount_point() / "after the loss", "text", Durable::kYes);
  const std::unique_ptr<Process> repairing = start("repair", {"--limit-rate", "8M", "--json"});
  for (int file = 0; repairing->running(); ++file) {
    write_file(mount_point() / "meanwhile" / std::to_string(file % 50),
               random_bytes(8 * kKiB, file), Durable::kYes);
    usleep(20'000);
  }
  const Outcome repaired = repairing->wait();
  ASSERT_TRUE(exits(repaired, 0));
  const Fields line(repaired.out);
  EXPECT_LT(line.number("/transferred_bytes") / line.number("/seconds"), 1.1 * 8 * kMiB);
  EXPECT_TRUE(exits(command("status"), 0, "2 members can be lost"));
  const Snapshot written = snapshot(mount_point());
  unmount();
  EXPECT_EQ(contents_without({1, 9}), written);
}

TEST_F(MountedJobs, UnmountInterruptsAJob) {
  make_filled(4, {}, 4 * kMiB);
  mount();
  const std::unique_ptr<Process> slow = start_slow_repair();
  unmount();
  EXPECT_TRUE(exits(slow->wait(), 3, "interrupted"));
  EXPECT_EQ(logged_results(), Words{"interrupted"});
}

TEST_F(MountedJobs, AMountIsRefusedWhileAJobHasTheVolume) {
  make_filled(4, {}, 4 * kMiB);
  const std::unique_ptr<Process> slow = start_slow_repair();
  EXPECT_TRUE(exits(command("mount", {"mnt"}), 3, "regenfs repair"));
}

using Repair = DirectoryPool;

TEST_F(Repair, ThatLosesAHelperAndFinishesIsDoneAndNamesIt) {
  const Snapshot written = make_filled(5, {"--code", "reed-solomon:k=3"}, 4 * kMiB);
  const std::string all_local = read_file(config());
  // Stands in for ssh, on a link that breaks after 100 kB.
  write_file(folder() / "rsh",
             R"(shift; sh -c "$*" | { dd bs=1 count=100000 status=none; kill $$; })");
  list_in_config(
      {member(1), member(2), "ssh://localhost" + member(3).string(), member(4), member(5)});
  fs::remove_all(member(2));
  const Outcome repaired =
      command("repair",
              {"--json", "--rsh", "sh " + (folder() / "rsh").string(), "--remote-path", program()});
  EXPECT_TRUE(exits(repaired, 0, "still not healthy\n  member 3"));
  EXPECT_EQ(Fields(repaired.out).text("/result"), "ok");
  write_file(config(), all_local);
  EXPECT_EQ(contents_without({1, 3}), written);
}

class OtherUsers : public DirectoryPool {
 protected:
  void SetUp() override {
    if (geteuid() != 0) GTEST_SKIP() << "acting as another user needs root";
    fs::permissions(folder(), fs::perms::others_read | fs::perms::others_exec,
                    fs::perm_options::add);
  }
};

TEST_F(OtherUsers, CannotCommandTheDaemon) {
  init(3);
  fs::permissions(config(), fs::perms::others_read, fs::perm_options::add);
  fs::copy_file(program(), folder() / "regenfs");
  mount();
  fs::remove_all(member(3));
  for (const char* job : {"status", "repair"}) {
    EXPECT_TRUE(exits(run({folder() / "regenfs", job, config()}, {.user = kNobody}), 3, "as root"));
  }
  EXPECT_FALSE(fs::exists(member(3)));
  unmount();
}

TEST_F(OtherUsers, CannotPassForTheDaemonOrKeepItsNames) {
  init(3);
  // A listening socket has the credentials of whoever called listen(). These never answer.
  ASSERT_EQ(seteuid(kNobody), 0);
  std::vector<member::Descriptor> squatters;
  for (const int number : one_to(3)) {
    squatters.push_back(cli::listen_for(cli::member_subject(member(number))));
  }
  squatters.push_back(cli::listen_for(cli::mount_subject(mount_point())));
  ASSERT_EQ(seteuid(0), 0);

  EXPECT_EQ(status().text("/mounted"), "false");
  mount();
  EXPECT_EQ(status().text("/mounted"), "true");
  unmount();
  for (const member::Descriptor& squatter : squatters) {
    while (const member::Descriptor caller{accept(squatter.get(), nullptr, nullptr)}) {
      char byte = 0;
      EXPECT_EQ(read(caller.get(), &byte, 1), 0) << "a command told the squatter something";
    }
  }
}

}  // namespace
}  // namespace regenfs::test
