// What `status` tells the administrator to do.
#include <fmt/format.h>

#include <algorithm>

#include "fs/cli/open/damage_advice.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/report/pool_advice.h"
#include "fs/cli/report/snapshot_report.h"
#include "fs/cli/report/status_report.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

using store::MemberState;
using store::MemberStatus;

// Empty where the step is the same as in any volume.
std::string pool_step_for(const StatusReport& report, const MemberStatus& member) {
  const std::string repair = command_line("repair", report.config);
  const std::string add = command_line("add", report.config);
  const std::string remove = command_line("remove", report.config);
  if (member.number == 0) {
    return fmt::format(
        "{0} is no member: add it with `{1} {3}`, or take it out of the config with `{2} {3}`.",
        member.location, add, remove, shell_word(member.location));
  }
  if (member.emptied) {
    return fmt::format(
        "Member {0} holds nothing that is needed. Take it out with `{1} {0}`. Or bring it back or "
        "put a new disk in its place, and run `{2}` and then `{3}`.",
        member.number, remove, repair, command_line("balance", report.config));
  }
  if (member.state != MemberState::kMissing && member.state != MemberState::kForeign) return "";
  if (!member.listed) {
    return fmt::format(
        "Member {0} is not in the config: list it there, or take it out with `{1} {0}`.",
        member.number, remove);
  }
  const std::string back =
      fmt::format("If the disk or host of member {} is only away, bring it back and run `{}`. ",
                  member.number, repair);
  if (report.status.spread_fits) {
    return back +
           fmt::format("If not, `{} --spread` rebuilds its share on the other members.", repair);
  }
  return back +
         fmt::format(
             "The other members have no room for its share, so if it is dead, put a new disk "
             "in its place and run the same. Or run `{} NEW_PATH`, and then `{} --spread`.",
             add, repair);
}

std::string step_for(const StatusReport& report, const MemberStatus& member) {
  const std::string repair = command_line("repair", report.config);
  const std::string elsewhere =
      fmt::format("`{} --member {} --to NEW_PATH`", repair, member.number);
  if (member.number == 0 && std::ranges::count(report.status.released, member.location) > 0) {
    return "";
  }
  if (std::string step = report.status.pool ? pool_step_for(report, member) : ""; !step.empty()) {
    return step;
  }
  if (member.number == 0) {
    const std::string place = shell_word(member.location);
    return fmt::format(
        "{} is no member: take it out of the config, or add it with `{} --add {}`, or with `{} {}` "
        "to make a pool.",
        member.location, command_line("reshape", report.config), place,
        command_line("add", report.config), place);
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
  if (member.state == MemberState::kDamaged) {
    return fmt::format("Run `{}` to mend the known damage, and then `{}` to look for more.", repair,
                       command_line("scrub", report.config));
  }
  return fmt::format("Run `{}`.", repair);
}

void add_dead_mount_steps(const StatusReport& report, std::vector<std::string>& steps) {
  for (const std::filesystem::path& path : report.dead_mounts) {
    const std::string place = shell_word(path.string());
    // Bind mounts of a dead mount are dead too, but the volume is mounted only once.
    const bool mount_again = &path == &report.dead_mounts.front() && report.mount_point.empty() &&
                             report.mountable != false;
    steps.push_back(fmt::format(
        "Clear the dead mount with `regenfs unmount {}`{}.", place,
        mount_again
            ? fmt::format(", and then run `{} {}`", command_line("mount", report.config), place)
            : ""));
  }
}

void add_unavailable_steps(const StatusReport& report, std::vector<std::string>& steps) {
  const std::string scrub = command_line("scrub", report.config);
  const bool some_are_back = std::ranges::any_of(report.status.members, [](const auto& member) {
    return member.state == MemberState::kStale && !member.emptied;
  });
  if (report.status.pool && some_are_back && report.mountable != false) {
    steps.push_back(fmt::format(
        "Run `{}` to take the stale members in again, and delete nothing. They may hold "
        "what the others lack.",
        command_line("repair", report.config)));
    return;
  }
  if (report.lacks_too_many_members()) {
    steps.emplace_back("Bring back the members that are away, and delete nothing.");
    if (report.status.pool) {
      steps.push_back(fmt::format(
          "If they are gone for good, the segments that they did not share are still whole: `{} "
          "--dry-run` shows what can be kept.",
          command_line("salvage", report.config)));
    } else if (std::ranges::count(report.status.members, MemberState::kStale,
                                  &MemberStatus::state) > 0) {
      steps.push_back(fmt::format(
          "If they are gone for good, `{} --dry-run` shows what the stale members can still give.",
          command_line("salvage", report.config)));
    }
    return;
  }
  if (report.mountable == false && !report.needs_salvage) {
    steps.emplace_back("Remove the cause that is named above, and delete nothing.");
    return;
  }
  if (report.lacks_members()) {
    steps.emplace_back(
        "Bring back the members that are away, and delete nothing. They may hold what the others "
        "have lost.");
  }
  if (report.needs_salvage) {
    steps.push_back((report.mount_point.empty() ? "" : "Unmount the volume. ") +
                    salvage_advice(report.config));
    return;
  }
  steps.push_back(
      fmt::format("`{}` lists the files that are affected. Delete or restore them, and run it "
                  "again. Or run `{}`, which keeps "
                  "their readable parts.",
                  scrub, command_line("salvage", report.config)));
}

// Only a repair takes a member back, and it cannot in a read-only mount, or once a write has
// reached too few members.
void add_new_mount_step(const StatusReport& report, std::vector<std::string>& steps) {
  if (report.mount_point.empty() || report.status.writable || !report.lacks_members()) return;
  steps.emplace_back(
      "If the members are back and the mount does not take them in, unmount, and mount again. All "
      "that was synced is there.");
}

// What a pool may need although each member is well.
void add_pool_steps(const StatusReport& report, std::vector<std::string>& steps) {
  const store::Status& status = report.status;
  const bool members_are_well = steps.empty();
  for (const std::string& location : status.released) {
    steps.push_back(fmt::format("Finish the removal with `{} {}`.",
                                command_line("remove", report.config), shell_word(location)));
  }
  if (!members_are_well || status.old_code) return;
  if (status.incomplete_segments > 0) {
    steps.push_back(fmt::format("Run `{}` to complete the segments that lack a shard.",
                                command_line("repair", report.config)));
  } else if (!domain_shortfall(status).empty()) {
    steps.push_back(fmt::format(
        "To let a whole domain fail, add members in other domains with `{} NEW_PATH --domain NAME` "
        "and run `{}`, or change the code with `{}`.",
        command_line("add", report.config), command_line("balance", report.config),
        command_line("reshape", report.config)));
  } else if (has_domains(status) && status.can_lose_domains == 0) {
    steps.push_back(fmt::format("Run `{}`, so that no domain holds too much of any segment.",
                                command_line("balance", report.config)));
  } else if (!status.spread_fits && report.spare() > 0) {
    steps.push_back(fmt::format(
        "To have room for a spread rebuild, delete files, or run `{} NEW_PATH` and then `{}`.",
        command_line("add", report.config), command_line("balance", report.config)));
  }
}

void add_member_steps(const StatusReport& report, std::vector<std::string>& steps) {
  const store::Status& status = report.status;
  if (report.is_running("repair")) {
    steps.emplace_back("Wait for the repair to finish.");
    return;
  }
  if (report.is_running("remove")) {
    steps.emplace_back("Wait for the removal to finish.");
    return;
  }
  for (const MemberStatus& member : status.members) {
    std::string step = step_for(report, member);
    if (!step.empty() && std::ranges::count(steps, step) == 0) steps.push_back(std::move(step));
  }
  if (status.pool) add_pool_steps(report, steps);
  const bool reshaping = status.old_code || (!status.pool && !status.released.empty());
  if (reshaping && !report.is_running("reshape")) {
    steps.push_back(
        fmt::format("Finish the reshape with `{}`.", command_line("reshape", report.config)));
  }
}

void add_room_steps(const StatusReport& report, std::vector<std::string>& steps) {
  if (report.fullness() == Fullness::kOk) return;
  if (report.room->estimated && report.jobs.empty()) {
    steps.push_back(
        fmt::format("Mount the volume to see how full it is, or run `{}` to give the space of "
                    "deleted data back.",
                    command_line("gc", report.config)));
  }
  if (report.status.pool) {
    steps.push_back(fmt::format(
        "Make room: delete files, free space on the members' filesystems, or run `{} NEW_PATH`. "
        "Then, or if some members are much fuller than others, run `{}`.",
        command_line("add", report.config), command_line("balance", report.config)));
    return;
  }
  steps.push_back(
      fmt::format("Make room: delete files, free space on the members' filesystems, or add a "
                  "member with `{} --add NEW_PATH`.",
                  command_line("reshape", report.config)));
}

}  // namespace

std::vector<std::string> next_steps(const StatusReport& report) {
  std::vector<std::string> steps;
  add_dead_mount_steps(report, steps);
  if (!report.status.code) {
    steps.push_back(
        fmt::format("Check that the members' disks are mounted. For a new volume, run `{}`.",
                    command_line("init", report.config)));
  } else if (report.status.health == store::Health::kUnavailable) {
    add_unavailable_steps(report, steps);
  } else {
    add_member_steps(report, steps);
  }
  add_new_mount_step(report, steps);
  add_snapshot_steps(report, steps);
  add_room_steps(report, steps);
  return steps;
}

}  // namespace regenfs::cli
