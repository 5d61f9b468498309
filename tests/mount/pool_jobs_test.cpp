// add, remove, balance, repair --spread and auto_repair, through the real program.
#include <gmock/gmock.h>

#include <algorithm>
#include <csignal>
#include <functional>

#include "tests/mount/small_disks.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;
using testing::Not;

// The parameter says whether the volume is mounted while the commands run.
class PoolJobs : public SmallDisks, public testing::WithParamInterface<bool> {
 protected:
  // Also leaves changes in the open segment, and adds them to `written`.
  void mount_if_wanted(Snapshot& written, const Words& flags = {}) {
    if (!GetParam()) return;
    daemon_ = mount_in_foreground(flags);
    write_file(mount_point() / "recent", random_bytes(100 * kKiB, ++mounts_), Durable::kYes);
    written = snapshot(mount_point());
  }

  void unmount_if_mounted() {
    if (!mounted()) return;
    unmount();
    daemon_->wait();
  }

  // Kills the process that does the work of this command.
  void kill_worker(Process& job) {
    (GetParam() ? *daemon_ : job).signal(SIGKILL);
    job.wait();
    unmount_if_mounted();
  }

  void kill_part_way(const std::string& name, Words flags) {
    flags.insert(flags.end(), {"--limit-rate", "500K"});
    const std::unique_ptr<Process> job = start(name, flags);
    ASSERT_TRUE(eventually([&] {
      const Words done = status().column("/jobs", "done_bytes");
      return !job->running() || (!done.empty() && std::stod(done.back()) > 200 * kKiB);
    }));
    EXPECT_TRUE(job->running()) << job->out() << job->err();
    kill_worker(*job);
  }

  std::unique_ptr<Process> daemon_;
  int mounts_ = 0;
};

INSTANTIATE_TEST_SUITE_P(, PoolJobs, testing::Bool(),
                         [](const auto& test) { return test.param ? "Mounted" : "Unmounted"; });

TEST_P(PoolJobs, AddMovesNothingAndBalanceEvensOut) {
  Snapshot written = make_pool(5, 2);
  add_to_config("# my note\n");
  mount_if_wanted(written);
  EXPECT_TRUE(exits(command("add", {member(6), member(7), "--domain", "new"}), 0, "member 7"));
  EXPECT_THAT(read_file(config()), HasSubstr("disk7, domain: new}\n"));
  EXPECT_THAT(read_file(config()), HasSubstr("# my note\n"));
  EXPECT_TRUE(exits(command("balance", {"--dry-run"}), 0, "Would move"));
  EXPECT_LT(stored_bytes().at(5) + stored_bytes().at(6), 64 * kKiB);

  EXPECT_TRUE(exits(command("balance"), 0, "Moved"));
  const auto [least, most] = std::ranges::minmax(stored_bytes());
  EXPECT_GT(least, 0.7 * most);
  EXPECT_TRUE(exits(command("balance"), 0, "Nothing to move"));
  EXPECT_TRUE(exits(command("status"), 0, "Nothing needs to be done"));
  unmount_if_mounted();
  expect_survives_pairs({1, 2, 6, 7}, written);
}

TEST_P(PoolJobs, ASpreadRestoresFullProtection) {
  Snapshot written = make_pool(7);
  mount_if_wanted(written);
  hide(3);
  EXPECT_TRUE(exits(command("status"), 1, "--spread"));
  EXPECT_EQ(status().number("/can_lose"), 1);
  EXPECT_EQ(status().text("/spread_fits"), "true");
  EXPECT_GT(status().number("/incomplete_segments"), 0);

  const std::vector<Fields> lines = repair({"--spread"});
  ASSERT_EQ(lines.size(), 1);
  EXPECT_EQ(lines[0].number("/member"), 3);
  double rebuilt_bytes = 0;
  for (const std::string& bytes : lines[0].column("/targets", "rebuilt_bytes")) {
    rebuilt_bytes += std::stod(bytes);
  }
  EXPECT_EQ(rebuilt_bytes, lines[0].number("/rebuilt_bytes"));
  EXPECT_GT(lines[0].column("/targets", "member").size(), 1);
  EXPECT_EQ(json_lines(command("log", {"--json"}).out).size(), 1);

  const Fields after = status();
  EXPECT_EQ(after.number("/can_lose"), 2);
  EXPECT_EQ(after.number("/incomplete_segments"), 0);
  EXPECT_EQ(after.text("/members/2/state"), "missing");
  EXPECT_EQ(after.text("/members/2/emptied"), "true");
  EXPECT_THAT(after.text("/next/0"), HasSubstr("regenfs remove"));
  EXPECT_FALSE(fs::exists(member(3)));
  EXPECT_TRUE(exits(command("repair", {"--spread"}), 0, "Nothing to repair"));
  unmount_if_mounted();
  expect_survives_pairs({1, 2, 4, 7}, written);
}

TEST_P(PoolJobs, PlainRepairRefillsADeletedDirectory) {
  Snapshot written = make_pool(6);
  mount_if_wanted(written);
  const double held_bytes = stored_bytes().at(1);
  fs::remove_all(fs::read_symlink(member(2)));
  fs::create_directory(fs::read_symlink(member(2)));
  EXPECT_EQ(repair().size(), 1);
  EXPECT_TRUE(exits(command("status"), 0, "healthy"));
  EXPECT_GT(stored_bytes().at(1), 0.8 * held_bytes);
  unmount_if_mounted();
  expect_survives_pairs({1, 3, 4}, written);
}

TEST_P(PoolJobs, RemoveDrainsALiveMemberAndRebuildsADeadOne) {
  Snapshot written = make_pool(7);
  mount_if_wanted(written);
  const std::string listed = read_file(config());
  EXPECT_TRUE(exits(command("remove", {"2", "--dry-run"}), 0, "Would move"));
  EXPECT_EQ(read_file(config()), listed);
  EXPECT_TRUE(exits(command("remove", {member(2)}), 0, "disk2 is no longer a member"));
  EXPECT_EQ(command("log", {"--json"}).out, "");
  hide(5);
  EXPECT_TRUE(exits(command("remove", {"5"}), 0, "disk5 is no longer a member"));
  EXPECT_EQ(json_lines(command("log", {"--json"}).out).at(0).number("/member"), 5);

  EXPECT_THAT(read_file(config()), Not(testing::ContainsRegex("disk[25]")));
  EXPECT_EQ(status().column("/members", "member"), (Words{"1", "3", "4", "6", "7"}));
  EXPECT_TRUE(exits(command("status"), 0, "Nothing needs to be done"));
  EXPECT_TRUE(exits(command("remove", {"5"}), 2, "not a member"));
  unmount_if_mounted();
  expect_survives_pairs({1, 3, 4, 7}, written);
}

TEST_P(PoolJobs, AReshapeChangesTheWidth) {
  Snapshot written = make_pool(7);
  mount_if_wanted(written);
  EXPECT_TRUE(exits(command("reshape", {"--width", "6"}), 0, "n=6,k=4"));
  EXPECT_EQ(status().number("/width"), 6);
  EXPECT_TRUE(exits(command("reshape", {"--width", "6"}), 0, "Nothing to move"));
  EXPECT_TRUE(exits(command("reshape", {"--code", "reed-solomon:k=4"}), 0, "reed-solomon:n=6"));
  EXPECT_TRUE(exits(command("status"), 0, "6 of the 7 members"));
  unmount_if_mounted();
  expect_survives_pairs({1, 4, 7}, written);
}

TEST_P(PoolJobs, AnEncryptedPoolWithARemoteMemberNeedsNoKey) {
  make_disks(7);
  write_file(folder() / "key", random_bytes(32, 5));
  const Words key = {"--key-file", folder() / "key"};
  const Words remote = remote_flags();
  init(5, {"--code", "reed-solomon:n=4,k=2", key[0], key[1], remote[0], remote[1], remote[2],
           remote[3]});
  mount(key);
  fill(3 * kMiB);
  Snapshot written = snapshot(mount_point());
  unmount();
  mount_if_wanted(written, key);

  EXPECT_TRUE(exits(command("add", {remote_member("far", 6), member(7)}), 0));
  EXPECT_TRUE(exits(command("balance"), 0, "Moved"));
  EXPECT_GT(stored_bytes().at(5), 0);
  hide(1);
  EXPECT_TRUE(exits(command("repair", {"--spread"}), 0));
  EXPECT_TRUE(exits(command("remove", {"1", "2"}), 0));
  EXPECT_TRUE(exits(command("status"), 0, "2 members can be lost"));
  unmount_if_mounted();
  expect_survives_pairs({3, 4, 7}, written, key);
}

TEST_P(PoolJobs, AKillDuringABalanceARemovalOrASpreadLosesNothing) {
  Snapshot written = make_pool(6, 2);
  ASSERT_TRUE(exits(command("add", {member(7), member(8)}), 0));
  const auto kill_and_finish = [&](const std::string& name, const Words& flags, int can_lose) {
    SCOPED_TRACE(name);
    mount_if_wanted(written);
    kill_part_way(name, flags);
    EXPECT_GE(status().number("/can_lose"), can_lose);
    EXPECT_EQ(contents_without({4}), written);
    EXPECT_TRUE(exits(command(name, flags), 0));
    EXPECT_EQ(status().number("/can_lose"), 2);
  };
  kill_and_finish("balance", {}, 2);
  kill_and_finish("remove", {"1"}, 2);
  hide(2);
  kill_and_finish("repair", {"--spread"}, 1);
  EXPECT_TRUE(exits(command("remove", {"2"}), 0));
  EXPECT_TRUE(exits(command("scrub"), 0));
  expect_survives_pairs({3, 7, 8}, written);
}

TEST_P(PoolJobs, AKillDuringAnAddLosesNothing) {
  make_disks(7);
  Snapshot written = make_filled(4, {"--code", "reed-solomon:k=2"}, kMiB);
  // The first one makes the pool. Each is killed as soon as the step before it can be seen.
  const std::vector<std::function<bool(int)>> moments = {
      [&](int number) { return fs::exists(member(number) / "shards"); },
      [&](int number) { return read_file(config()).find(member(number)) != std::string::npos; },
      [&](int number) { return std::distance(fs::directory_iterator(member(number)), {}) > 2; }};
  int number = 4;
  for (const auto& has_come : moments) {
    mount_if_wanted(written);
    const std::unique_ptr<Process> job = start("add", {member(++number)});
    while (job->running() && !has_come(number)) {
    }
    kill_worker(*job);
    EXPECT_EQ(contents(), written);
    const Outcome again = command("add", {member(number)});
    EXPECT_TRUE(again.exit_code == 0 || exits(again, 2, "already member")) << again;
    EXPECT_EQ(member_states(), Words(number, "ok"));
  }
  expect_survives_pairs({1, 2, 5}, written);
}

using PoolLife = SmallDisks;

TEST_F(PoolLife, AnAddOrARemovalThatOnlyTheConfigLacksIsFinished) {
  const Snapshot written = make_pool(7, 1);
  const std::string listed = read_file(config());
  hide(2);
  ASSERT_TRUE(exits(command("remove", {"7", "2"}), 0));
  const std::string unlisted = read_file(config());
  for (const Words& names : {Words{"7", "2"}, Words{member(7), member(2)}}) {
    write_file(config(), listed);
    EXPECT_TRUE(exits(command("status"), 0, "Finish the removal"));
    EXPECT_TRUE(exits(command("remove", names), 0));
    EXPECT_EQ(read_file(config()), unlisted);
  }

  std::string text = unlisted;
  write_file(config(), text.insert(text.find("code:"), "  - {path: disk8, domain: shelf}\n"));
  EXPECT_TRUE(exits(command("status"), 0, "regenfs add"));
  EXPECT_TRUE(exits(command("add", {"disk8", "--domain", "other"}), 2, "shelf"));
  EXPECT_TRUE(exits(command("add", {"disk8"}), 0, "member 8, in the domain shelf"));
  EXPECT_EQ(read_file(config()), text);
  EXPECT_EQ(contents(), written);
}

TEST_F(PoolLife, ARemovalLeavesReservedRoomAlone) {
  make_disks(5);
  init(5, {"--code", "reed-solomon:n=3,k=2", "--spare", "0"});
  mount();
  const auto reserve = [&](std::uintmax_t percent) {
    fs::remove(mount_point() / "image");
    const std::uintmax_t bytes = fs::space(mount_point()).capacity * percent / 100;
    return run({"fallocate", "-l", std::to_string(bytes), mount_point() / "image"});
  };
  ASSERT_TRUE(exits(reserve(90), 0));
  EXPECT_TRUE(exits(command("remove", {"5"}), 2, "files have reserved"));
  unmount();
  EXPECT_TRUE(exits(command("remove", {"5"}), 2, "files have reserved"));
  mount();
  ASSERT_TRUE(exits(reserve(40), 0));
  EXPECT_TRUE(exits(command("remove", {"5"}), 0));
  unmount();
}

TEST_F(PoolLife, FiveHostsLoseAWholeOne) {
  make_disks(15);
  Words arguments = remote_flags();
  arguments.insert(arguments.end(), {"--code", "layered:n=9,k=7,r=3", "--domain-per-host"});
  for (const int number : one_to(15)) {
    arguments.push_back(remote_member("host" + std::to_string((number + 2) / 3), number));
  }
  EXPECT_TRUE(exits(command("init", arguments), 0, "any one whole domain may fail"));
  mount();
  fill(8 * kMiB);
  const Snapshot written = snapshot(mount_point());
  unmount();
  EXPECT_EQ(status().number("/can_lose_domains"), 1);
  EXPECT_EQ(status().text("/members/3/domain"), "host2");
  for (const int first : {1, 7, 13}) {
    EXPECT_EQ(contents_without({first, first + 1, first + 2}), written);
  }

  cut_off("host2");
  EXPECT_TRUE(exits(command("status"), 1, "all data can be read"));
  EXPECT_EQ(status().number("/can_lose_domains"), 0);
  EXPECT_EQ(repair({"--spread"}).at(0).text("/result"), "ok");
  EXPECT_EQ(status().number("/can_lose"), 2);
  EXPECT_TRUE(exits(command("status"), 1, "the failure of a whole domain can lose data"));
  EXPECT_EQ(contents_without({1, 2}), written);
}

TEST_F(PoolLife, AutoRepairSpreadsAMemberThatDiesWhileTheVolumeIsIdle) {
  const Snapshot written = make_pool(7);
  add_to_config("auto_repair: 0.5s\n");
  const std::unique_ptr<Process> daemon = mount_in_foreground();
  for (const int number : {3, 6}) {
    hide(number);
    const std::string done =
        "repair of member " + std::to_string(number) + " (" + member(number).string() + "): ok";
    ASSERT_TRUE(eventually([&] { return daemon->err().find(done) != std::string::npos; }))
        << daemon->err();
  }
  EXPECT_EQ(status().number("/can_lose"), 2);
  unmount();
  EXPECT_EQ(json_lines(command("log", {"--json"}).out).size(), 2);
  expect_survives_pairs({1, 2, 7}, written);
}

TEST_F(PoolLife, AutoRepairWaitsForItsDelay) {
  make_pool(6);
  add_to_config("auto_repair: 1h\n");
  hide(3);
  mount();
  write_file(mount_point() / "more", random_bytes(kMiB, 1), Durable::kYes);
  EXPECT_EQ(status().text("/members/2/emptied"), "false");
  unmount();
  EXPECT_EQ(command("log", {"--json"}).out, "");
}

TEST_F(PoolLife, AFullPoolOfUnequalDisksStopsWithTheReason) {
  make_disks({32, 16, 8, 8, 4});
  init(5, {"--code", "reed-solomon:n=3,k=2", "--spare", "0"});
  mount();
  const auto fill_up = [&] {
    for (int file = 0;; ++file) {
      write_file(mount_point() / std::to_string(file), random_bytes(512 * kKiB, file));
    }
  };
  EXPECT_THROW(fill_up(), std::system_error);
  const Snapshot written = snapshot(mount_point());
  const std::string listed = read_file(config());
  EXPECT_TRUE(exits(command("balance"), 0));
  EXPECT_TRUE(exits(command("remove", {"1"}), 2, "fit"));
  EXPECT_EQ(read_file(config()), listed);
  EXPECT_EQ(status().text("/spread_fits"), "false");
  unmount();
  hide(2);
  EXPECT_TRUE(exits(command("status"), 1, "no room for its share"));
  EXPECT_TRUE(exits(command("repair", {"--spread"}), 3, "room"));
  EXPECT_EQ(contents(), written);
}

TEST_F(PoolLife, WithTooManyMembersAwayStatusSaysToBringThemBack) {
  const Snapshot written = make_pool(7);
  const std::vector<int> three = three_that_share_a_segment(7);
  for (const int number : three) hide(number);
  EXPECT_TRUE(exits(command("status"), 3, "Bring back the members that are away"));
  EXPECT_EQ(status().text("/damaged"), "false");
  for (const int number : three) restore(number);
  EXPECT_TRUE(exits(command("status"), 0));
  EXPECT_EQ(contents(), written);
}

TEST_F(PoolLife, MembersThatReturnStaleCallForARepairAndNoSalvage) {
  const Snapshot written = make_pool(8);
  const std::vector<int> three = three_that_share_a_segment(8);
  mount();
  for (const int number : {three[0], three[1]}) hide(number);
  write_file(mount_point() / "passing", "text", Durable::kYes);
  fs::remove(mount_point() / "passing");
  unmount();
  for (const int number : {three[0], three[1]}) restore(number);
  hide(three[2]);
  const Outcome told = command("status");
  EXPECT_TRUE(exits(told, 3, "regenfs repair " + config().string()));
  EXPECT_THAT(told.out, Not(HasSubstr("salvage")));
  restore(three[2]);
  repair();
  EXPECT_TRUE(exits(command("status"), 0));
  EXPECT_EQ(contents(), written);
}

}  // namespace
}  // namespace regenfs::test
