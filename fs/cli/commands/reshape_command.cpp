#include <fmt/format.h>

#include <algorithm>

#include "fs/cli/commands/job_command.h"
#include "fs/cli/maintenance/reshape.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"
#include "fs/member/open_member.h"

namespace regenfs::cli {
namespace {

TableRow describe_code(const std::string& title, const codec::Code& code,
                       std::uint64_t capacity_bytes) {
  return {title, code.spec(), std::to_string(code.n()), std::to_string(code.n() - code.k()),
          format_bytes(capacity_bytes)};
}

void show_plan(const JobContext& context, const ReshapePlan& plan) {
  std::string text =
      format_table({{"", "Code", context.status.pool ? "Width" : "Members", "Can lose", "Capacity"},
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

// Every member of a volume that is no pool holds the same, so the smallest sets the capacity.
void warn_of_smaller_disks(const JobContext& context, const store::ReshapeRequest& request) {
  std::optional<std::uint64_t> smallest_bytes;
  for (const store::MemberStatus& member : context.status.members) {
    if (member.number == 0 || member.total_bytes == 0 ||
        std::ranges::count(request.remove, member.number) > 0) {
      continue;
    }
    smallest_bytes = std::min(smallest_bytes.value_or(UINT64_MAX), member.total_bytes);
  }
  if (!smallest_bytes) return;
  const member::MemberFactory open = member::member_factory(
      {context.job.rsh, context.job.remote_path, context.config.member_timeout_seconds});
  for (const std::string& location : request.add) {
    const std::uint64_t bytes = open(location)->probe().capacity.total_bytes;
    if (bytes >= *smallest_bytes - *smallest_bytes / 20) continue;
    context.console.warn(fmt::format(
        "{} has {}, less than the {} of the smallest member, and after this reshape no member "
        "could hold more than it. `{} {}` makes a pool instead, which takes disks of any size and "
        "rewrites nothing",
        printable(location), format_bytes(bytes), format_bytes(*smallest_bytes),
        command_line("add", context.config), shell_word(location)));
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
  const ReshapeOrder order{job.add, job.remove, job.code, job.tolerate, job.width};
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
  warn_of_smaller_disks(context, plan.request);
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
  syntax.option("--width", "n", &job.width, "Put each segment of a pool on n members");
  syntax.flag("--dry-run", job.dry_run, "Only show what would happen");
  declare_limit_rate(syntax, arguments, "of data moved");
  declare_key_file(syntax, arguments.volume);
}

}  // namespace

Command reshape_command() {
  return make_job_command({.name = "reshape", .run = run_reshape},
                          "Rewrite all data for another code, width or set of members",
                          declare_reshape);
}

}  // namespace regenfs::cli
