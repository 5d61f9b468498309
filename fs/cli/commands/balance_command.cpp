#include <fmt/format.h>

#include "fs/cli/commands/job_command.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/pool_jobs.h"

namespace regenfs::cli {
namespace {

ExitCode run_balance(const JobContext& context) {
  Console& console = context.console;
  const JobRequest& job = context.job;
  if (!context.status.pool) {
    console.print(fmt::format(
        "Nothing to balance: every member holds a part of each segment. `{} NEW_PATH` makes a "
        "pool.\n",
        command_line("add", context.config)));
    return ExitCode::kDone;
  }
  repair::MoveOptions options{.dry_run = job.dry_run, .limit_rate = job.limit_rate};
  options.commit = [&] { context.volume.commit(); };
  options.progress = [&](const repair::Progress& progress) {
    console.show({"balance", progress.done_bytes, progress.total_bytes});
    return !console.cancelled();
  };
  const repair::MoveOutcome outcome = repair::balance(context.volume.store(), options);
  if (outcome.moved_shards > 0) {
    console.print(fmt::format("{} {} in {}.\n", job.dry_run ? "Would move" : "Moved",
                              format_bytes(outcome.moved_bytes),
                              counted(outcome.moved_shards, "shard")));
  } else if (outcome.finished) {
    console.print("Nothing to move: no move would make the members more even.\n");
  }
  if (outcome.finished) return ExitCode::kDone;
  throw std::runtime_error(outcome.problem.empty()
                               ? "interrupted; run it again to go on from here"
                               : fmt::format("the balance stopped short: {}", outcome.problem));
}

void declare_balance(Syntax& syntax, JobArguments& arguments) {
  syntax.flag("--dry-run", arguments.job.dry_run, "Only show how much would be moved");
  declare_limit_rate(syntax, arguments, "of data moved");
}

}  // namespace

Command balance_command() {
  return make_job_command({.name = "balance", .run = run_balance},
                          "Even out how full a pool's members are", declare_balance);
}

}  // namespace regenfs::cli
