#include <fmt/core.h>

#include "fs/cli/commands/job_command.h"
#include "fs/cli/maintenance/paced_collection.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

ExitCode run_gc(const JobContext& context) {
  const volume::CollectResult result = collect_at_rate(
      context.volume.files(context.console), {volume::CollectOptions::Goal::kGarbage},
      context.job.limit_rate, context.job.command, context.console);
  context.console.print(
      result.freed_segments == 0
          ? "Nothing is worth collecting.\n"
          : fmt::format("Freed {} of {} in all, after moving the {} that was still in use.\n",
                        counted(result.freed_segments, "segment"), format_bytes(result.freed_bytes),
                        format_bytes(result.moved_bytes)));
  if (result.unreadable_segments > 0) {
    throw std::runtime_error(fmt::format(
        "kept {} with data that cannot be read; `{}` lists the files",
        counted(result.unreadable_segments, "segment"), command_line("scrub", context.config)));
  }
  if (result.cancelled) throw std::runtime_error("interrupted; run it again to collect the rest");
  return ExitCode::kDone;
}

void declare_gc(Syntax& syntax, JobArguments& arguments) {
  declare_limit_rate(syntax, arguments, "of data moved");
  declare_key_file(syntax, arguments.volume);
}

}  // namespace

Command gc_command() {
  return make_job_command({.name = "gc", .run = run_gc}, "Give the space of deleted data back now",
                          declare_gc);
}

}  // namespace regenfs::cli
