#include <fmt/core.h>

#include "fs/cli/commands/job_command.h"
#include "fs/cli/maintenance/reshape.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

TableRow describe_code(const std::string& title, const codec::Code& code,
                       std::uint64_t capacity_bytes) {
  return {title, code.spec(), std::to_string(code.n()), std::to_string(code.n() - code.k()),
          format_bytes(capacity_bytes)};
}

void show_plan(const JobContext& context, const ReshapePlan& plan) {
  std::string text =
      format_table({{"", "Code", "Members", "Can lose", "Capacity"},
                    describe_code("Before", *context.status.code, plan.capacity_before_bytes),
                    describe_code("After", *plan.request.code, plan.capacity_after_bytes)},
                   "llrrr");
  text += '\n';
  for (const std::string& location : plan.request.add) {
    text += fmt::format("Adding {}\n", printable(location));
  }
  for (const int number : plan.request.remove) {
    text += fmt::format("Removing member {}, {}\n", number,
                        printable(find_member(context.status, std::to_string(number))->location));
  }
  context.console.print(text + fmt::format("Data to move: {}\n", format_bytes(plan.live_bytes)));
  for (const store::MemberStatus& member : plan.staying_unhealthy) {
    context.console.warn(fmt::format(
        "member {} ({}) stays, and is {}; until it is repaired, one member fewer can be lost",
        member.number, printable(member.location), store::name_of(member.state)));
  }
}

void drop_released(const JobContext& context, const std::vector<std::string>& released) {
  drop_from_config(context.config, released);
  for (const std::string& location : released) {
    context.console.print(
        fmt::format("{} is no longer a member, and can be taken away.\n", printable(location)));
  }
}

ExitCode move_data(const JobContext& context, const codec::Code& code) {
  const FinishedReshape finished = move_and_finish(context.volume, context.config, code,
                                                   context.job.limit_rate, context.console);
  drop_released(context, finished.released);
  context.console.print(fmt::format("Moved {}. The volume now uses {}.\n",
                                    format_bytes(finished.moved_bytes), code.spec()));
  return ExitCode::kDone;
}

ExitCode run_reshape(const JobContext& context) {
  const JobRequest& job = context.job;
  const store::Status& status = context.status;
  Console& console = context.console;
  const ReshapeOrder order{job.add, job.remove, job.code, job.tolerate};
  const ReshapeDecision decision = decide_reshape(order, context.config, status);
  if (decision.start == ReshapeStart::kResume) {
    console.print(fmt::format("Resuming the reshape from {} to {}\nData to move: up to {}\n",
                              status.old_code->spec(), status.code->spec(),
                              format_bytes(status.old_layout_bytes)));
    return job.dry_run ? ExitCode::kDone : move_data(context, *status.code);
  }
  if (!job.dry_run) drop_released(context, decision.released);
  if (decision.start == ReshapeStart::kAlreadyDone) {
    console.print(
        fmt::format("Nothing to move: the volume already has these members, and uses {}.\n",
                    status.code->spec()));
    return ExitCode::kDone;
  }

  const ReshapePlan plan = plan_reshape(context.volume, order, context.config, status, console);
  show_plan(context, plan);
  check_data_fits(plan);
  if (job.dry_run) return ExitCode::kDone;
  begin_reshape(context.volume, context.config, plan, console);
  return move_data(context, *plan.request.code);
}

void declare_reshape(Syntax& syntax, JobArguments& arguments) {
  JobRequest& job = arguments.job;
  syntax.option("--add", "MEMBER", &job.add, "Add this empty directory; may be repeated");
  syntax.option("--remove", "M", &job.remove, "Remove this member; may be repeated");
  declare_code_choice(syntax, job.code, job.tolerate);
  syntax.flag("--dry-run", job.dry_run, "Only show what would happen");
  declare_limit_rate(syntax, arguments, "of data moved");
  declare_key_file(syntax, arguments.volume);
}

}  // namespace

Command reshape_command() {
  return make_job_command({.name = "reshape", .run = run_reshape},
                          "Add or remove members, or change the code", declare_reshape);
}

}  // namespace regenfs::cli
