// history, iostat, status for Nagios and for other users, and scrubs that resume or run unasked.
#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/mount.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <fstream>
#include <map>
#include <nlohmann/json.hpp>
#include <sstream>

#include "fs/store/format/logbook.h"
#include "fs/util/owned_descriptor.h"
#include "tests/mount/small_disks.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using testing::Contains;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

class Monitoring : public SmallDisks {
 protected:
  Words history(const std::string& field = "event") const {
    return Fields(command("history", {"--json"}).out).column("", field);
  }
  Fields iostat() const { return Fields(command("iostat", {"--json"}).out); }
  Fields scrub(Words flags = {}) const {
    flags.emplace_back("--json");
    return Fields(command("scrub", flags).out);
  }
  void scrub_every(const std::string& time) const {
    std::string text = read_file(config());
    const std::string usual = "scrub_every: 30d";
    write_file(config(), text.replace(text.find(usual), usual.size(), "scrub_every: " + time));
  }
  // Sixteen frames, so that there are places to stop at.
  void make_volume_of_many_frames() const {
    init(3);
    mount();
    for (const int number : one_to(16)) {
      write_file(mount_point() / std::to_string(number), random_bytes(256 * kKiB, number),
                 Durable::kYes);
    }
  }
  void stop_a_scrub_half_way() const {
    const std::unique_ptr<Process> job = start("scrub", {"--limit-rate", "2M"});
    ASSERT_TRUE(eventually([&] {
      const Fields now = status();
      return now.has("/jobs/0/done_bytes") && now.number("/jobs/0/done_bytes") > 3 * kMiB;
    }));
    job->signal(SIGINT);
    ASSERT_TRUE(exits(job->wait(), 3, "go on from here"));
  }
};

double sum_of(const Words& numbers) {
  double sum = 0;
  for (const std::string& number : numbers) sum += std::stod(number);
  return sum;
}

// The name that follows each `opening` in the text.
Words words_after(const std::string& text, const std::string& opening) {
  Words words;
  for (std::size_t at = 0; (at = text.find(opening, at)) != std::string::npos;) {
    at += opening.size();
    words.push_back(
        text.substr(at, text.find_first_not_of("abcdefghijklmnopqrstuvwxyz_", at) - at));
  }
  return words;
}

double kernel_count(pid_t process, const std::string& name) {
  std::ifstream counts("/proc/" + std::to_string(process) + "/io");
  double value = 0;
  for (std::string key; counts >> key >> value;) {
    if (key == name + ":") return value;
  }
  throw std::runtime_error("the kernel does not count " + name);
}

TEST_F(Monitoring, HistoryTellsTheStoryFromAnyOneMember) {
  write_file(folder() / "key", "secret");
  Words members = remote_flags();
  members.insert(members.end(),
                 {member(1), member(2), remote_member("far", 3), "--key-file", "key"});
  ASSERT_TRUE(exits(command("init", members), 0));
  add_to_config("key_file: key\n");
  const std::unique_ptr<Process> daemon = mount_in_foreground();
  daemon->signal(SIGKILL);
  daemon->wait();
  unmount();
  EXPECT_TRUE(exits(command("history"), 0, "probably crashed"));
  mount();
  fs::remove_all(member(2));
  fill();
  write_file(mount_point() / "new", "text", Durable::kYes);
  repair();
  unmount();
  EXPECT_TRUE(exits(command("scrub"), 0));
  EXPECT_TRUE(exits(command("check"), 0));
  EXPECT_TRUE(exits(command("add", {member(4)}), 0));
  const Words story = {"init",   "mount",  "crash",   "mount", "degraded",
                       "healed", "repair", "unmount", "scrub", "add"};
  EXPECT_EQ(history(), story);
  EXPECT_EQ(history("member").at(4), "2");
  EXPECT_THAT(history("message").back(), HasSubstr("disk4"));
  for (const int number : {1, 2, 4}) hide(number);
  EXPECT_EQ(history(), story);
  cut_off("far");
  EXPECT_TRUE(exits(command("history"), 3, "no member's label"));
}

TEST_F(Monitoring, HistoryCostsNoMemberItsPlace) {
  make_disks(4);
  const Snapshot written = make_filled(4);
  hide(1);
  mount();
  unmount();
  restore(1);
  EXPECT_TRUE(exits(command("status"), 0));
  EXPECT_EQ(std::ranges::count(history(), "unmount"), 2);
  for (const int number : one_to(4)) {
    const fs::path disk = folder() / ("filesystem" + std::to_string(number));
    ASSERT_EQ(::mount(nullptr, disk.c_str(), nullptr, MS_REMOUNT | MS_RDONLY, nullptr), 0);
  }
  mount();
  EXPECT_EQ(snapshot(mount_point()), written);
  EXPECT_TRUE(exits(command("status"), 0));
  unmount();
}

TEST(Logbook, StaysBoundedAndKeepsWhatIsRare) {
  store::Logbook book{.revision = 7, .mounted = true, .scrubbed_until = {3, 8192}};
  book.add({1, "repair", 2, std::string(236, 'x') + "\xc3\xa9 and so on"});
  for (int round = 0; round < 2000; ++round) book.add({round, "mount", 0, "at /mnt/pool"});
  EXPECT_LE(book.encode().size(), store::Logbook::kMaxBytes);
  EXPECT_GT(book.entries.size(), 400U);
  EXPECT_EQ(book.entries.front().message, std::string(236, 'x') + "...");
  EXPECT_EQ(book.entries.back().time, 1999);
  EXPECT_EQ(store::Logbook::parse(book.encode()), book);
  EXPECT_THROW(store::Logbook::parse(ByteView(book.encode()).first(100)), FormatError);
}

TEST(Logbook, IsReadAsTheFormatDescribesIt) {
  using namespace std::string_literals;
  const std::string saved =
      "\2\0\0\0\0\0\0\0"
      "\1"
      "\3\0\0\0\0\0\0\0"
      "\4\0\0\0\0\0\0\0"
      "\5\0\0\0\0\0\0\0"
      "\0\x10\0\0\0\0\0\0"
      "\6\0\0\0\0\0\0\0"
      "\1\0\0\0"
      "\7\0\0\0\0\0\0\0"
      "\x08\0\0\0"
      "\2\0\0\0gc"
      "\2\0\0\0ok"s;
  const store::Logbook book{2, true, 3, 4, {5, 4096}, 6, {{7, "gc", 8, "ok"}}};
  EXPECT_EQ(store::Logbook::parse(Bytes(saved.begin(), saved.end())), book);
}

TEST_F(Monitoring, AScrubResumesAndStillFindsWhatLiesAhead) {
  make_volume_of_many_frames();
  const double whole_bytes = scrub().number("/read_bytes");
  stop_a_scrub_half_way();
  unmount();
  const fs::path shard = largest_shard(2);
  std::string held = read_file(shard);
  held.at(held.size() - 200 * kKiB) ^= 1;
  write_file(shard, held);
  const Fields resumed = scrub();
  EXPECT_GT(resumed.number("/skipped_bytes"), 2 * kMiB);
  EXPECT_LT(resumed.number("/read_bytes"), whole_bytes - kMiB);
  EXPECT_EQ(resumed.number("/mended"), 1);
  const Fields next = scrub();
  EXPECT_EQ(next.number("/skipped_bytes"), 0);
  EXPECT_GE(resumed.number("/skipped_bytes") + resumed.number("/read_bytes"),
            next.number("/read_bytes"));

  stop_a_scrub_half_way();
  corrupt(1);
  EXPECT_EQ(scrub({"--dry-run"}).number("/damaged"), 1);
  EXPECT_EQ(scrub().number("/mended"), 1) << "known damage is not skipped";
}

TEST_F(Monitoring, AMountScrubsWhenItIsDue) {
  make_filled(3);
  corrupt(1);
  mount();
  EXPECT_THAT(history(), Not(Contains("scrub")));
  unmount();
  const std::string usual = read_file(config());
  scrub_every("30");
  EXPECT_TRUE(exits(command("status"), 2, "needs a unit"));
  write_file(config(), usual);
  scrub_every("1s");
  mount();
  EXPECT_TRUE(eventually([&] { return std::ranges::count(history(), "scrub") >= 2; }));
  EXPECT_THAT(history("message"), Contains(HasSubstr("1 damaged, 1 mended")));
  EXPECT_TRUE(exits(command("gc"), 0));
  EXPECT_NE(status().text("/last_scrub"), "null");
  unmount();
}

TEST_F(Monitoring, AMountGoesOnWithAScrubThatWasStopped) {
  make_volume_of_many_frames();
  stop_a_scrub_half_way();
  scrub_every("1s");
  EXPECT_TRUE(exits(command("status"), 0, "`scrub_every` has changed"));
  unmount();
  mount();
  Words scrubs;
  ASSERT_TRUE(eventually([&] {
    scrubs = history("message");
    std::erase_if(scrubs, [](const std::string& text) { return !text.starts_with("finished: "); });
    return scrubs.size() >= 2;
  }));
  const auto mebibytes_read = [&](int index) { return std::stod(scrubs.at(index).substr(10)); };
  ASSERT_THAT(scrubs[0], HasSubstr("MiB read"));
  EXPECT_LT(mebibytes_read(0), mebibytes_read(1) - 2);
  unmount();
}

TEST_F(Monitoring, AReadOnlyMountRecordsNothingAndStartsNoScrub) {
  make_filled(3);
  scrub_every("1s");
  corrupt(1);
  const auto members = [&] {
    return std::vector{snapshot(member(1)), snapshot(member(2)), snapshot(member(3))};
  };
  const std::vector<Snapshot> before = members();
  const Words story = history();
  mount({"-o", "ro"});
  EXPECT_EQ(scrub({"--dry-run"}).number("/damaged"), 1);
  EXPECT_TRUE(exits(command("iostat", {"1.3", "2"}), 0));  // A scrub comes due meanwhile.
  EXPECT_THAT(history(), Not(Contains("scrub")));
  unmount();
  EXPECT_TRUE(exits(command("check"), 0));
  EXPECT_EQ(history(), story);
  EXPECT_EQ(members(), before);
}

TEST_F(Monitoring, AJobThatLosesItsQuorumHasNotCrashed) {
  make_filled(4, {"--tolerate", "1"}, 6 * kMiB);
  const std::unique_ptr<Process> job =
      start("reshape", {"--code", "reed-solomon:k=3", "--limit-rate", "4M"});
  ASSERT_TRUE(eventually([&] {
    const Fields now = status();
    return now.has("/jobs/0/done_bytes") && now.number("/jobs/0/done_bytes") > 0;
  }));
  for (const int number : {2, 3}) hide(number);
  EXPECT_TRUE(exits(job->wait(), 3));
  for (const int number : {2, 3}) restore(number);
  repair();
  EXPECT_THAT(history(), Contains("degraded"));
  EXPECT_THAT(history(), Not(Contains("crash")));
}

TEST_F(Monitoring, NagiosGetsOneLineAndItsOwnExitCodes) {
  ASSERT_TRUE(exits(command("init", {"disk1", "disk2", "a|b\nc"}), 0));
  const auto expect = [&](const Outcome& outcome, int code, const std::string& start) {
    EXPECT_TRUE(exits(outcome, code));
    EXPECT_THAT(outcome.out, StartsWith("REGENFS " + start));
    EXPECT_EQ(std::ranges::count(outcome.out, '\n'), 1);
    EXPECT_EQ(std::ranges::count(outcome.out, '|'), code == 3 ? 0 : 1);
  };
  expect(command("status", {"--nagios"}), 0, "OK - healthy: can lose 1 member");
  mount();
  fs::remove_all(folder() / "a|b\nc");
  expect(command("status", {"--nagios"}), 1, "WARNING - degraded: can lose 0 members; member 3");
  unmount();
  mount({"-o", "ro"});
  expect(command("status", {"--nagios"}), 1, "WARNING - degraded");
  unmount();
  add_to_config("min_write_members: 3\n");
  mount();
  expect(command("status", {"--nagios"}), 2, "CRITICAL - degraded");
  EXPECT_THAT(command("status", {"--prometheus"}).out,
              testing::ContainsRegex("\nregenfs_turned_read_only[^ ]* 1\n"));
  unmount();
  hide(1);
  expect(command("status", {"--nagios"}), 2, "CRITICAL - unavailable");
  expect(command("status", {"--nagios", "--sparkle"}), 3, "UNKNOWN");
  expect(regenfs({"status", "absent.yaml", "--nagios"}), 3, "UNKNOWN");
}

TEST_F(Monitoring, TheStatusGroupMayLookButNotTouch) {
  init(3);
  fs::copy_file(program(), folder() / "regenfs");
  fs::permissions(folder(), static_cast<fs::perms>(0755));
  fs::permissions(config(), static_cast<fs::perms>(0644));
  const auto as_user = [&](const std::string& groups, const Words& words) {
    Words line = {"setpriv", "--reuid=54321", "--regid=54321", "--groups=" + groups,
                  folder() / "regenfs"};
    line.insert(line.end(), words.begin(), words.end());
    return run(line, {.directory = folder()});
  };
  mount();
  EXPECT_TRUE(exits(as_user("4000", {"status", config()}), 3, "status_group"));
  const std::string plain = read_file(config());
  add_to_config("status_group: no such group\n");
  EXPECT_TRUE(exits(command("status"), 0, "but there is no such group"));
  write_file(config(), plain + "status_group: 4000\n");
  for (const char* name : {"status", "iostat", "history", "log"}) {
    EXPECT_TRUE(exits(as_user("17,4000", {name, "mnt"}), 0)) << name;
  }
  EXPECT_TRUE(exits(as_user("4001", {"status", config(), "--nagios"}), 3, "UNKNOWN"));
  write_file(mount_point() / "secret file", "text");
  ASSERT_TRUE(exits(regenfs({"snapshot", "create", config(), "secret-name"}), 0));
  const std::vector<Words> refused = {{"scrub", config()},
                                      {"scrub", config(), "--dry-run"},
                                      {"repair", config()},
                                      {"gc", config()},
                                      {"check", config()},
                                      {"add", config(), "new"},
                                      {"snapshot", "list", config()},
                                      {"snapshot", "diff", config(), "secret-name"},
                                      {"snapshot", "delete", config(), "secret-name"},
                                      {"send", config(), "secret-name"}};
  for (const Words& words : refused) {
    EXPECT_TRUE(exits(as_user("4000", words), 3, "may only run")) << words[0];
  }
  for (const char* name : {"status", "history", "iostat"}) {
    EXPECT_THAT(as_user("4000", {name, config(), "--json"}).out, Not(HasSubstr("secret"))) << name;
  }
  // The daemon goes by its own config, whatever a copy says.
  write_file(folder() / "copy.yaml", plain + "status_group: 4001\n");
  fs::permissions(folder() / "copy.yaml", static_cast<fs::perms>(0644));
  EXPECT_TRUE(exits(as_user("4001", {"status", "copy.yaml"}), 3, "status_group"));
  EXPECT_TRUE(exits(as_user("4000", {"unmount", "mnt"}), 3));
  unmount();
  EXPECT_TRUE(exits(as_user("4000", {"status", config(), "--nagios"}), 3, "may not read"));
  const Outcome unmounted = as_user("4000", {"status", config()});
  EXPECT_TRUE(exits(unmounted, 3, "may not read"));
  EXPECT_EQ(unmounted.out, "") << "or else it would call the members missing";
  const auto daemon = mount_in_foreground();
  daemon->signal(SIGKILL);
  daemon->wait();
  EXPECT_TRUE(exits(as_user("4000", {"status", config(), "--nagios"}), 2, "is dead"));
  EXPECT_TRUE(exits(as_user("4000", {"status", config()}), 3, "is dead"));
  unmount();
}

TEST_F(Monitoring, StatusFollowsAMountThatIsGoneFromItsFirstPlace) {
  init(3);
  mount();
  const fs::path second = folder() / "second";
  fs::create_directory(second);
  ASSERT_TRUE(exits(run({"mount", "--bind", mount_point(), second}), 0));
  ASSERT_TRUE(exits(run({"umount", "-i", mount_point()}), 0));
  EXPECT_TRUE(exits(command("status"), 0, "at " + second.string()));
  {
    const OwnedDescriptor user(open(second.c_str(), O_RDONLY | O_CLOEXEC));
    ASSERT_TRUE(exits(run({"umount", "-il", second}), 0));
    EXPECT_TRUE(exits(command("status"), 0, "no longer at " + mount_point().string()));
    EXPECT_TRUE(exits(command("status", {"--json"}), 0, "\"detached\": true"));
  }
  mount();
  unmount();
}

TEST_F(Monitoring, IostatAgreesWithTheKernelAndWithTheMetrics) {
  constexpr std::size_t kBytes = 24 * kMiB;
  init(4);
  EXPECT_EQ(iostat().text("/mounted"), "false");
  std::unique_ptr<Process> daemon = mount_in_foreground();
  write_file(mount_point() / "file", random_bytes(kBytes, 1), Durable::kYes);
  const Fields written = iostat();
  const double kernel_bytes = kernel_count(daemon->pid(), "wchar");
  EXPECT_EQ(written.number("/mount/write/bytes"), kBytes);
  EXPECT_GE(written.number("/mount/sync/operations"), 1);
  EXPECT_NEAR(sum_of(written.column("/members", "write/bytes")), kernel_bytes, 0.03 * kernel_bytes);
  unmount();

  daemon->wait();
  daemon = mount_in_foreground();
  const double read_before = kernel_count(daemon->pid(), "rchar");
  EXPECT_EQ(read_file(mount_point() / "file").size(), kBytes);
  const std::vector<Fields> reports = json_lines(command("iostat", {"20ms", "3", "--json"}).out);
  ASSERT_EQ(reports.size(), 3U);
  EXPECT_NEAR(reports[0].number("/mount/read/bytes"), kBytes, 0.03 * kBytes);
  EXPECT_NEAR(sum_of(reports[0].column("/members", "read/bytes")),
              kernel_count(daemon->pid(), "rchar") - read_before, 0.03 * kBytes);
  EXPECT_EQ(reports[2].number("/mount/read/bytes"), 0);
  EXPECT_GT(reports[0].number("/members/0/read/mean_seconds"), 0);
  const std::string metrics = command("status", {"--prometheus"}).out;
  const std::string labels = "{config=\"" + config().string() + R"(",operation="read")";
  EXPECT_THAT(metrics, HasSubstr("regenfs_io_bytes_total" + labels + "} " +
                                 reports[0].text("/mount/read/bytes") + "\n"));
  EXPECT_THAT(metrics, HasSubstr("regenfs_io_duration_seconds_bucket" + labels + ",le=\"+Inf\"} " +
                                 reports[0].text("/mount/read/operations") + "\n"));
  EXPECT_TRUE(exits(command("iostat"), 0, member(4)));
  EXPECT_TRUE(exits(command("iostat", {"0"}), 2, "INTERVAL"));

  const std::unique_ptr<Process> endless = start("iostat", {"1h"});
  ASSERT_TRUE(eventually([&] { return !endless->out().empty(); }));
  unmount();
  EXPECT_TRUE(exits(endless->wait(), 0));
}

TEST_F(Monitoring, TheDashboardAndTheRulesUseOnlyMetricsAndLabelsThatExist) {
  init(3);
  add_to_config("cache: {path: cache, size: 8M}\n");
  mount();
  std::istringstream metrics(command("status", {"--prometheus"}).out);
  unmount();
  std::map<std::string, std::string> samples;  // All the lines of each name.
  for (std::string line; std::getline(metrics, line);) {
    samples[line.substr(0, line.find('{'))] += line;
  }
  const auto check = [&](const std::string& query, const std::string& caption) {
    std::string lines;
    for (const std::string& name : words_after(query, "regenfs_")) {
      EXPECT_TRUE(samples.contains("regenfs_" + name)) << name;
      lines += samples["regenfs_" + name];
    }
    EXPECT_NE(lines, "") << query;
    for (const std::string& state : words_after(query, "state=\"")) {
      EXPECT_THAT(lines, HasSubstr("state=\"" + state + '"')) << query;
    }
    for (const char* opening : {"{{", "$labels."}) {
      for (const std::string& label : words_after(caption, opening)) {
        // Prometheus itself adds the instance.
        if (label.empty() || label == "instance") continue;
        EXPECT_THAT(lines, HasSubstr(label + "=\"")) << query;
      }
    }
  };
  const std::string packaging = SOURCE_ROOT "/scripts/packaging/";
  const nlohmann::json panels =
      nlohmann::json::parse(read_file(packaging + "grafana-dashboard.json")).at("panels");
  EXPECT_FALSE(panels.empty());
  for (const nlohmann::json& panel : panels) {
    for (const nlohmann::json& target : panel.at("targets")) {
      check(target.at("expr"), target.at("legendFormat"));
    }
  }
  std::istringstream rules(read_file(packaging + "prometheus-alerts.yaml"));
  std::string query;
  int alerts = 0;
  for (std::string line; std::getline(rules, line);) {
    if (line.find(" expr: ") != std::string::npos) query = line;
    if (line.find(" summary: ") == std::string::npos) continue;
    check(query, line);
    ++alerts;
  }
  EXPECT_GT(alerts, 10);
}

}  // namespace
}  // namespace regenfs::test
