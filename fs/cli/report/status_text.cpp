#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "fs/cli/open/settings.h"
#include "fs/cli/report/status_report.h"
#include "fs/cli/ui/format.h"
#include "fs/store/format/basics.h"

namespace regenfs::cli {
namespace {

using store::Health;
using store::MemberState;
using store::MemberStatus;

bool is_running(const StatusReport& report, std::string_view activity) {
  return std::ranges::count(report.jobs, activity, &Meter::activity) > 0;
}

std::string step_for(const StatusReport& report, const MemberStatus& member) {
  const std::string repair = command_line("repair", report.config);
  const std::string elsewhere =
      fmt::format("`{} --member {} --to NEW_PATH`", repair, member.number);
  if (member.number == 0) {
    if (std::ranges::count(report.status.released, member.location) > 0) return "";
    return fmt::format("{} is no member: take it out of the config, or add it with `{} --add {}`.",
                       member.location, command_line("reshape", report.config),
                       shell_word(member.location));
  }
  if (member.state == MemberState::kOk || member.leaving) return "";
  if (!member.listed) {
    return fmt::format("Member {} is not in the config: list it there, or rebuild it with {}.",
                       member.number, elsewhere);
  }
  if (member.state == MemberState::kForeign) {
    return fmt::format(
        "Something else is in the place of member {}: put the right disk there, or rebuild it "
        "elsewhere with {}.",
        member.number, elsewhere);
  }
  if (member.state == MemberState::kMissing) {
    return fmt::format(
        "If the disk or host of member {} is only away, bring it back. Then, or to rebuild it in "
        "the same place, run `{}`. For a new place, run {}.",
        member.number, repair, elsewhere);
  }
  return fmt::format("Run `{}`.", repair);
}

std::string verdict(const store::Status& status) {
  if (status.health == Health::kUnavailable) return status.problem;
  const std::string margin =
      status.can_lose <= 0
          ? "losing one more member would lose data"
          : fmt::format("{} can be lost",
                        counted(status.can_lose,
                                status.health == Health::kHealthy ? "member" : "more member"));
  return "all data can be read, and " + margin;
}

std::string summary(const StatusReport& report) {
  const store::Status& status = report.status;
  std::string text;
  const auto line = [&](std::string_view title, const std::string& value) {
    text += fmt::format("{:9}{}\n", title, printable(value));
  };
  line("State", fmt::format("{}: {}", name_of(status.health), verdict(status)));
  if (status.health != Health::kUnavailable && !status.problem.empty()) {
    line("Problem", status.problem);
  }
  line("Mounted", report.mount_point.empty() ? "no" : "at " + report.mount_point);
  if (!status.writable && !status.read_only_reason.empty()) {
    line("Writing", "not possible: " + status.read_only_reason);
  }
  if (!status.code) return text;
  line("Code", status.code->spec() + (status.encrypted ? ", encrypted" : ""));
  if (status.old_code) {
    line("Reshape",
         fmt::format("from {}, {:.0f}% done, up to {} left to move", status.old_code->spec(),
                     100 - 100 * ratio(status.old_layout_bytes, status.used_bytes),
                     format_bytes(status.old_layout_bytes)));
  }
  if (status.used_bytes + status.free_bytes > 0) {
    line("Space", fmt::format("{} used, {} free", format_bytes(status.used_bytes),
                              format_bytes(status.free_bytes)));
  }
  line("Scrubbed",
       status.last_scrub_time == 0 ? "never" : store::format_time(status.last_scrub_time));
  for (const Meter& job : report.jobs) {
    line("Running",
         fmt::format("{}, {:.0f}% of {}", job.activity,
                     std::min(100.0, 100 * ratio(job.done, job.total)), format_bytes(job.total)));
  }
  return text;
}

std::string member_table(const store::Status& status) {
  std::vector<TableRow> rows = {{"Member", "State", "Holds", "Free", "Path"}};
  std::string notes;
  for (const MemberStatus& member : status.members) {
    const bool measured = member.total_bytes > 0 && member.state != MemberState::kMissing;
    const std::string number = member.number == 0 ? "-" : std::to_string(member.number);
    rows.push_back({number,
                    std::string(name_of(member.state)) + (member.leaving ? ", leaving" : ""),
                    measured ? format_bytes(member.stored_bytes) : "-",
                    measured ? format_bytes(member.free_bytes) : "-", printable(member.location)});
    const std::string name = member.number == 0 ? printable(member.location) : "Member " + number;
    if (!member.detail.empty()) notes += fmt::format("{}: {}\n", name, printable(member.detail));
    const store::ErrorCounts& errors = member.errors;
    if (errors.read + errors.write + errors.checksum > 0) {
      notes += fmt::format("{}: {} read, {} write and {} checksum errors; {} mended\n", name,
                           errors.read, errors.write, errors.checksum, errors.mended);
    }
  }
  return format_table(rows, "rlrrl") + (notes.empty() ? "" : "\n" + notes);
}

}  // namespace

std::string_view name_of(Health health) {
  return std::array{"healthy", "degraded", "unavailable"}.at(static_cast<int>(health));
}

ExitCode exit_code_of(Health health) {
  return std::array{ExitCode::kDone, ExitCode::kDegraded, ExitCode::kFailed}.at(
      static_cast<int>(health));
}

std::vector<std::string> next_steps(const StatusReport& report) {
  const store::Status& status = report.status;
  if (!status.code) {
    return {fmt::format("Check that the members' disks are mounted. For a new volume, run `{}`.",
                        command_line("init", report.config))};
  }
  if (status.health == Health::kUnavailable) {
    return {fmt::format(
        "Bring back the members that are away, and delete nothing. If the volume opens, `{}` lists "
        "the files that are affected.",
        command_line("scrub", report.config))};
  }
  std::vector<std::string> steps;
  if (is_running(report, "repair")) return {"Wait for the repair to finish."};
  for (const MemberStatus& member : status.members) {
    std::string step = step_for(report, member);
    if (!step.empty() && std::ranges::count(steps, step) == 0) steps.push_back(std::move(step));
  }
  if ((status.old_code || !status.released.empty()) && !is_running(report, "reshape")) {
    steps.push_back(
        fmt::format("Finish the reshape with `{}`.", command_line("reshape", report.config)));
  }
  return steps;
}

std::string status_as_text(const StatusReport& report) {
  std::string text = summary(report) + '\n' + member_table(report.status) + '\n';
  const std::vector<std::string> steps = next_steps(report);
  for (const std::string& step : steps) text += fmt::format("Next: {}\n", printable(step));
  return steps.empty() ? text + "Nothing needs to be done.\n" : text;
}

}  // namespace regenfs::cli
