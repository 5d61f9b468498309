// Making pools, what `status` says of them, and requests that they refuse.
#include <gmock/gmock.h>
#include <sys/statvfs.h>

#include "tests/mount/small_disks.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;
using testing::Not;

class NewPool : public DirectoryPool {
 protected:
  Outcome init_with(int count, Words flags) const {
    for (int number = count; number >= 1; --number) flags.insert(flags.begin(), member(number));
    return command("init", flags);
  }

  void expect_refused(const std::string& name, const Words& flags, const std::string& cause) const {
    const std::string config_before = read_file(config());
    const Words paths_before = status().column("/members", "path");
    EXPECT_TRUE(exits(command(name, flags), 2, cause));
    EXPECT_EQ(read_file(config()), config_before);
    EXPECT_EQ(status().column("/members", "path"), paths_before);
    EXPECT_FALSE(fs::exists(folder() / "new"));
  }
};

TEST_F(NewPool, AWidthASpareOrANarrowCodeMakesOne) {
  for (const Words& flags :
       {Words{"--width", "4"}, Words{"--spare", "2"}, Words{"--code", "reed-solomon:n=4,k=3"},
        Words{"--code", "reed-solomon:k=3", "--width", "4"}}) {
    EXPECT_TRUE(exits(init_with(6, flags), 0, "pool of 6 members, with each segment on 4"));
    const Fields now = status();
    EXPECT_EQ(now.text("/state"), "healthy");
    EXPECT_EQ(now.text("/pool"), "true");
    EXPECT_EQ(now.number("/width"), 4);
    EXPECT_EQ(now.number("/can_lose"), 1);
    EXPECT_EQ(now.number("/spare"), flags[0] == "--spare" ? 2 : 1);
    EXPECT_EQ(now.text("/members/0/domain"), "null");
    fs::remove(config());
    for (const int number : one_to(6)) fs::remove_all(member(number));
  }
  EXPECT_TRUE(exits(init_with(6, {"--width", "6"}), 0, "Capacity:"));
  EXPECT_EQ(status().text("/pool"), "false");
  EXPECT_EQ(status().number("/width"), 6);
  EXPECT_EQ(status().number("/can_lose_domains"), 2);
}

TEST_F(NewPool, CheckDoesNotTakeAbsentMembersForDamage) {
  ASSERT_TRUE(exits(init_with(6, {"--code", "reed-solomon:n=3,k=2"}), 0));
  mount();
  write_file(mount_point() / "file", "bytes");
  unmount();
  for (const int number : one_to(5)) hide(number);
  const Outcome away = command("check");
  EXPECT_TRUE(exits(away, 3, "member 5 (" + member(5).string() + ") is away: its directory"));
  EXPECT_THAT(away.out, testing::Not(HasSubstr("damaged")));
  EXPECT_TRUE(exits(command("check", {"--json"}), 3, "\"needs_absent_members\": true"));
  for (const int number : one_to(5)) restore(number);
  EXPECT_TRUE(exits(command("check"), 0));
}

TEST_F(NewPool, AWrongShapeIsRefusedWithNothingMade) {
  EXPECT_TRUE(exits(init_with(5, {"--width", "6"}), 2, "more than the 5 members"));
  EXPECT_TRUE(exits(init_with(5, {"--width", "1"}), 2, "out of range"));
  EXPECT_TRUE(exits(init_with(5, {"--code", "reed-solomon:n=6,k=4"}), 2, "needs 6 members"));
  EXPECT_TRUE(
      exits(init_with(5, {"--code", "reed-solomon:n=4,k=2", "--width", "3"}), 2, "--width"));
  EXPECT_TRUE(exits(init_with(5, {"--width", "4", "--spare", "2"}), 2, "at most 1 spare"));
  EXPECT_TRUE(exits(init_with(5, {"--spare", "4"}), 2, "cannot keep 4 spare"));
  EXPECT_TRUE(exits(init_with(5, {"--width", "4", "--domains", "a,b"}), 2, "2 names for 5"));
  EXPECT_TRUE(exits(init_with(3, {"--width", "2", "--domains", "a,A,b"}), 2, "letter case"));
  EXPECT_TRUE(exits(init_with(40, {}), 2, "--width"));
  EXPECT_TRUE(exits(init_with(257, {"--width", "9"}), 2, "256"));
  EXPECT_FALSE(fs::exists(config()));
  EXPECT_FALSE(fs::exists(member(1)));
}

TEST_F(NewPool, AConfigOfOnesOwnGainsOnlyTheSpare) {
  const std::string text = "members:  # mine\n  - {path: a, domain: x}\n  - b\n  - c\n  - d\n";
  write_file(config(), text);
  EXPECT_TRUE(exits(command("init", {"--width", "3", "--spare", "0"}), 0));
  EXPECT_EQ(read_file(config()), text + "spare: 0\n");
  EXPECT_EQ(status().column("/members", "domain"), (Words{"x", "null", "null", "null"}));
}

TEST_F(NewPool, TooFewDomainsAreToldOfPlainly) {
  constexpr const char* kWords = "the failure of a whole domain can lose data";
  const Words flags = {"--code", "reed-solomon:n=5,k=3", "--domains", "a,a,a,b,b,b"};
  EXPECT_TRUE(exits(init_with(6, flags), 0, kWords));
  EXPECT_TRUE(exits(command("status"), 0, kWords));
  EXPECT_EQ(status().number("/can_lose_domains"), 0);
  EXPECT_THAT(status().text("/domain_problem"), HasSubstr("at least 3"));

  EXPECT_TRUE(exits(command("add", {member(7), "--domain", "c \"1\""}), 0, "member 7"));
  EXPECT_TRUE(exits(command("balance"), 0));
  EXPECT_EQ(status().text("/domain_problem"), "null");
  EXPECT_EQ(status().number("/can_lose_domains"), 1);
  const std::string metrics = command("status", {"--prometheus"}).out;
  const std::string volume = "{config=\"" + config().string() + "\"";
  EXPECT_THAT(metrics, HasSubstr("regenfs_can_lose_domains" + volume + "} 1\n"));
  EXPECT_THAT(metrics, HasSubstr("regenfs_width" + volume + "} 5\n"));
  EXPECT_THAT(metrics, HasSubstr(R"(disk7",domain="c \"1\""} 1)"));
}

TEST_F(NewPool, DomainsCountInAVolumeThatIsNoPool) {
  EXPECT_TRUE(exits(init_with(6, {"--domains", "a,a,b,b,c,c"}), 0, "any one whole domain"));
  EXPECT_EQ(status().number("/can_lose_domains"), 1);
  EXPECT_EQ(status().text("/members/5/domain"), "c");
  hide(1);
  EXPECT_EQ(status().number("/can_lose_domains"), 0);
}

TEST_F(NewPool, ImportGivesTheDomainsBack) {
  const Snapshot written = make_filled(5, {"--width", "3", "--domains", "a,a,-,b: c,d"});
  const std::string lost = read_file(config());
  fs::remove(config());
  EXPECT_TRUE(exits(command("import", {member(4), member(2), member(3), member(5)}), 0));
  EXPECT_EQ(read_file(config()), lost);
  EXPECT_EQ(contents(), written);
}

TEST_F(NewPool, AMountKeepsTheDomainThatAddGives) {
  init(5, {"--width", "3", "--domains", "a,b,c,d,e"});
  mount();
  EXPECT_TRUE(exits(command("remove", {"5"}), 0));
  fs::remove_all(member(5));
  EXPECT_TRUE(exits(command("add", {member(5), "--domain", "f"}), 0, "member 6"));
  EXPECT_TRUE(exits(command("balance"), 0));
  EXPECT_EQ(status().column("/members", "domain"), (Words{"a", "b", "c", "d", "f"}));
  EXPECT_THAT(command("status").err, Not(HasSubstr("mount again")));
  add_to_config("spare: 0\n");
  EXPECT_TRUE(exits(command("status"), 0, "mount again"));
  unmount();
}

TEST_F(NewPool, WrongRequestsChangeNothing) {
  init(5, {"--width", "4"});
  write_file(folder() / "used" / "file", "text");
  fs::create_directory_symlink(member(2), folder() / "alias");
  for (const bool while_mounted : {false, true}) {
    if (while_mounted) mount();
    expect_refused("add", {member(2)}, "already member 2");
    expect_refused("add", {"alias"}, "already member 2");
    expect_refused("add", {"new", member(2)}, "already member 2");
    expect_refused("add", {"new", "new/"}, "twice");
    expect_refused("add", {"new", "used"}, "used");
    expect_refused("add", {member(2) / "inner"}, "inside");
    expect_refused("add", {"new", "--domain", " "}, "is empty");
    expect_refused("remove", {"1", "2"}, "leave 3 members, fewer than the 4");
    expect_refused("remove", {"9"}, "9 is not a member");
    expect_refused("remove", {"new"}, "is not a member");
    expect_refused("reshape", {"--width", "6"}, "more than the 5 members");
    expect_refused("reshape", {"--add", "new"}, "regenfs add " + config().string());
    expect_refused("reshape", {"--remove", "1"}, "regenfs remove " + config().string() + " 1");
    expect_refused("repair", {"--spread", "--member", "1", "--to", "new"}, "--spread");
  }
  expect_refused("add", {mount_point() / "inner"}, "overlap");
  unmount();
}

TEST_F(NewPool, AVolumeThatIsNoPoolSaysHowToMakeOne) {
  init(4);
  expect_refused("repair", {"--spread"}, "regenfs add");
  expect_refused("remove", {"2"}, "--remove 2");
  expect_refused("reshape", {"--width", "3"}, "regenfs add");
  EXPECT_TRUE(exits(command("balance"), 0, "Nothing to balance"));
}

using UnequalDisks = SmallDisks;

TEST_F(UnequalDisks, InitPrintsTheCapacityAndWhatANarrowerWidthWouldGain) {
  make_disks({8, 8, 32, 32, 32, 32, 32, 32});
  Words members;
  for (const int number : one_to(8)) members.push_back(member(number));
  const Outcome made = command("init", members);
  EXPECT_TRUE(exits(made, 0, "--width 6 --tolerate 2 --spare 0"));
  mount();
  struct statvfs room {};
  ASSERT_EQ(statvfs(mount_point().c_str(), &room), 0);
  unmount();
  const std::size_t at = made.out.find("Capacity:") + std::string("Capacity:").size();
  EXPECT_NEAR(std::stod(made.out.substr(at)),
              static_cast<double>(room.f_blocks * room.f_frsize) / kMiB, 0.5);
}

TEST_F(UnequalDisks, AReshapeOntoASmallerDiskPointsToAdd) {
  make_disks({16, 16, 16, 8, 16});
  const Outcome made = command("init", {member(1), member(2), member(3)});
  EXPECT_THAT(made.out, Not(HasSubstr("narrower")));
  EXPECT_TRUE(exits(command("reshape", {"--add", member(4), "--dry-run"}), 0, "regenfs add"));
  EXPECT_THAT(command("reshape", {"--add", member(5), "--dry-run"}).err,
              Not(HasSubstr("regenfs add")));
}

}  // namespace
}  // namespace regenfs::test
