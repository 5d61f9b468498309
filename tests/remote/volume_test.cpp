// Whole volumes whose members are behind a real sshd, worked by the real program.
#include <fmt/format.h>

#include <csignal>
#include <nlohmann/json.hpp>
#include <thread>

#include "tests/remote/relay/relay.h"
#include "tests/remote/ssh_server.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using Json = nlohmann::json;

constexpr std::size_t kMebibyte = 1 << 20;

class RemoteVolume : public MountFixture {
 protected:
  // Writes the config, in which members from `first_remote` on are reached through `port`.
  void configure(int count, int first_remote, int port, int timeout_seconds = 60) const {
    std::string text = "members:\n";
    for (int number = 1; number <= count; ++number) {
      const std::string host = number < first_remote ? "" : fmt::format("ssh://127.0.0.1:{}", port);
      text += fmt::format("  - \"{}{}\"\n", host, member(number).string());
    }
    const Words rsh = sshd.rsh();
    write_file(
        config(),
        text + fmt::format("rsh: {} {} '{}'\nremote_path: \"{}\"\nmember_timeout: {}\n", rsh[0],
                           rsh[1], rsh[2], servers.remote_path().string(), timeout_seconds));
  }

  void put(const std::string& name, std::size_t bytes) {
    files_[name] = random_bytes(bytes, files_.size());
    write_file(mount_point() / name, files_[name], Durable::kYes);
  }

  // Reads all files from the local directories, with some members taken away.
  void expect_files_without(int count, const std::vector<int>& hidden) {
    configure(count, count + 1, 0);
    for (const int number : hidden) hide(number);
    mount({"-o", "ro,member_wait=0"});
    expect_files();
    unmount();
  }

  void expect_files() const {
    for (const auto& [name, contents] : files_) {
      EXPECT_TRUE(read_file(mount_point() / name) == contents) << name;
    }
  }

  std::string state_of(int number) const {
    return Json::parse(command("status", {"--json"}).out)["members"][number - 1]["state"];
  }

  SshServer sshd{folder() / "ssh"};
  Servers servers{folder(), program()};

 private:
  std::map<std::string, std::string> files_;
};

TEST_F(RemoteVolume, TheCommandsInAUsersSshConfigDoNoHarm) {
  const fs::path settings = sshd.rsh()[2];
  write_file(settings, read_file(settings) +
                           "RemoteCommand echo hello\nRequestTTY force\n"
                           "PermitLocalCommand yes\nLocalCommand echo hello\n");
  configure(3, 3, sshd.port());
  ASSERT_TRUE(exits(command("init"), 0));
  EXPECT_EQ(state_of(3), "ok");
}

TEST_F(RemoteVolume, MountsWritesRepairsAndReadsThroughSshd) {
  Words arguments{"--code",        "pm-mbr:k=2,d=3",
                  "--remote-path", servers.remote_path(),
                  "--rsh",         fmt::format("ssh -F '{}'", sshd.rsh()[2])};
  for (int number = 1; number <= 4; ++number) {
    arguments.push_back(fmt::format("ssh://127.0.0.1:{}{}", sshd.port(), member(number).string()));
  }
  ASSERT_TRUE(exits(command("init", arguments), 0));
  mount();
  put("large", 12 * kMebibyte + 5);
  put("folder/small", 100);
  unmount();

  fs::remove_all(member(2));
  EXPECT_TRUE(exits(command("status"), 1, "missing"));
  EXPECT_TRUE(exits(command("repair", {"--json"}), 0, "regenerate"));
  EXPECT_TRUE(exits(command("scrub"), 0));

  hide(1);
  hide(3);
  mount({"-o", "ro,member_wait=0"});
  expect_files();
  unmount();
  EXPECT_TRUE(eventually([&] { return servers.running().empty(); }));
}

// The parameter is how many of six servers end. Writing needs five.
class EndingServers : public RemoteVolume, public testing::WithParamInterface<int> {};

TEST_P(EndingServers, UnderAWriterThatSyncsCostAPauseAndNoError) {
  init(6, {"--code", "reed-solomon:k=4"});
  configure(6, 1, sshd.port());
  mount();
  std::vector<pid_t> victims;
  for (int number = 1; number <= GetParam(); ++number) {
    victims.push_back(servers.holder_of(member(number)));
  }
  std::atomic<int> written = 0;
  std::jthread writer([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      ASSERT_NO_THROW(put("file" + std::to_string(written % 20), 100'000));
      ++written;
    }
  });
  EXPECT_TRUE(eventually([&] { return written >= 3; }));
  for (const pid_t victim : victims) kill(victim, SIGKILL);
  EXPECT_TRUE(eventually([&, before = written.load()] { return written >= before + 5; }));
  writer.request_stop();
  writer.join();
  EXPECT_TRUE(eventually([&] { return command("status").exit_code == 0; }));
  unmount();
  expect_files_without(6, {5, 6});
}

INSTANTIATE_TEST_SUITE_P(Count, EndingServers, testing::Values(2, 6));

// The timeout is longer than the test may take.
TEST_F(RemoteVolume, AStalledLinkDelaysNeitherColdReadsNorStatus) {
  init(4, {"--code", "reed-solomon:k=3"});
  mount();
  put("folder/large", 8 * kMebibyte);
  unmount();
  configure(4, 1, sshd.port(), 3600);
  mount();
  const pid_t frozen = servers.holder_of(member(1));
  kill(frozen, SIGSTOP);
  expect_files();
  const Json status = Json::parse(command("status", {"--json"}).out);
  EXPECT_EQ(status["abridged"], true);
  EXPECT_EQ(status["members"][0]["slow"], true);
  EXPECT_EQ(status["room"]["state"], "ok");
  EXPECT_TRUE(exits(command("status"), 0, "Member 1 is slow: it did not answer"));
  EXPECT_TRUE(exits(command("status", {"--prometheus"}), 0,
                    fmt::format("regenfs_member_slow{{config=\"{}\",member=\"1\",path=\"ssh://"
                                "127.0.0.1:{}{}\"}} 1",
                                config().string(), sshd.port(), member(1).string())));
  kill(frozen, SIGCONT);
  unmount();
}

TEST_F(RemoteVolume, AMemberThatHoldsWritesUpIsNamedDroppedAndLeftOutUntilARepair) {
  init(4, {"--code", "reed-solomon:k=2"});
  const Relay link(sshd.port(), {.round_trip = std::chrono::milliseconds(100)});
  configure(4, 4, link.port());
  const fs::path events = folder() / "events";
  write_file(events, "");
  const fs::path hook =
      write_script(folder() / "hook",
                   fmt::format("echo $REGENFS_EVENT $REGENFS_MEMBER >>'{}'", events.string()));
  write_file(config(), read_file(config()) +
                           fmt::format("drop_slow_after: 2s\non_event: {}\n", hook.string()));
  mount();
  EXPECT_TRUE(eventually([&] {
    for (int i = 0; i < 3; ++i) put("file", 1000);
    return read_file(events) == "slow 4\ndegraded 4\n";
  })) << read_file(events);
  std::this_thread::sleep_for(std::chrono::seconds(1));  // A catch-up would have begun by now.
  EXPECT_TRUE(exits(command("status"), 1, "stale, slow"));
  EXPECT_TRUE(exits(command("repair"), 0));
  EXPECT_EQ(state_of(4), "ok");
  unmount();
}

class RepairTraffic : public RemoteVolume, public testing::WithParamInterface<const char*> {};

// The relay counts both directions, with ssh's own logins and framing.
TEST_P(RepairTraffic, OnTheLinkAgreesWithTheLogAndTheCode) {
  const Json plan = Json::parse(regenfs({"plan", "--code", GetParam(), "--json"}).out);
  const int count = plan["n"];
  init(count, {"--code", GetParam()});
  mount();
  put("file", 32 * kMebibyte);
  unmount();

  fs::remove_all(member(1));
  const Relay link(sshd.port(), {});
  configure(count, 2, link.port());
  const Outcome repair = command("repair", {"--json"});
  ASSERT_TRUE(exits(repair, 0, "regenerate"));
  const Json record = Json::parse(repair.out);
  double rebuilt_bytes = 0;
  for (const auto& entry : fs::recursive_directory_iterator(member(1))) {
    if (entry.is_regular_file()) rebuilt_bytes += static_cast<double>(entry.file_size());
  }
  const auto link_bytes = static_cast<double>(link.relayed_bytes());
  const double to_log = link_bytes / record["transferred_bytes"].get<double>();
  const double to_code = link_bytes / rebuilt_bytes / plan["repair_ratio"].get<double>();
  fmt::print("{}: link/log {:.4f}, link/rebuilt {:.4f}, d*beta/alpha {:.4f}\n", GetParam(), to_log,
             link_bytes / rebuilt_bytes, plan["repair_ratio"].get<double>());
  EXPECT_NEAR(to_log, 1, 0.05);
  EXPECT_NEAR(to_code, 1, 0.05);
  expect_files_without(count, {2, 3});
}

INSTANTIATE_TEST_SUITE_P(Codes, RepairTraffic,
                         testing::Values("pm-msr:n=6,k=3,d=4", "pm-mbr:n=6,k=3,d=4",
                                         "layered:n=9,k=7,d=8,r=3"));

// The parameter is the signal that a server gets.
class FailingServer : public RemoteVolume, public testing::WithParamInterface<int> {
 protected:
  static constexpr int kTimeoutSeconds = 2;

  FailingServer() {
    init(5, {"--code", "pm-mbr:k=2,d=3"});
    link.pause_at(kMebibyte / 2);
  }

  // Fills the volume and deletes a member. Each helper then has more to send than ssh can buffer.
  void lose(int number) {
    mount();
    put("file", 16 * kMebibyte);
    unmount();
    fs::remove_all(member(number));
  }

  // Signals a member's server while data is crossing the link.
  void strike(int number) {
    EXPECT_TRUE(eventually([&] { return link.paused(); }));
    struck_ = servers.holder_of(member(number));
    kill(struck_, GetParam());
    link.resume();
  }

  void revive() const {
    if (GetParam() == SIGSTOP) kill(struck_, SIGCONT);
  }

  Relay link{sshd.port(), {}};

 private:
  pid_t struck_ = 0;
};

TEST_P(FailingServer, DuringWritesLosesNothingAndCatchesUpByItself) {
  configure(5, 4, link.port(), kTimeoutSeconds);
  mount();
  std::jthread writer([&] {
    for (int i = 0; i < 3; ++i) ASSERT_NO_THROW(put("file" + std::to_string(i), 2 * kMebibyte));
  });
  strike(5);
  writer.join();
  if (GetParam() == SIGSTOP) {
    EXPECT_NE(state_of(5), "ok");
  }
  expect_files();

  revive();
  EXPECT_TRUE(eventually([&] { return state_of(5) == "ok"; }));
  unmount();
  EXPECT_TRUE(exits(command("log", {"--json"}), 0, "\"member\":5,\"path\""));
  expect_files_without(5, {1, 2, 3});
}

TEST_P(FailingServer, OfAHelperDuringRepairIsReplacedByAnother) {
  lose(1);
  configure(5, 2, link.port(), kTimeoutSeconds);
  const std::unique_ptr<Process> repair = start("repair", {"--json"});
  strike(2);
  const Outcome outcome = repair->wait();
  const Json record = Json::parse(outcome.out.substr(0, outcome.out.find('\n')));
  EXPECT_TRUE(exits(outcome, 0, "still not healthy"));
  EXPECT_EQ(record["result"], "ok") << outcome;
  EXPECT_EQ(record["helpers"].back()["member"], 5) << outcome;
  revive();
  ASSERT_TRUE(eventually([&] { return servers.running().empty(); }));
  expect_files_without(5, {2, 3, 4});
}

TEST_P(FailingServer, OfTheNewMemberFailsTheRepairWhichCanBeRunAgain) {
  lose(5);
  configure(5, 5, link.port(), kTimeoutSeconds);
  const std::unique_ptr<Process> repair = start("repair", {"--json"});
  strike(5);
  EXPECT_TRUE(exits(repair->wait(), 3, "\"result\":\"failed\""));
  revive();
  ASSERT_TRUE(eventually([&] { return servers.running().empty(); }));

  configure(5, 5, sshd.port());
  EXPECT_NE(state_of(5), "ok");
  EXPECT_TRUE(exits(command("repair"), 0));
  expect_files_without(5, {1, 2, 3});
}

INSTANTIATE_TEST_SUITE_P(Signals, FailingServer, testing::Values(SIGKILL, SIGSTOP),
                         [](const auto& test) {
                           return test.param == SIGKILL ? "Killed" : "Frozen";
                         });

}  // namespace
}  // namespace regenfs::test
