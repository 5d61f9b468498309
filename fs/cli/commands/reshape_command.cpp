// A reshape is these steps, and the same command goes on after a crash at any of them:
//
//   1. The config gains the added members, which the store tolerates while they are no members.
//   2. The store begins the reshape. From now on the config may name either code.
//   3. The config gets the new code.
//   4. All data moves out of the old layout. Meanwhile a repair or a scrub may run.
//   5. The store finishes the reshape, and reports the removed members as released.
//   6. The config loses them.
#include <fmt/core.h>

#include <algorithm>

#include "config/text.h"
#include "fs/cli/jobs/run_job.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"
#include "fs/volume/budget.h"

namespace regenfs::cli {
namespace {

std::vector<config::MemberLocation> parse_all(const std::vector<std::string>& locations) {
  std::vector<config::MemberLocation> parsed;
  for (const std::string& text : locations) parsed.push_back(config::MemberLocation::parse(text));
  return parsed;
}

int losses_survived(const codec::Code& code) { return code.n() - code.k(); }

int number_of(const store::Status& status, const std::string& name) {
  const store::MemberStatus* member = find_member(status, name);
  return member == nullptr ? 0 : member->number;
}

// Whether the volume already has, or is on its way to, all that the job asks for. `released` are
// the removed members that the config had yet to lose.
bool asks_for_last_reshape(const Job& job, const store::Status& status,
                           const std::vector<std::string>& released) {
  std::vector<int> newest_first;
  for (const store::MemberStatus& member : status.members) {
    if (member.number > 0) newest_first.insert(newest_first.begin(), member.number);
  }
  const auto was_added = [&](const std::string& name) {
    const auto rank = std::ranges::find(newest_first, number_of(status, name));
    return rank != newest_first.end() && rank - newest_first.begin() < std::ssize(job.add);
  };
  const auto was_removed = [&](const std::string& name) {
    const store::MemberStatus* member = find_member(status, name);
    if (member != nullptr && member->number > 0) return member->leaving;
    if (status.old_code) return false;  // Those that it removes are still members.
    if (!job.add.empty()) return true;
    if (const std::optional<int> number = config::parse_count(name)) {
      return *number > 0 && (*number < newest_first.front() || !released.empty());
    }
    return std::ranges::count(released, member != nullptr ? member->location : name) > 0;
  };
  return std::ranges::all_of(job.add, was_added) && std::ranges::all_of(job.remove, was_removed) &&
         (!job.code || names_code(codec::Spec::parse(*job.code), *status.code)) &&
         (!job.tolerate || *job.tolerate == losses_survived(*status.code));
}

store::ReshapeRequest make_request(const JobContext& context) {
  const Job& job = context.job;
  store::ReshapeRequest request{.add = job.add};
  for (const std::string& location : job.add) {
    check_apart_from_mount(location, context.volume.mount_point());
    if (const int number = number_of(context.status, location); number > 0) {
      throw UsageError(fmt::format("{} is already member {}; give --add a new, empty directory",
                                   location, number));
    }
  }
  for (const std::string& name : job.remove) {
    const int number = member_number(context.status, name);
    if (std::ranges::count(request.remove, number) == 0) request.remove.push_back(number);
  }
  const codec::Code& old_code = *context.status.code;
  const int n = old_code.n() + static_cast<int>(std::ssize(job.add) - std::ssize(request.remove));
  request.code = job.code
                     ? codec::Code::create(codec::Spec::parse(*job.code), n)
                     : codec::default_code(n, job.tolerate.value_or(losses_survived(old_code)));
  if (request.code->n() != n) {
    throw UsageError(fmt::format("{} is for {} members, but there would be {}; leave n out",
                                 request.code->spec(), request.code->n(), n));
  }
  return request;
}

Row describe_code(const std::string& title, const codec::Code& code, std::uint64_t capacity_bytes) {
  return {title, code.spec(), std::to_string(code.n()), std::to_string(losses_survived(code)),
          format_bytes(capacity_bytes)};
}

// Prints the plan, and throws if the data would not fit.
void show_plan(const JobContext& context, const store::ReshapeRequest& request) {
  const store::ReshapeEstimate estimate = context.volume.store().estimate_reshape(request);
  const volume::Usage usage = context.volume.files(context.console).statfs();
  const std::uint64_t live_bytes = usage.total_bytes - usage.available_bytes;
  // The volume also holds back room for its metadata, whose share is a generous guess here.
  const volume::Budget after{.space = {.free_bytes = estimate.capacity_after_bytes,
                                       .segment_bytes = estimate.segment_after_bytes},
                             .metadata_bytes = live_bytes / volume::Budget::kSlackDivisor};
  std::string text = format_table({{"", "Code", "Members", "Can lose", "Capacity"},
                                   describe_code("Before", *context.status.code, usage.total_bytes),
                                   describe_code("After", *request.code, after.total_bytes())},
                                  "llrrr");
  text += '\n';
  for (const std::string& location : request.add) {
    text += fmt::format("Adding {}\n", printable(location));
  }
  for (const int number : request.remove) {
    text += fmt::format("Removing member {}, {}\n", number,
                        printable(find_member(context.status, std::to_string(number))->location));
  }
  context.console.print(text + fmt::format("Data to move: {}\n", format_bytes(live_bytes)));
  for (const store::MemberStatus& member : context.status.members) {
    if (member.number == 0 || member.state == store::MemberState::kOk ||
        std::ranges::count(request.remove, member.number) > 0) {
      continue;
    }
    context.console.warn(fmt::format(
        "member {} ({}) stays, and is {}; until it is repaired, one member fewer can be lost",
        member.number, printable(member.location), store::name_of(member.state)));
  }
  if (live_bytes > after.total_bytes()) {
    throw UsageError(
        fmt::format("the data would not fit: it takes {}, and the volume would hold {}. Delete "
                    "some, add members, or choose a code that stores less. Nothing was changed",
                    format_bytes(live_bytes), format_bytes(after.total_bytes())));
  }
}

config::Edit code_edit(const config::Config& config, const codec::Code& code) {
  if (!config.code || names_code(*config.code, code)) return {};
  return {.code = codec::Spec::parse(code.spec())};
}

void begin(const JobContext& context, const store::ReshapeRequest& request) {
  config::edit(context.config.path, {.add = parse_all(request.add)});
  for (const std::string& location : request.add) context.volume.add_location(location);
  context.volume.store().begin_reshape(request);
}

// The volume has changed by now, so a config that refuses is a failure, and not wrong usage.
void update_config(const JobContext& context, const config::Edit& edit) {
  try {
    config::edit(context.config.path, edit);
  } catch (const config::ConfigError& error) {
    throw std::runtime_error(fmt::format("{}\nThen `{}` finishes the reshape", error.what(),
                                         command_line("reshape", context.config)));
  }
}

void drop_released(const JobContext& context, const std::vector<std::string>& released) {
  if (released.empty()) return;
  update_config(context, {.remove = parse_all(released)});
  for (const std::string& location : released) {
    context.console.print(
        fmt::format("{} is no longer a member, and can be taken away.\n", printable(location)));
  }
}

ExitCode move_and_finish(const JobContext& context, const codec::Code& code) {
  const std::string resume = command_line("reshape", context.config);
  update_config(context, code_edit(context.config, code));
  volume::Volume& files = context.volume.files(context.console);
  context.console.step_aside();
  const volume::CollectResult result = collect(context, volume::CollectOptions::Goal::kOldLayout);
  if (result.cancelled || !context.console.step_back()) {
    throw std::runtime_error(fmt::format(
        "the reshape was interrupted; the volume can be used, and `{}` goes on", resume));
  }
  if (result.unreadable_segments > 0) {
    throw std::runtime_error(
        fmt::format("some data cannot be read, so it cannot be moved; `{}` lists the files. "
                    "Delete or restore them, and run `{}`",
                    command_line("scrub", context.config), resume));
  }
  files.sync();
  drop_released(context, context.volume.store().finish_reshape());
  context.console.print(fmt::format("Moved {}. The volume now uses {}.\n",
                                    format_bytes(result.moved_bytes), code.spec()));
  return ExitCode::kDone;
}

ExitCode resume(const JobContext& context) {
  const store::Status& status = context.status;
  if (!asks_for_last_reshape(context.job, status, {})) {
    throw UsageError(fmt::format("a reshape from {} to {} is under way; `{}` finishes that first",
                                 status.old_code->spec(), status.code->spec(),
                                 command_line("reshape", context.config)));
  }
  context.console.print(fmt::format("Resuming the reshape from {} to {}\nData to move: up to {}\n",
                                    status.old_code->spec(), status.code->spec(),
                                    format_bytes(status.old_layout_bytes)));
  return context.job.dry_run ? ExitCode::kDone : move_and_finish(context, *status.code);
}

}  // namespace

ExitCode run_reshape(const JobContext& context) {
  const Job& job = context.job;
  const store::Status& status = context.status;
  if (status.old_code) return resume(context);

  const bool same_members = job.add.empty() && job.remove.empty();
  if (same_members && !job.code && !job.tolerate && status.released.empty()) {
    throw UsageError(
        "no reshape is under way; start one with --add, --remove, --code or --tolerate");
  }
  // A mount goes on knowing the members that it has released, after the config has lost them.
  std::vector<std::string> released = status.released;
  const std::vector<std::string> listed = locations_of(context.config);
  std::erase_if(released, [&](const std::string& location) {
    return std::ranges::count(listed, location) == 0 || std::ranges::count(job.add, location) > 0;
  });
  if (!job.dry_run) drop_released(context, released);
  if (asks_for_last_reshape(job, status, released)) {
    context.console.print(
        fmt::format("Nothing to move: the volume already has these members, and uses {}.\n",
                    status.code->spec()));
    return ExitCode::kDone;
  }

  const store::ReshapeRequest request = make_request(context);
  config::Edit whole_edit = code_edit(context.config, *request.code);
  whole_edit.add = parse_all(request.add);
  for (const store::MemberStatus& member : status.members) {
    if (member.listed && std::ranges::count(request.remove, member.number) > 0) {
      whole_edit.remove.push_back(config::MemberLocation::parse(member.location));
    }
  }
  config::preview_edit(context.config.path, whole_edit);
  show_plan(context, request);
  if (job.dry_run) return ExitCode::kDone;
  if (context.console.cancelled()) throw std::runtime_error("interrupted; nothing was changed");
  context.volume.files(context.console).require_writable();
  begin(context, request);
  return move_and_finish(context, *request.code);
}

}  // namespace regenfs::cli
