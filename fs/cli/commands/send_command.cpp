#include <fmt/format.h>

#include "fs/cli/commands/job_command.h"
#include "fs/cli/jobs/paced_stream.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/open/snapshot_errors.h"
#include "fs/cli/ui/format.h"
#include "fs/transfer/send.h"
#include "fs/volume/snapshots.h"

namespace regenfs::cli {
namespace {

void warn_of_losses(const transfer::SendOptions& options, const transfer::SendResult& result,
                    Console& console) {
  if (options.snapshot.damaged) {
    console.warn("a salvage found this snapshot damaged, so the copy may lack some of its files");
  }
  if (result.lost_bytes > 0) {
    console.warn(
        fmt::format("a salvage gave up {} of these files, which cannot be read in the "
                    "copy either",
                    format_bytes(result.lost_bytes)));
  }
}

ExitCode run_send(const JobContext& context) {
  const JobRequest& job = context.job;
  if (job.from == job.snapshot) {
    throw UsageError("--from must name another snapshot: one that the receiving volume has");
  }
  volume::Volume& files = context.volume.files(context.console);
  const auto named = [&](const std::string& name) {
    return explaining_refusals([&] { return files.snapshots().named(name); });
  };
  PacedStream output(context.console, job.command, job.limit_rate);
  transfer::SendOptions options{
      .snapshot = named(job.snapshot),
      .sink = [&](ByteView bytes) { output.write(bytes); },
      .heartbeat = [&] { output.tick(); },
      .note_estimate = [&](std::uint64_t bytes) { output.expect(bytes); }};
  if (job.from) options.base = named(*job.from);
  try {
    warn_of_losses(options, transfer::send(files, options), context.console);
  } catch (const store::StoreError& error) {
    if (error.kind() != store::StoreError::Kind::kUnreadable) throw;
    throw std::runtime_error(fmt::format(
        "{}\nThe stream is incomplete. `{}` lists the damaged files, and after `{}` the rest can "
        "be sent",
        error.what(), command_line("scrub", context.config),
        command_line("salvage", context.config)));
  }
  return ExitCode::kDone;
}

void declare_send(Syntax& syntax, JobArguments& arguments) {
  syntax.argument("NAME", &arguments.job.snapshot, "The snapshot to send");
  syntax.option("--from", "OLD", &arguments.job.from,
                "Send only the changes since this snapshot, which the receiver has");
  declare_limit_rate(syntax, arguments, "written");
  declare_key_file(syntax, arguments.volume);
}

}  // namespace

Command send_command() {
  return make_job_command(
      {.name = "send", .run = run_send, .beside_others = true, .only_reads = true},
      "Write a snapshot to standard output, whole or as changes", declare_send);
}

}  // namespace regenfs::cli
