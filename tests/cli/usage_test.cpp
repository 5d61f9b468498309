// The command line itself, init, and status on volumes that are never mounted.
#include <set>
#include <sstream>

#include "fs/cli/ui/format.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

using Usage = MountFixture;

TEST_F(Usage, HelpAndVersionGoToStandardOutput) {
  EXPECT_TRUE(regenfs({"--version"}).out.starts_with("regenfs 1."));
  const std::string help = regenfs({"--help"}).out;
  for (const char* name : {"init", "mount", "unmount", "status", "repair", "log", "scrub", "gc",
                           "plan", "reshape", "import", "extract", "passphrase", "serve"}) {
    EXPECT_NE(help.find(std::string("\n  ") + name + " "), std::string::npos) << name;
    const Outcome own = regenfs({name, "--help"});
    EXPECT_TRUE(exits(own, 0, std::string("Usage: regenfs ") + name));
    EXPECT_EQ(own.err, "");
  }
}

TEST_F(Usage, MistakesExitWithTwoAndSayWhatIsWrong) {
  init(3);
  const std::vector<std::pair<Words, std::string>> mistakes = {
      {{}, "no command"},
      {{"stauts", "pool.yaml"}, "status"},
      {{"scrub"}, "CONFIG"},
      {{"status", ""}, "empty"},
      {{"status", "absent.yaml"}, "absent.yaml"},
      {{"status", "pool.yaml", "extra"}, "extra"},
      {{"status", "pool.yaml", "--json", "--prometheus"}, "--json"},
      {{"repair", "pool.yaml", "--to", "disk9"}, "--member"},
      {{"repair", "pool.yaml", "--member", "0"}, "not a member"},
      {{"repair", "pool.yaml", "--helpers", "1,7"}, "7 is not a member"},
      {{"repair", "pool.yaml", "--limit-rate", "fast"}, "fast"},
      {{"log", "pool.yaml", "--csv", "--html", "page"}, "--csv"},
      {{"log", "pool.yaml", "--html", "pool.yaml"}, "another file"},
      {{"reshape", "pool.yaml", "--tolerate", "-1"}, "whole number"},
      {{"plan", "--code", "layered:n=9,k=9"}, "k"},
      {{"init", "absent.yaml"}, "name the members"}};
  const Snapshot before = snapshot(folder());
  for (const auto& [words, complaint] : mistakes) {
    const Outcome outcome = regenfs(words);
    EXPECT_TRUE(exits(outcome, 2, complaint)) << ::testing::PrintToString(words);
    EXPECT_EQ(outcome.out, "");
  }
  EXPECT_EQ(snapshot(folder()), before);
}

TEST_F(Usage, PlanIsReached) {
  EXPECT_TRUE(exits(regenfs({"plan", "--code", "layered:n=9,k=7,d=8,r=3", "--json"}), 0, "alpha"));
  EXPECT_TRUE(exits(regenfs({"plan", "-n", "6", "--tolerate", "2"}), 0, "reed-solomon"));
}

TEST_F(Usage, OutputThatCannotBeWrittenIsAFailure) {
  init(3);
  EXPECT_TRUE(exits(run({"sh", "-c", R"("$0" status "$1" >/dev/full)", program(), config()}), 3,
                    "standard output"));
}

using Init = MountFixture;

TEST_F(Init, ChoosesTheDefaultCodeAndWarnsOfASharedFilesystem) {
  fs::create_directories(member(1) / "lost+found");
  Words members;
  for (int number = 1; number <= 9; ++number) members.push_back(member(number).filename());
  const Outcome made = command("init", members);
  EXPECT_TRUE(exits(made, 0, "layered:n=9,k=7,d=8,r=3"));
  EXPECT_NE(made.err.find("filesystem"), std::string::npos) << made;
  EXPECT_TRUE(exits(regenfs({"status", config()}, {.directory = "/"}), 0, "2 members can be lost"));
}

TEST_F(Init, ReadsAConfigThatTheUserWroteAndLeavesItAlone) {
  const std::string text = "# mine\nmembers: [a, b, c, d]\ncode: reed-solomon:k=2\n";
  write_file(config(), text);
  EXPECT_TRUE(exits(command("status"), 3, "regenfs init"));
  EXPECT_TRUE(exits(command("init", {"--tolerate", "1"}), 2, "pool.yaml:3"));
  EXPECT_TRUE(exits(command("init"), 0, "reed-solomon:n=4,k=2"));
  EXPECT_EQ(read_file(config()), text);
  EXPECT_TRUE(exits(command("status"), 0));
}

TEST_F(Init, RefusesBadRequestsAndChangesNothing) {
  init(3);
  write_file(folder() / "in use" / "file", "text");
  fs::create_directory(folder() / "empty");
  const std::vector<std::pair<Words, std::string>> mistakes = {
      {{"pool.yaml"}, "disk1"},
      {{"pool.yaml", "a", "b", "c"}, "already exists"},
      {{"new.yaml", "a", "b", "disk3"}, "disk3"},
      {{"new.yaml", "a", "b", "in use"}, "in use"},
      {{"new.yaml", "a", "b", "a/"}, "/a"},
      {{"new.yaml", "a", "b", "b/c"}, "inside"},
      {{"empty/new.yaml", "a", "b", "empty"}, "inside the member"},
      {{"absent/new.yaml", "a", "b", "c"}, "absent"},
      {{"new.yaml", "a"}, ""},
      {{"new.yaml", "a", "b", "c", "--tolerate", "3"}, ""},
      {{"new.yaml", "a", "b", "c", "--code", "clay:n=6,k=4"}, "6 members"},
      {{"new.yaml", "a", "b", "c", "--code", "raid5"}, "raid5"},
      {{"new.yaml", "a", "b", "c", "d", "--code", "pm-msr:k=3,d=3"}, "d"},
      {{"new.yaml", "a", "b", "ssh://-oProxyCommand=x/c"}, "-"}};
  const Snapshot before = snapshot(folder());
  for (auto [words, complaint] : mistakes) {
    words.insert(words.begin(), "init");
    EXPECT_TRUE(exits(regenfs(words), 2, complaint)) << ::testing::PrintToString(words);
  }
  EXPECT_EQ(snapshot(folder()), before);
}

class OddPaths : public MountFixture {
 protected:
  OddPaths() {
    EXPECT_TRUE(exits(command("init", {"[a,b]", "say \"<hi>\\", "caf\xe9\n\x1b[2J"}), 0));
    fs::remove_all(folder() / "[a,b]");
  }
};

TEST_F(OddPaths, StayTextInStatus) {
  EXPECT_TRUE(exits(command("status"), 1, R"(/caf\xe9\x0a\x1b[2J)"));
  const Outcome json = command("status", {"--json"});
  for (const char* path : {R"(/[a,b]")", R"(/say \"<hi>\\")", R"(/caf\\xe9\n\u001b[2J")"}) {
    EXPECT_TRUE(exits(json, 1, path));
  }
}

TEST_F(OddPaths, StayTextInMetricsThatAreEachDeclaredAndGivenOnce) {
  const auto sample = [&](const std::string& name, const std::string& rest) {
    return "\nregenfs_" + name + "{config=\"" + config().string() + "\"" + rest + "\n";
  };
  const std::string path = ",path=\"" + folder().string();
  const Outcome degraded = command("status", {"--prometheus"});
  for (const std::string& line :
       {sample("state", ",state=\"degraded\"} 1"), sample("can_lose", "} 0"),
        sample("member_state", ",member=\"1\"" + path + "/[a,b]\",state=\"missing\"} 1"),
        sample("member_state", ",member=\"2\"" + path + R"(/say \"<hi>\\",state="ok"} 1)"),
        sample("member_state", ",member=\"3\"" + path + R"(/caf\\xe9\\x0a\\x1b[2J",state="ok"} 1)"),
        sample("repair_rebuilt_bytes_total", "} 0")}) {
    EXPECT_TRUE(exits(degraded, 1, line));
  }

  ASSERT_TRUE(exits(command("repair"), 0));
  const Outcome healed = command("status", {"--prometheus"});
  EXPECT_TRUE(exits(healed, 0, sample("repairs_total", ",result=\"ok\"} 1")));
  EXPECT_FALSE(exits(healed, 0, sample("repair_rebuilt_bytes_total", "} 0")));
  std::istringstream lines(healed.out);
  std::set<std::string> series;
  std::string declared;
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with("# TYPE ")) declared = line.substr(7, line.rfind(' ') - 7);
    if (line.starts_with('#')) continue;
    EXPECT_TRUE(line.starts_with(declared + "{")) << line;
    EXPECT_TRUE(series.insert(line.substr(0, line.rfind(' '))).second) << line;
  }
}

TEST(Format, SizesHaveThreeDigits) {
  EXPECT_EQ(cli::format_bytes(1023), "1023 B");
  EXPECT_EQ(cli::format_bytes(1536), "1.50 KiB");
  EXPECT_EQ(cli::format_bytes((1 << 20) - 1), "1.00 MiB");
  EXPECT_EQ(cli::format_bytes(~std::uint64_t{0}), "16.0 EiB");
  EXPECT_EQ(cli::format_duration(59.7), "1 min 0 s");
  EXPECT_EQ(cli::format_duration(7500), "2 h 5 min");
}

TEST(Format, AShellReadsAWordBack) {
  for (const std::string text :
       {"plain/path", "two words", "it's $(id) `id`", "a\\b'\n\377f", ""}) {
    EXPECT_EQ(run({"bash", "-c", "printf %s " + cli::shell_word(text)}).out, text);
  }
}

}  // namespace
}  // namespace regenfs::test
