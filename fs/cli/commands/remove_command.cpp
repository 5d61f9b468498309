// The config loses the members last, once the store has released them. So the same command goes on
// after a crash, even if only the config is left to change.
#include <fmt/format.h>

#include <algorithm>

#include "config/text.h"
#include "fs/cli/commands/job_command.h"
#include "fs/cli/maintenance/logged_repair.h"
#include "fs/cli/maintenance/lost_data.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/report/log_report.h"
#include "fs/cli/report/pool_advice.h"
#include "fs/cli/ui/format.h"
#include "fs/volume/budget.h"

namespace regenfs::cli {
namespace {

struct Removal {
  std::vector<int> members;
  std::vector<std::string>
      leftovers;  // Locations that hold no member, but are still in the config.
};

template <typename Item>
void add_once(std::vector<Item>& items, const Item& item) {
  if (std::ranges::count(items, item) == 0) items.push_back(item);
}

Removal read_request(const JobContext& context) {
  const store::Status& status = context.status;
  const std::vector<std::string> listed = locations_of(context.config);
  const auto is_listed = [&](const std::string& place) {
    return std::ranges::count(listed, place) > 0;
  };
  // A mount goes on knowing the members that it has released, after the config has lost them.
  std::vector<std::string> released = status.released;
  std::erase_if(released, [&](const std::string& place) {
    const store::MemberStatus* member = find_member(status, place);
    return !is_listed(place) || (member != nullptr && member->number > 0);
  });
  Removal removal;
  for (const std::string& name : context.job.remove) {
    const store::MemberStatus* member = find_member(status, name);
    const std::string& location = member != nullptr ? member->location : name;
    if (member != nullptr && member->number > 0) {
      add_once(removal.members, member->number);
    } else if (is_listed(location)) {
      add_once(removal.leftovers, location);
    } else if (config::parse_count(name) > 0 && !released.empty()) {
      for (const std::string& place : released) add_once(removal.leftovers, place);
    } else {
      throw UsageError(fmt::format(
          "{} is not a member of this volume; `regenfs status` lists their numbers and paths",
          name));
    }
  }
  return removal;
}

void check_enough_stay(const JobContext& context, const Removal& removal) {
  const int staying = count_members(context.status) - static_cast<int>(removal.members.size());
  const int width = context.status.code->n();
  if (staying >= width) return;
  const std::string reshape = command_line("reshape", context.config);
  throw UsageError(fmt::format(
      "this would leave {}, fewer than the {} that each segment lies on; first add one with `{} "
      "NEW_PATH`, or {}",
      counted(staying, "member"), width, command_line("add", context.config),
      context.status.pool ? fmt::format("narrow the code with `{} --width n`", reshape)
                          : fmt::format("use `{} --remove {}`, which narrows the code", reshape,
                                        removal.members.front())));
}

// The job itself sees only what is stored, and reserved room is not.
void check_reservations_fit(const JobContext& context, const Removal& removal) {
  volume::Usage usage;
  try {
    if (volume::Volume* files = context.volume.files_if_unlocked(context.console))
      usage = files->statfs();
  } catch (const store::StoreError&) {
    return;  // A damaged tree must not keep a failing disk in the pool.
  }
  if (usage.reserved_bytes == 0) return;
  const codec::Code& code = *context.status.code;
  const auto capacity_without = [&](const std::vector<int>& leaving) {
    std::vector<store::MemberRoom> rooms;
    for (const store::MemberStatus& member : context.status.members) {
      if (member.number == 0 || std::ranges::count(leaving, member.number) > 0) continue;
      rooms.push_back({member.stored_bytes + member.free_bytes, member.domain});
    }
    const int spare = spare_members(context.config, static_cast<int>(rooms.size()), code.n());
    return store::slot_capacity_with_spare(rooms, code.n(), code.k(), spare);
  };
  const std::uint64_t lost_bytes =
      volume::Budget::excess(capacity_without({}), capacity_without(removal.members)) /
      code.alpha() * code.data_symbols();
  if (lost_bytes <= usage.available_bytes) return;
  throw UsageError(fmt::format(
      "files have reserved {} with fallocate, and the pool would be about {} short. Delete or "
      "shorten some, or add a member first. Nothing was changed",
      format_bytes(usage.reserved_bytes), format_bytes(lost_bytes - usage.available_bytes)));
}

// Throws if the config could not be changed at the end.
void check_config_follows(const JobContext& context, const Removal& removal) {
  std::vector<std::string> leaving = removal.leftovers;
  for (const store::MemberStatus& member : context.status.members) {
    if (member.listed && std::ranges::count(removal.members, member.number) > 0) {
      leaving.push_back(member.location);
    }
  }
  config::preview_edit(context.config.path, {.remove = parse_locations(leaving)});
}

void unlist(const JobContext& context, const std::vector<std::string>& locations) {
  try {
    config::edit(context.config.path, {.remove = parse_locations(locations)});
  } catch (const config::ConfigError& error) {
    throw std::runtime_error(
        fmt::format("{}\nThen the same command finishes the removal", error.what()));
  }
  for (const std::string& location : locations) {
    context.console.print(
        fmt::format("{} is no longer a member, and can be taken away.\n", printable(location)));
  }
}

// Throws unless the members are out of the pool afterwards, or in a dry run could be.
std::vector<std::string> empty_and_release(const JobContext& context,
                                           const std::vector<int>& members) {
  Console& console = context.console;
  const JobRequest& job = context.job;
  const repair::MoveOutcome outcome =
      remove_and_log(context.volume, context.config.repair_log, members,
                     {.dry_run = job.dry_run, .limit_rate = job.limit_rate}, console);
  for (const repair::Record& record : outcome.records) {
    console.print(describe_repair(record) + '\n');
  }
  console.print(fmt::format("{} {} in {}.\n", job.dry_run ? "Would move" : "Moved",
                            format_bytes(outcome.moved_bytes),
                            counted(outcome.moved_shards, "shard")));
  if (!outcome.lost.empty()) {
    console.print(LostData::find(context.volume, outcome.lost, true, console).describe());
  }
  if (outcome.finished) return outcome.released;
  throw std::runtime_error(
      outcome.problem.empty()
          ? "interrupted; no member was removed, and the same command goes on from here"
          : fmt::format("no member was removed: {}", outcome.problem));
}

ExitCode run_remove(const JobContext& context) {
  const Removal removal = read_request(context);
  if (!removal.members.empty()) {
    check_enough_stay(context, removal);
    check_reservations_fit(context, removal);
  }
  check_config_follows(context, removal);
  std::vector<std::string> gone = removal.leftovers;
  if (!removal.members.empty()) {
    for (const std::string& location : empty_and_release(context, removal.members)) {
      add_once(gone, location);
    }
  }
  if (context.job.dry_run) return ExitCode::kDone;
  // A member that stays may be at the place where one that has left was last seen.
  const store::Status now = context.volume.store().status(store::Look::kAsOpened);
  for (const store::MemberStatus& member : now.members) {
    if (member.number > 0 && member.listed) std::erase(gone, member.location);
  }
  unlist(context, gone);
  if (const std::string shortfall = domain_shortfall(now); !shortfall.empty()) {
    context.console.warn(shortfall);
  }
  return ExitCode::kDone;
}

void declare_remove(Syntax& syntax, JobArguments& arguments) {
  syntax.argument("M", &arguments.job.remove, "A member, by its number or path");
  syntax.flag("--dry-run", arguments.job.dry_run, "Only show how much would be moved");
  declare_limit_rate(syntax, arguments, "of data moved");
}

}  // namespace

Command remove_command() {
  return make_job_command({.name = "remove", .run = run_remove},
                          "Move members' shares to the others, and take them out of a pool",
                          declare_remove);
}

}  // namespace regenfs::cli
