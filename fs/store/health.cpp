// Working out a volume's health.
#include <fmt/core.h>

#include "fs/store/core.h"
#include "fs/store/shards/shard_sizes.h"
#include "fs/store/store.h"

namespace regenfs::store {
namespace {

constexpr double kMaxProbeSeconds = 5;

MemberStatus status_of(const MemberInfo& info) {
  MemberStatus status{.number = info.number,
                      .location = info.location,
                      .listed = info.listed,
                      .state = info.state,
                      .detail = info.detail,
                      .errors = info.errors};
  if (info.state != MemberState::kMissing) {
    status.total_bytes = info.capacity.total_bytes;
    status.free_bytes = info.capacity.free_bytes;
  }
  if (info.current() && info.copies.damaged > 0) {
    status.state = MemberState::kDamaged;
    status.detail = "one copy of its label is damaged";
  }
  return status;
}

// All that the labels alone tell.
Status outline(const Survey& found) {
  Status status{.released = found.released};
  if (found.head) {
    for (const std::uint8_t byte : found.head->volume)
      status.volume_id += fmt::format("{:02x}", byte);
    status.encrypted = !found.head->epoch.key_envelope.empty();
    status.last_scrub_time = found.head->epoch.last_scrub_time;
  }
  if (!found.layouts.empty()) status.code = found.layouts.back()->code;
  if (found.layouts.size() > 1) status.old_code = found.layouts.front()->code;
  for (const auto& [number, info] : found.members) {
    status.members.push_back(status_of(info));
    status.members.back().leaving = status.code && !found.layouts.back()->slot_of(number);
  }
  for (const MemberInfo& info : found.strangers) status.members.push_back(status_of(info));
  return status;
}

// Drops the current members that are gone, and looks at what has become of the others.
void look_again(Core& core, std::map<int, MemberInfo>& members) {
  core.writer.with_turn([&] { core.membership.probe_again(); });
  members = core.membership.members();
  StoreOptions brief = core.options;
  brief.member_timeout_seconds = std::min(brief.member_timeout_seconds, kMaxProbeSeconds);
  for (auto& [number, info] : members) {
    if (!info.listed || info.unreachable || info.current() || info.following) continue;
    try {
      const MemberInfo before = info;
      info.describe(examine(brief, {&before.location, 1}).front(), core.opened_at.volume);
      if (info.state == before.state) info.detail = before.detail;
    } catch (const StoreError& error) {
      info.state = MemberState::kForeign;
      info.detail = error.what();
    }
  }
}

// Compares the current members' shards with the segments, and returns the least spare members.
int check_shards(Core& core, Status& status) {
  const std::vector<SegmentRecord> segments = segments_before(core.segments, core.settled_end());
  const ShardSizes sizes = list_shards(core.membership, core.membership.view()->written, true);
  const std::shared_ptr<const MembershipView> view = core.membership.view();
  std::map<SegmentId, int> lacking;
  for (MemberStatus& member : status.members) {
    const auto shards = sizes.find(member.number);
    if (shards == sizes.end()) continue;
    for (const auto& [id, bytes] : shards->second) member.stored_bytes += bytes;
    if (!std::ranges::binary_search(view->current, member.number)) continue;
    std::set<SegmentId> bad = core.faults.unmended(member.number);
    for (const SegmentRecord& segment : segments) {
      if (length_of(shards->second, segment.id) < segment.shard_bytes &&
          core.segments.find(segment.id) &&
          view->stripe(segment.layout).layout->slot_of(member.number)) {
        bad.insert(segment.id);
      }
    }
    if (bad.empty()) continue;
    for (const SegmentId id : bad) ++lacking[id];
    member.state = MemberState::kDamaged;
    member.detail = fmt::format("{} of its shards {} missing, cut short or damaged", bad.size(),
                                bad.size() == 1 ? "is" : "are");
  }
  const auto spare = [](const Stripe& stripe) {
    return size_of(stripe.current) - stripe.code().k();
  };
  int least = spare(*std::ranges::min_element(view->stripes, {}, spare));
  for (const auto& [id, members] : lacking) {
    if (const auto segment = core.segments.find(id)) {
      least = std::min(least, spare(view->stripe(segment->layout)) - members);
    }
  }
  return least;
}

Status status_of(Core& core, Look look) {
  Survey now{.head = core.epochs.head(), .members = core.membership.members()};
  if (look == Look::kAfresh) look_again(core, now.members);
  std::tie(now.strangers, now.released) = core.membership.outsiders();
  const std::shared_ptr<const MembershipView> view = core.membership.view();
  for (const Stripe& stripe : view->stripes) now.layouts.push_back(stripe.layout);
  Status status = outline(now);

  const int spare = check_shards(core, status);
  const bool lossy = std::ranges::any_of(now.head->epoch.lossy_segments, [&](SegmentId id) {
    return core.segments.find(id).has_value();
  });
  status.can_lose = lossy ? 0 : std::max(spare, 0);
  if (!view->readable) {
    status.problem = view->shortage;
  } else if (spare < 0) {
    status.problem =
        "some shards are missing or damaged on more members than the code covers; "
        "run `regenfs scrub` to list the files affected";
  } else if (lossy) {
    status.problem =
        "some data is damaged beyond repair; run `regenfs scrub` to list the files "
        "affected, delete or restore them, and run it again";
  }
  const bool all_well = std::ranges::all_of(status.members, [](const MemberStatus& member) {
    return member.number == 0 || member.state == MemberState::kOk;
  });
  status.health = !status.problem.empty() ? Health::kUnavailable
                  : all_well              ? Health::kHealthy
                                          : Health::kDegraded;
  status.read_only_reason = view->shortage;
  status.writable = view->shortage.empty();

  const Space space = core.meter.space();
  status.used_bytes = space.used_bytes;
  status.free_bytes = space.free_bytes;
  for (const auto& [layout, bytes] : core.segments.shard_bytes()) {
    if (layout == now.layouts.back()->record.id) continue;
    status.old_layout_bytes += core.meter.sizing(layout).data_bytes(bytes);
  }
  return status;
}

}  // namespace

const char* name_of(MemberState state) {
  constexpr std::array kNames = {"ok", "missing", "stale", "damaged", "foreign", "rebuilding"};
  return kNames.at(static_cast<std::size_t>(state));
}

Status Store::status(Look look) {
  Status status = status_of(*core_, look);
  status.writable = writable();
  status.read_only_reason = read_only_reason();
  return status;
}

Status Store::inspect(StoreOptions options) {
  options.access = Access::kShared;
  Survey found = survey(options);
  Status status = outline(found);
  const bool intruder = found.intruder.has_value();
  const std::string unwritable = intruder ? found.intruder->what() : found.unwritable;
  try {
    if (found.unusable) throw StoreError(*found.unusable);
    Core core(std::move(options), std::move(found));
    status = status_of(core, Look::kAsOpened);
  } catch (const StoreError& error) {
    status.problem = status.read_only_reason = error.what();
  }
  if (intruder) status.health = std::max(status.health, Health::kDegraded);
  if (!unwritable.empty()) {
    status.writable = false;
    status.read_only_reason = unwritable;
  }
  return status;
}

}  // namespace regenfs::store
