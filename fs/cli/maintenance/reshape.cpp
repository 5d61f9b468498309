#include "fs/cli/maintenance/reshape.h"

#include <fmt/format.h>

#include <algorithm>

#include "config/text.h"
#include "fs/cli/maintenance/paced_collection.h"
#include "fs/cli/maintenance/width.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"
#include "fs/volume/budget.h"

namespace regenfs::cli {
namespace {

int losses_survived(const codec::Code& code) { return code.n() - code.k(); }

int number_of(const store::Status& status, const std::string& name) {
  const store::MemberStatus* member = find_member(status, name);
  return member == nullptr ? 0 : member->number;
}

// Whether the volume already has, or is on its way to, all that the order asks for. `released` are
// the removed members that the config had yet to lose.
bool asks_for_last_reshape(const ReshapeOrder& order, const store::Status& status,
                           const std::vector<std::string>& released) {
  std::vector<int> newest_first;
  for (const store::MemberStatus& member : status.members) {
    if (member.number > 0) newest_first.insert(newest_first.begin(), member.number);
  }
  const auto was_added = [&](const std::string& name) {
    const auto rank = std::ranges::find(newest_first, number_of(status, name));
    return rank != newest_first.end() && rank - newest_first.begin() < std::ssize(order.add);
  };
  const auto was_removed = [&](const std::string& name) {
    const store::MemberStatus* member = find_member(status, name);
    if (member != nullptr && member->number > 0) return member->leaving;
    if (status.old_code) return false;  // Those that it removes are still members.
    if (!order.add.empty()) return true;
    if (const std::optional<int> number = config::parse_count(name)) {
      return *number > 0 && (*number < newest_first.front() || !released.empty());
    }
    return std::ranges::count(released, member != nullptr ? member->location : name) > 0;
  };
  return std::ranges::all_of(order.add, was_added) &&
         std::ranges::all_of(order.remove, was_removed) &&
         (!order.code || names_code(codec::Spec::parse(*order.code), *status.code)) &&
         (!order.width || *order.width == status.code->n()) &&
         (!order.tolerate || *order.tolerate == losses_survived(*status.code));
}

std::shared_ptr<const codec::Code> code_for(const ReshapeOrder& order, const codec::Code& old_code,
                                            int n) {
  return order.code ? codec::Code::create(codec::Spec::parse(*order.code), n)
                    : codec::default_code(n, order.tolerate.value_or(losses_survived(old_code)));
}

void refuse_change_of_pool_members(const ReshapeOrder& order, const config::Config& config) {
  if (order.add.empty() && order.remove.empty()) return;
  const bool adds = !order.add.empty();
  std::string command = command_line(adds ? "add" : "remove", config);
  for (const std::string& name : adds ? order.add : order.remove) command += " " + shell_word(name);
  throw UsageError(fmt::format(
      "this volume is a pool, whose members change without a reshape; run `{}`", command));
}

store::ReshapeRequest make_pool_request(const ReshapeOrder& order, const store::Status& status) {
  const auto members = static_cast<int>(std::ranges::count_if(
      status.members, [](const store::MemberStatus& member) { return member.number > 0; }));
  if (order.width) check_width(*order.width, members);
  store::ReshapeRequest request{
      code_for(order, *status.code, order.width.value_or(status.code->n()))};
  check_code_width(*request.code, order.width, members);
  return request;
}

store::ReshapeRequest make_request(const ReshapeOrder& order, const store::Status& status) {
  if (status.pool) return make_pool_request(order, status);
  store::ReshapeRequest request{.add = order.add};
  for (const std::string& location : order.add) {
    if (const int number = number_of(status, location); number > 0) {
      throw UsageError(fmt::format("{} is already member {}; give --add a new, empty directory",
                                   location, number));
    }
  }
  for (const std::string& name : order.remove) {
    const int number = member_number(status, name);
    if (std::ranges::count(request.remove, number) == 0) request.remove.push_back(number);
  }
  const codec::Code& old_code = *status.code;
  const int n = old_code.n() + static_cast<int>(std::ssize(order.add) - std::ssize(request.remove));
  if (order.width) check_width(*order.width, n);
  if (order.width.value_or(n) != n) {
    throw UsageError(
        fmt::format("the width {} is below the {} members, which only a pool allows; `regenfs add` "
                    "makes this volume one",
                    *order.width, n));
  }
  request.code = code_for(order, old_code, n);
  if (request.code->n() != n) {
    throw UsageError(fmt::format("{} is for {} members, but there would be {}; leave n out",
                                 request.code->spec(), request.code->n(), n));
  }
  return request;
}

config::Edit code_edit(const config::Config& config, const codec::Code& code) {
  if (!config.code || names_code(*config.code, code)) return {};
  return {.code = codec::Spec::parse(code.spec())};
}

// The volume has changed by now, so a config that refuses is a failure, and not wrong usage.
void update_config(const config::Config& config, const config::Edit& edit) {
  try {
    config::edit(config.path, edit);
  } catch (const config::ConfigError& error) {
    throw std::runtime_error(fmt::format("{}\nThen `{}` finishes the reshape", error.what(),
                                         command_line("reshape", config)));
  }
}

}  // namespace

ReshapeDecision decide_reshape(const ReshapeOrder& order, const config::Config& config,
                               const store::Status& status) {
  if (status.pool) refuse_change_of_pool_members(order, config);
  if (status.old_code) {
    if (asks_for_last_reshape(order, status, {})) return {ReshapeStart::kResume};
    throw UsageError(fmt::format("a reshape from {} to {} is under way; `{}` finishes that first",
                                 status.old_code->spec(), status.code->spec(),
                                 command_line("reshape", config)));
  }
  const bool same_members = order.add.empty() && order.remove.empty();
  if (same_members && !order.code && !order.tolerate && !order.width &&
      (status.pool || status.released.empty())) {
    throw UsageError(fmt::format("no reshape is under way; start one with {}, --code or --tolerate",
                                 status.pool ? "--width" : "--add, --remove"));
  }
  // A mount goes on knowing the members that it has released, after the config has lost them.
  std::vector<std::string> released = status.released;
  const std::vector<std::string> listed = locations_of(config);
  std::erase_if(released, [&](const std::string& location) {
    return std::ranges::count(listed, location) == 0 || std::ranges::count(order.add, location) > 0;
  });
  const bool done = asks_for_last_reshape(order, status, released);
  return {done ? ReshapeStart::kAlreadyDone : ReshapeStart::kBegin, std::move(released)};
}

ReshapePlan plan_reshape(OpenVolume& volume, const ReshapeOrder& order,
                         const config::Config& config, const store::Status& status,
                         Console& console) {
  ReshapePlan plan{make_request(order, status)};
  config::Edit whole_edit = code_edit(config, *plan.request.code);
  whole_edit.add = parse_locations(plan.request.add);
  for (const store::MemberStatus& member : status.members) {
    if (std::ranges::count(plan.request.remove, member.number) > 0) {
      if (member.listed)
        whole_edit.remove.push_back(config::MemberLocation::parse(member.location));
    } else if (member.number > 0 && member.state != store::MemberState::kOk && !member.emptied) {
      plan.staying_unhealthy.push_back(member);
    }
  }
  config::preview_edit(config.path, whole_edit);

  const store::ReshapeEstimate estimate = volume.store().estimate_reshape(plan.request);
  const volume::Usage usage = volume.files(console).statfs();
  plan.live_bytes = usage.total_bytes - usage.available_bytes;
  plan.capacity_before_bytes = usage.total_bytes;
  // The volume also holds back room for its metadata, whose share is a generous guess here.
  const volume::Budget after{.space = {.free_bytes = estimate.capacity_after_bytes,
                                       .segment_bytes = estimate.segment_after_bytes},
                             .metadata_bytes = plan.live_bytes / volume::Budget::kSlackDivisor};
  plan.capacity_after_bytes = after.total_bytes();
  return plan;
}

void check_data_fits(const ReshapePlan& plan) {
  if (plan.live_bytes <= plan.capacity_after_bytes) return;
  throw UsageError(
      fmt::format("the data would not fit: it takes {}, and the volume would hold {}. Delete "
                  "some, add members, or choose a code that stores less. Nothing was changed",
                  format_bytes(plan.live_bytes), format_bytes(plan.capacity_after_bytes)));
}

void begin_reshape(OpenVolume& volume, const config::Config& config, const ReshapePlan& plan,
                   Console& console) {
  if (console.cancelled()) throw std::runtime_error("interrupted; nothing was changed");
  volume.files(console).require_writable();
  config::edit(config.path, {.add = parse_locations(plan.request.add)});
  for (const std::string& location : plan.request.add) volume.add_location(location);
  volume.store().begin_reshape(plan.request);
}

FinishedReshape move_and_finish(OpenVolume& volume, const config::Config& config,
                                const codec::Code& new_code, std::uint64_t limit_rate,
                                JobSlot::Turn& turn) {
  const std::string resume = command_line("reshape", config);
  update_config(config, code_edit(config, new_code));
  volume::Volume& files = volume.files(turn);
  turn.step_aside();
  const volume::CollectResult result = collect_at_rate(
      files, {volume::CollectOptions::Goal::kOldLayout}, limit_rate, "reshape", turn);
  if (result.cancelled || !turn.step_back()) {
    throw std::runtime_error(fmt::format(
        "the reshape was interrupted; the volume can be used, and `{}` goes on", resume));
  }
  if (result.unreadable_segments > 0) {
    throw std::runtime_error(
        fmt::format("some data cannot be read, so it cannot be moved; `{}` lists the files. "
                    "Delete or restore them, and run `{}`",
                    command_line("scrub", config), resume));
  }
  files.sync();
  return {result.moved_bytes, volume.store().finish_reshape()};
}

void drop_from_config(const config::Config& config, const std::vector<std::string>& released) {
  if (!released.empty()) update_config(config, {.remove = parse_locations(released)});
}

}  // namespace regenfs::cli
