// Jobs on their way between commands and daemons, which may be of different releases.
#include "fs/cli/jobs/job_message.h"

#include <gmock/gmock.h>
#include <unistd.h>

#include <algorithm>

#include "fs/cli/commands/command.h"
#include "fs/cli/control/owning_process.h"
#include "fs/cli/control/relay.h"
#include "fs/cli/system/mount_table.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::cli {
namespace {

using namespace std::string_literals;
using testing::HasSubstr;
using testing::ThrowsMessage;

Bytes bytes_of(const std::string& text) { return {text.begin(), text.end()}; }

struct RecordingConsole final : Console {
  void print(std::string_view text) override { heard += text; }
  void tell(Severity /*severity*/, std::string_view message) override { heard += message; }
  void show(const Meter& /*meter*/) override {}
  bool cancelled() override { return false; }
  std::optional<Secret> secret(SecretKind /*kind*/) override { return std::nullopt; }

  std::string heard;
};

TEST(JobMessage, EveryFieldArrivesInBothEncodings) {
  const JobRequest job{"reshape",  "/caf\xe9", OutputFormat::kJson, true,
                       true,       true,       1ULL << 40,          "",
                       "/to",      {"1", "2"}, {"/\xff"},           {"3"},
                       "clay:k=4", 0,          {"ssh", "-4"},       "/bin/regenfs"};
  for (const bool named : {false, true}) {
    EXPECT_EQ(decode_job(encode_job(job, named)), job);
    EXPECT_EQ(decode_job(encode_job({"gc"}, named)), JobRequest{"gc"});
  }
}

TEST(JobMessage, TheFixedLayoutIsThatOfTheFirstRelease) {
  const Bytes released = bytes_of("\2\2\0\0\0/c\1\1\0\0\5\0\0\0\0\0\0\0"s + std::string(24, '\0'));
  const JobRequest job{.command = "scrub",
                       .config = "/c",
                       .format = OutputFormat::kJson,
                       .dry_run = true,
                       .limit_rate = 5};
  const ControlMessage message = encode_job(job, false);
  EXPECT_EQ(static_cast<int>(message.kind), 2);
  EXPECT_EQ(message.body, released);

  Bytes hello = Hello{}.encode();
  EXPECT_TRUE(Hello::decode(hello).takes_named_fields);
  // The first release's ends after the version, a flag, two texts and the count of locations.
  hello.resize(4 + 1 + 4 + 4 + 4);
  EXPECT_FALSE(Hello::decode(hello).takes_named_fields);
}

TEST(JobMessage, WhatTheReceiverDoesNotKnowIsRefused) {
  EXPECT_THAT([] { encode_job({"balance"}, false); },
              ThrowsMessage<std::runtime_error>(HasSubstr("does not know `regenfs balance`")));
  const JobRequest dry_repair{.command = "repair", .dry_run = true};
  EXPECT_THAT(
      [&] { encode_job(dry_repair, false); },
      ThrowsMessage<std::runtime_error>(HasSubstr("does not know `regenfs repair --dry-run`")));
  const ControlMessage later{MessageKind::kNamedFieldsJob, bytes_of("\xa1\x64wipe\xf5")};
  EXPECT_THAT([&] { decode_job(later); }, ThrowsMessage<std::runtime_error>(HasSubstr("wipe")));
  for (const char* const malformed : {"", "\xa1", "\x01", "\xa1\x62to\x01"}) {
    EXPECT_THROW(decode_job({MessageKind::kNamedFieldsJob, bytes_of(malformed)}), FormatError);
  }
}

TEST(CommandTable, EachJobHasItsCommandsNameAndOneWayToRun) {
  ASSERT_FALSE(all_job_types().empty());
  for (const Command& command : all_commands()) {
    EXPECT_EQ(std::ranges::count(all_commands(), command.name, &Command::name), 1);
    if (!command.job) continue;
    EXPECT_EQ(command.job->name, command.name);
    EXPECT_NE(command.job->run == nullptr, command.job->inspect == nullptr) << command.name;
  }
}

using ForwardedJob = test::MountFixture;

TEST_F(ForwardedJob, TheDaemonRunsAJobOfTheFirstReleaseAndRefusesAnUnknownOne) {
  init(3);
  mount();
  const auto forward = [&](const std::string& name, bool named, ExitCode expected) {
    const OwningProcess daemon = find_mount_daemon(mounted_at(mount_point()).value()).value();
    const ControlMessage message = encode_job({name, config()}, named);
    daemon.stream->send(message.kind, message.body);
    RecordingConsole console;
    EXPECT_EQ(relay(*daemon.stream, console), expected);
    return console.heard;
  };
  EXPECT_THAT(forward("status", false, ExitCode::kDone), HasSubstr("healthy"));
  EXPECT_THAT(forward("juggle", true, ExitCode::kFailed), HasSubstr("does not know the command"));
  unmount();
}

}  // namespace
}  // namespace regenfs::cli
