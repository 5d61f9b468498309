#include <fmt/format.h>

#include <algorithm>

#include "fs/cli/commands/job_command.h"
#include "fs/cli/maintenance/logged_repair.h"
#include "fs/cli/maintenance/lost_data.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/report/forecast_report.h"
#include "fs/cli/report/log_report.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/repair_log.h"

namespace regenfs::cli {
namespace {

// The repair chooses the moment at which the config changes. See RepairOptions::on_move.
void prepare_move(const JobContext& context, repair::RepairOptions& options) {
  const store::MemberStatus& member = *find_member(context.status, *context.job.member);
  const std::string& to = *context.job.to;
  options.to = to;
  config::Edit edit;
  edit.move = {config::MemberLocation::parse(member.location), config::MemberLocation::parse(to)};
  // Another member may have taken the place where this one was last seen.
  if (!member.listed && find_member(context.status, member.location) != &member) {
    edit = {.add = {edit.move->to}};
  }
  edit.domain = member.domain;
  if (!member.domain.empty() && config::MemberLocation::parse(member.location).host !=
                                    config::MemberLocation::parse(to).host) {
    context.console.warn(fmt::format(
        "member {} keeps the domain {} on its new host; if that is wrong, change it in the config",
        member.number, member.domain));
  }
  config::preview_edit(context.config.path, edit);
  options.on_start = [&context] { context.volume.add_location(*context.job.to); };
  options.on_move = [&context, edit] { config::edit(context.config.path, edit); };
  options.is_moved = [&context] {
    return std::ranges::count(config::load(context.config.path).members,
                              config::MemberLocation::parse(*context.job.to)) > 0;
  };
}

void report_what_was_left_behind(Console& console, const repair::RepairOutcome& outcome) {
  if (outcome.gave_up_commit) {
    console.warn(
        "the last commit could not be decoded without the members that were away, and --force "
        "gave it up; the changes in it are lost");
  }
  if (outcome.retired_location.empty()) return;
  const std::string retired = "the volume no longer uses " + outcome.retired_location;
  if (outcome.why_keep_retired.empty()) {
    console.tell(Severity::kNote, retired + "; it may be wiped");
  } else {
    console.warn(fmt::format("{}, but keep it: {}", retired, outcome.why_keep_retired));
  }
}

// Says what keeps the volume from being healthy, if anything does.
void report_what_is_left(const JobContext& context, const store::Status& status) {
  if (status.health == store::Health::kHealthy) return;
  const auto needs_no_repair = [](const store::MemberStatus& member) {
    return member.state == store::MemberState::kOk || member.number == 0 || member.emptied;
  };
  if (status.pool && status.problem.empty() && status.incomplete_segments == 0 &&
      std::ranges::all_of(status.members, needs_no_repair)) {
    for (const store::MemberStatus& member : status.members) {
      if (!member.emptied) continue;
      context.console.tell(
          Severity::kNote,
          fmt::format("member {0} holds nothing that is needed; `{1} {0}` takes it out of the pool",
                      member.number, command_line("remove", context.config)));
    }
    return;
  }
  std::string message = "the volume is still not healthy";
  for (const store::MemberStatus& member : status.members) {
    if (member.state == store::MemberState::kOk || member.number == 0) continue;
    message += fmt::format("\n  member {} ({}): {}", member.number, member.location, member.detail);
  }
  context.console.warn(fmt::format("{}\n`{}` says what to do next", message,
                                   command_line("status", context.config)));
}

// A helper that was lost on the way is work for the next repair, not a failure of this one.
bool left_undone(const store::Status& before, const store::Status& after, bool spread) {
  if (after.health == store::Health::kUnavailable) return true;
  return std::ranges::any_of(before.members, [&](const store::MemberStatus& member) {
    if (member.number == 0 || member.state == store::MemberState::kOk) return false;
    const auto now = std::ranges::find(after.members, member.number, &store::MemberStatus::number);
    return now != after.members.end() && now->state != store::MemberState::kOk &&
           !(spread && now->emptied);
  });
}

void check_can_spread(const JobContext& context) {
  if (context.status.pool) return;
  throw UsageError(fmt::format(
      "--spread needs a pool, and in this volume every member holds a part of each segment; run "
      "`{}` without it, or make a pool with `{} NEW_PATH`",
      command_line("repair", context.config), command_line("add", context.config)));
}

ExitCode show_forecast(const JobContext& context, const repair::RepairOptions& options) {
  const repair::RepairForecast forecast = repair::forecast_repair(context.volume.store(), options);
  context.console.print(context.job.format == OutputFormat::kJson ? forecast_as_json(forecast)
                                                                  : forecast_as_text(forecast));
  const auto is_blocked = [](const auto& member) { return !member.obstacle.empty(); };
  return std::ranges::any_of(forecast.members, is_blocked) ? ExitCode::kFailed : ExitCode::kDone;
}

ExitCode run_repair(const JobContext& context) {
  const JobRequest& job = context.job;
  Console& console = context.console;
  if (job.spread) check_can_spread(context);
  repair::RepairOptions options{.spread = job.spread};
  if (job.member) options.member = member_number(context.status, *job.member);
  for (const std::string& name : job.more_members) {
    options.more_members.push_back(member_number(context.status, name));
  }
  if (job.member && job.to) prepare_move(context, options);
  for (const std::string& helper : job.helpers) {
    options.helpers.push_back(member_number(context.status, helper));
  }
  options.limit_rate = job.limit_rate;
  options.force = job.force;
  if (job.dry_run) return show_forecast(context, options);

  const repair::RepairOutcome outcome =
      repair_and_log(context.volume, context.config.repair_log, options, console);
  const bool json = job.format == OutputFormat::kJson;
  bool finished = true;
  for (const repair::Record& record : outcome.records) {
    if (!json && &record != &outcome.records.front()) console.print("\n");
    console.print(json ? repair::to_json(record) + '\n' : describe_repair(record));
    if (record.result == repair::Result::kFailed) {
      console.tell(Severity::kError, fmt::format("the repair of member {} ({}) failed: {}",
                                                 record.member, record.path, record.error));
    }
    finished = finished && record.result == repair::Result::kOk;
  }
  report_what_was_left_behind(console, outcome);
  if (!outcome.lost.empty()) {
    const std::string lost = LostData::find(context.volume, outcome.lost, true, console).describe();
    if (json) {
      console.tell(Severity::kError, lost.substr(0, lost.size() - 1));
    } else {
      console.print("\n" + lost);
    }
    return ExitCode::kFailed;
  }
  if (!finished && console.cancelled()) {
    throw std::runtime_error("the repair was interrupted; run it again to go on from here");
  }
  if (!finished) return ExitCode::kFailed;
  const store::Status after = context.volume.store().status();
  report_what_is_left(context, after);
  if (!job.member && left_undone(context.status, after, job.spread)) return ExitCode::kFailed;
  if (outcome.records.empty() && !json) console.print("Nothing to repair.\n");
  return ExitCode::kDone;
}

void declare_repair(Syntax& syntax, JobArguments& arguments) {
  JobRequest& job = arguments.job;
  syntax.option("--member", "M,M,...", &arguments.members, "Only these members, by number or path");
  syntax.option("--to", "MEMBER", &job.to, "Rebuild it in this new place").needs = {"--member"};
  syntax.flag("--spread", job.spread, "Rebuild into the free space of a pool's other members")
      .excludes = {"--member"};
  syntax.option("--helpers", "M,M,...", &job.helpers, "Read from these members only")
      .split_at_commas = true;
  syntax.flag("--dry-run", job.dry_run, "Only show what would be repaired");
  declare_limit_rate(syntax, arguments, "that the helpers send together");
  syntax.flag(
      "--force", job.force,
      "Skip the safety checks. This can fill the root filesystem, overwrite a very old member, "
      "give up a commit that awaits absent members, and move a member with lost frames");
  syntax.flag("--json", job.format, OutputFormat::kJson, "Print this run's lines of the log");
  declare_key_file(syntax, arguments.volume, "Only needed to name files that are beyond repair");
}

}  // namespace

Command repair_command() {
  return make_job_command({.name = "repair", .run = run_repair, .mends = true},
                          "Rebuild what is missing, stale or damaged", declare_repair);
}

}  // namespace regenfs::cli
