#include <fmt/format.h>

#include <string>
#include <vector>

#include "fs/cli/commands/job_command.h"
#include "fs/cli/jobs/paced_stream.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"
#include "fs/transfer/receive.h"
#include "fs/volume/snapshots.h"

namespace regenfs::cli {
namespace {

using transfer::ReceiveRefusal;

std::string way_on(const ReceiveRefusal& refusal, const config::Config& config) {
  const auto command = [&](const char* action) {
    return fmt::format("`{} {}`", command_line(action, config), shell_word(refusal.snapshot()));
  };
  switch (refusal.reason()) {
    case ReceiveRefusal::Reason::kReceivedBefore:
      return fmt::format("To make it the present tree, run {}", command("snapshot rollback"));
    case ReceiveRefusal::Reason::kNameTaken:
      return fmt::format("Send a snapshot of another name, or run {}", command("snapshot delete"));
    case ReceiveRefusal::Reason::kNotEmpty:
      return "Receive into an empty volume, or send with --from and a snapshot that both have";
    case ReceiveRefusal::Reason::kNoBase:
      return fmt::format(
          "Send with --from and a snapshot that both volumes have; `{}` shows this "
          "one's. Or send a whole stream to an empty volume",
          command_line("snapshot list", config));
    case ReceiveRefusal::Reason::kChanged:
      break;
  }
  return fmt::format(
      "{} lists the changes. To go on, run {}, which keeps them in a snapshot, and "
      "send again",
      command("snapshot diff"), command("snapshot rollback"));
}

ExitCode run_receive(const JobContext& context) {
  PacedStream input(context.console, context.job.command, context.job.limit_rate);
  const auto unchanged = [](const std::exception& error, const std::string& advice) {
    return std::runtime_error(fmt::format("{}\nNothing was received.{}{}", error.what(),
                                          advice.empty() ? "" : " ", advice));
  };
  try {
    // The sender has had its passphrase by the time that its stream begins.
    transfer::StreamReader stream([&](ByteSpan out) { return input.read(out); });
    input.expect(stream.begin().estimated_bytes);
    const tree::Snapshot received =
        transfer::receive(context.volume.files(context.console), context.volume.store(), stream,
                          [&] { input.tick(); });
    context.console.print(fmt::format("Received the snapshot {} from a stream of {}.\n",
                                      shell_word(received.name), format_bytes(input.done_bytes())));
  } catch (const ReceiveRefusal& refusal) {
    throw unchanged(refusal, way_on(refusal, context.config));
  } catch (const transfer::StreamError& error) {
    throw unchanged(error, "");
  } catch (const volume::VolumeError& error) {
    if (error.code() != std::errc::no_space_on_device) throw;
    throw unchanged(std::runtime_error("this volume is full"),
                    fmt::format("Delete snapshots or add room, and send again; `{}` shows what "
                                "holds the space",
                                command_line("status", context.config)));
  }
  return ExitCode::kDone;
}

void declare_receive(Syntax& syntax, JobArguments& arguments) {
  declare_limit_rate(syntax, arguments, "read");
  declare_key_file(syntax, arguments.volume);
}

}  // namespace

Command receive_command() {
  return make_job_command({.name = "receive", .run = run_receive, .beside_others = true},
                          "Read a snapshot from standard input, and make it the volume's tree",
                          declare_receive);
}

}  // namespace regenfs::cli
