// Working out a volume's health.
#include <fmt/format.h>

#include "fs/store/membership/calls.h"
#include "fs/store/membership/next_epoch.h"
#include "fs/store/parts.h"
#include "fs/store/shards/shard_sizes.h"
#include "fs/store/store.h"

namespace regenfs::store {
namespace {

constexpr double kMaxProbeSeconds = 5;
constexpr std::chrono::seconds kPromptAnswerTime{2};
constexpr const char* kLossyProblem =
    "some data is damaged beyond repair; run `regenfs scrub` to list the files "
    "affected, delete or restore them, and run it again; or run `regenfs salvage`";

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
  if (info.too_slow) status.slow = "it was dropped for holding writes up";
  if (info.current() && info.copies.damaged > 0) {
    status.state = MemberState::kDamaged;
    status.detail = "one copy of its label is damaged";
  }
  return status;
}

// The part of the status that needs only the labels.
Status outline(const Survey& found) {
  Status status{.released = found.released};
  if (found.head) {
    for (const std::uint8_t byte : found.head->volume)
      status.volume_id += fmt::format("{:02x}", byte);
    status.pool = found.head->epoch.pool.has_value();
    status.encrypted = !found.head->epoch.key_envelope.empty();
    status.last_scrub_time = found.head->epoch.last_scrub_time;
  }
  if (!found.layouts.empty()) status.code = found.layouts.newest()->code;
  if (found.layouts.reshaping()) status.old_code = found.layouts.oldest()->code;
  for (const auto& [number, info] : found.members) {
    status.members.push_back(status_of(info));
    status.members.back().leaving =
        status.code && !status.pool && !found.layouts.newest()->placement.includes(number);
    if (const PoolMember* member = status.pool ? found.head->epoch.pool->find(number) : nullptr) {
      status.members.back().domain = member->domain;
      status.members.back().emptied = !member->votes;
    }
  }
  for (const MemberInfo& info : found.strangers) status.members.push_back(status_of(info));
  return status;
}

// Drops the current members that are gone, and looks at what has become of the others.
void look_again(StoreParts& parts, MemberInfos& members) {
  parts.writer.with_turn([&](const Turn& turn) { probe_written(turn, parts.membership); });
  members = parts.membership.members();
  StoreOptions brief = parts.options;
  brief.member_timeout_seconds = std::min(brief.member_timeout_seconds, kMaxProbeSeconds);
  for (auto& [number, info] : members) {
    if (!info.listed || info.unreachable || info.receives_frames()) continue;
    try {
      const MemberInfo before = info;
      info.observe(examine(brief, {&before.location, 1}).front(), parts.opened_at.volume);
      if (info.state == before.state) info.detail = before.detail;
    } catch (const StoreError& error) {
      info.state = MemberState::kForeign;
      info.detail = error.what();
    }
  }
}

// How many more members the least protected segment can lose, if these many members of some
// segments do not count.
int least_spare(StoreParts& parts, const std::map<SegmentId, int>& bad_members) {
  const ViewRef view = parts.membership.view();
  int least = member::kMaxSlots;
  for (const StripeRef& stripe : view->stripes) least = std::min(least, stripe->spare());
  for (const auto& [id, members] : bad_members) {
    if (const auto segment = parts.segments.find(id)) {
      least = std::min(least, view->stripe(segment->layout, id)->spare() - members);
    }
  }
  return least;
}

void mark_damaged(MemberStatus& member, std::size_t shards) {
  member.state = MemberState::kDamaged;
  member.detail = fmt::format("{} of its shards {} missing, cut short or damaged", shards,
                              shards == 1 ? "is" : "are");
}

struct Spares {
  int by_length = 0;  // Counts only shards that are missing or short. Below 0, data is surely lost.
  int by_damage = 0;  // Also counts shards with bad blocks, which may lie in different frames.
};

// Marks as damaged the current members that lack some of their shards, or have known damage.
Spares check_shards(StoreParts& parts, Status& status) {
  const std::vector<SegmentRecord> segments = segments_before(parts.segments, parts.settled_end());
  const ShardSizes sizes = list_shards(parts.membership, parts.membership.view()->written, true);
  const ViewRef view = parts.membership.view();
  std::map<SegmentId, int> short_on;
  std::map<SegmentId, int> bad_on;
  for (MemberStatus& member : status.members) {
    const auto shards = sizes.find(member.number);
    if (shards == sizes.end()) continue;
    for (const auto& [id, bytes] : shards->second) member.stored_bytes += bytes;
    if (!view->is_current(member.number)) continue;
    std::set<SegmentId> bad = parts.faults.unmended(member.number);
    for (const SegmentRecord& segment : segments) {
      if (length_of(shards->second, segment.id) < segment.shard_bytes &&
          parts.segments.find(segment.id) &&
          view->layout(segment.layout)->placement.includes(member.number)) {
        bad.insert(segment.id);
        ++short_on[segment.id];
      }
    }
    if (bad.empty()) continue;
    for (const SegmentId id : bad) ++bad_on[id];
    mark_damaged(member, bad.size());
  }
  return {least_spare(parts, short_on), least_spare(parts, bad_on)};
}

// Whether the shards of the members that are away, or else those of the largest, fit on the others.
bool would_spread_fit(const PoolCensus& census, const codec::Code& code) {
  const std::vector<MemberRoom> sizes = census.sizes();
  const bool awaits_spread = std::ranges::any_of(census.members, [](const auto& numbered) {
    return !numbered.second.current && numbered.second.votes;
  });
  const int spare = awaits_spread ? 0 : 1;
  if (std::ssize(sizes) - spare < code.n()) return false;
  std::uint64_t needed_bytes = 0;
  for (const CountedSegment& segment : census.segments)
    needed_bytes += segment.record.shard_bytes * segment.n;
  return slot_capacity_with_spare(sizes, code.n(), code.k(), spare) >= needed_bytes / code.n();
}

Spares check_pool(StoreParts& parts, Status& status) {
  const PoolCensus census = parts.census();
  std::map<int, int> bad_shards;
  for (const CountedSegment& segment : census.segments) {
    if (!segment.complete()) ++status.incomplete_segments;
    for (const CountedShard& shard : segment.shards) {
      if (shard.state != CountedShard::State::kSound) ++bad_shards[shard.copy.member];
    }
  }
  for (MemberStatus& member : status.members) {
    const auto counted = census.members.find(member.number);
    if (counted == census.members.end()) continue;
    member.domain = counted->second.domain;
    if (member.state != MemberState::kMissing) member.stored_bytes = counted->second.stored_bytes;
    if (bad_shards.contains(member.number)) mark_damaged(member, bad_shards[member.number]);
  }
  status.spread_fits = would_spread_fit(census, *status.code);
  // The next segment gets no more members than are up to date.
  const int next =
      std::min(status.code->n(), static_cast<int>(census.sizes().size())) - status.code->k();
  const int of_new_data = census.segments.empty() ? next : member::kMaxSlots;
  status.can_lose_domains = std::max(0, std::min(census.can_lose_domains(), of_new_data));
  return {census.can_lose(CountedShard::State::kSuspect),
          std::min(census.can_lose(CountedShard::State::kSound), of_new_data)};
}

// Where every member has a part of each segment, only the config knows the domains. Returns how
// many of them can fail, if those with the most members go first.
int check_domains(const StoreOptions& options, Status& status) {
  std::map<std::pair<std::string, int>, int> members_in;
  for (MemberStatus& member : status.members) {
    if (member.number == 0) continue;
    if (member.listed) member.domain = domain_at(options, member.location, "");
    if (member.state != MemberState::kOk && member.state != MemberState::kDamaged) continue;
    ++members_in[{member.domain, member.domain.empty() ? member.number : 0}];
  }
  std::multiset<int, std::greater<>> sizes;
  for (const auto& [domain, members] : members_in) sizes.insert(members);
  int spare = status.can_lose;
  int domains = 0;
  for (const int members : sizes) {
    spare -= members;
    if (spare >= 0) ++domains;
  }
  return domains;
}

// The members that are not up to date, and may hold shards that no other member has.
std::vector<int> needed_absentees(const MembershipView& view, const Status& status) {
  std::vector<int> numbers;
  for (const MemberStatus& member : status.members) {
    if (member.number > 0 && !member.emptied && !view.is_current(member.number))
      numbers.push_back(member.number);
  }
  return numbers;
}

void name_slow_members(StoreParts& parts, Status& status) {
  std::map<std::uint64_t, std::string> complaints = parts.reader.sources().detours.complaints();
  for (const auto& [attachment, lasted] : parts.writer.drag().dragging(WriteDrag::Clock::now())) {
    std::string& text = complaints[attachment];
    text += (text.empty() ? "" : "; ") + WriteDrag::describe(lasted);
  }
  const ViewRef view = parts.membership.view();
  for (MemberStatus& member : status.members) {
    if (view->is_current(member.number))
      member.slow = complaints[view->handles.at(member.number).attachment];
  }
}

// The members that would keep a full status waiting. That needs each to answer, and it needs the
// turn, which the writer keeps until its calls have ended.
std::set<int> stalled_members(const MembershipView& view) {
  std::vector<std::pair<int, member::Ticket>> asked;
  for (const MemberHandle& handle : view.receivers()) {
    member::Port& port = *handle.port;
    asked.emplace_back(handle.number, port.submit(member::Lane::kDemand, member::Weight::kSmall,
                                                  [](member::Member& member) { member.probe(); }));
    asked.emplace_back(handle.number, port.submit(member::Lane::kWrite, member::Weight::kSmall,
                                                  [](member::Member&) {}));
  }
  const auto deadline = std::chrono::steady_clock::now() + kPromptAnswerTime;
  std::set<int> stalled;
  for (const auto& [number, ticket] : asked) {
    if (!ticket.wait_for(deadline - std::chrono::steady_clock::now())) stalled.insert(number);
  }
  return stalled;
}

// Brings an earlier status up to date as far as that needs no I/O. It never makes it look better.
Status abridged(StoreParts& parts, Status status, const std::set<int>& stalled) {
  const ViewRef view = parts.membership.view();
  const MemberInfos members = parts.membership.members();
  status.abridged = true;
  name_slow_members(parts, status);
  for (MemberStatus& member : status.members) {
    const auto found = members.find(member.number);
    if (found == members.end()) continue;
    const MemberInfo& info = found->second;
    member.errors = info.errors;
    if (stalled.contains(member.number)) {
      member.slow = fmt::format("it did not answer within {} s", kPromptAnswerTime.count());
    }
    const bool counted = member.state == MemberState::kOk || member.state == MemberState::kDamaged;
    if (counted && !info.current() && member.state != info.state) {
      member.state = info.state;
      member.detail = info.detail;
    } else if (const std::size_t shards = parts.faults.unmended(member.number).size();
               member.state == MemberState::kOk && shards > 0) {
      mark_damaged(member, shards);
    } else {
      continue;
    }
    status.health = std::max(status.health, Health::kDegraded);
    status.can_lose = std::max(status.can_lose - 1, 0);
    status.can_lose_domains = std::max(status.can_lose_domains - 1, 0);
  }
  if (!view->readable || !parts.faults.lossy().empty()) {
    if (!view->readable) status.problem = view->shortage;
    if (status.problem.empty()) status.problem = kLossyProblem;
    status.health = Health::kUnavailable;
    status.can_lose = status.can_lose_domains = 0;
  }
  return status;
}

Status status_of(StoreParts& parts, Look look) {
  Survey now{.head = parts.epochs.head(), .members = parts.membership.members()};
  if (look == Look::kAfresh) look_again(parts, now.members);
  std::tie(now.strangers, now.released) = parts.membership.outsiders();
  const ViewRef view = parts.membership.view();
  now.layouts = view->layouts;
  Status status = outline(now);
  for (MemberStatus& member : status.members) {
    for (const MemberHandle& successor : view->successors) {
      if (successor.number == member.number)
        member.successor = parts.membership.info(successor).location;
    }
  }

  const Spares spares = view->pool ? check_pool(parts, status) : check_shards(parts, status);
  const bool lossy = !parts.faults.lossy().empty() ||
                     std::ranges::any_of(now.head->epoch.lossy_segments, [&](SegmentId id) {
                       return parts.segments.find(id).has_value();
                     });
  status.can_lose = lossy ? 0 : std::max(spares.by_damage, 0);
  status.can_lose_domains = view->pool ? std::min(status.can_lose_domains, status.can_lose)
                                       : check_domains(parts.options, status);
  if (!view->readable) {
    status.problem = view->shortage;
  } else if (const std::vector<int> away = needed_absentees(*view, status);
             spares.by_length < 0 && view->pool && !away.empty()) {
    status.problem = fmt::format(
        "some segments have too few shards on up-to-date members, without {}; once those are back, "
        "`regenfs repair` takes them in again",
        name_members(away));
  } else if (spares.by_length < 0) {
    status.problem =
        "some shards are missing or damaged on more members than the code covers; "
        "run `regenfs scrub` to list the files affected, and `regenfs salvage` to give up what is "
        "lost";
  } else if (lossy) {
    status.problem = kLossyProblem;
  }
  const bool all_well = std::ranges::all_of(status.members, [](const MemberStatus& member) {
    return member.number == 0 || member.state == MemberState::kOk;
  });
  status.health = !status.problem.empty()                       ? Health::kUnavailable
                  : all_well && status.incomplete_segments == 0 ? Health::kHealthy
                                                                : Health::kDegraded;
  status.read_only_reason = view->shortage;
  status.writable = view->shortage.empty();

  const Space space = parts.meter.space();
  status.used_bytes = space.used_bytes;
  status.free_bytes = space.free_bytes;
  for (const auto& [layout, bytes] : parts.segments.shard_bytes()) {
    if (layout == now.layouts.newest()->id) continue;
    status.old_layout_bytes += parts.meter.sizing(layout).data_bytes(bytes);
  }
  name_slow_members(parts, status);
  const std::lock_guard lock(parts.status_mutex);
  parts.last_full_status = status;
  return status;
}

// The full status is made in a thread of its own, since a member may stall at any point of it.
Status prompt_status_of(StoreParts& parts) {
  std::shared_future<Status> own;
  while (true) {
    const std::set<int> stalled = stalled_members(*parts.membership.view());
    std::unique_lock lock(parts.status_mutex);
    std::optional<Status> last = parts.last_full_status;
    if (last && !stalled.empty()) {
      lock.unlock();
      return abridged(parts, std::move(*last), stalled);
    }
    // One that began before this call may be out of date, and is only waited for.
    std::shared_future<Status>& latest = parts.full_status_under_way;
    if (!own.valid() && (!latest.valid() ||
                         latest.wait_for(std::chrono::seconds(0)) == std::future_status::ready)) {
      own = latest =
          std::async(std::launch::async, [&parts] { return status_of(parts, Look::kAfresh); });
    }
    const std::shared_future<Status> awaited = own.valid() ? own : latest;
    lock.unlock();
    if (awaited.wait_for(kPromptAnswerTime) == std::future_status::ready && own.valid())
      return own.get();
  }
}

}  // namespace

Status Store::status(Look look) {
  Status status = look == Look::kPromptly ? prompt_status_of(*parts_) : status_of(*parts_, look);
  status.cache = parts_->reader.cache().status();
  status.writable = writable();
  status.read_only_reason = read_only_reason();
  return status;
}

std::vector<int> Store::probe_members() {
  parts_->writer.with_turn(
      [&](const Turn& turn) { probe_written(turn, parts_->membership, true); });
  std::vector<int> away;
  for (const auto& [number, info] : parts_->membership.members()) {
    if (!info.current()) away.push_back(number);
  }
  return away;
}

Status Store::inspect(StoreOptions options) {
  options.access = Access::kShared;
  Survey found = survey(options);
  Status status = outline(found);
  const bool intruder = found.intruder.has_value();
  const std::string unwritable = intruder ? found.intruder->what() : found.unwritable;
  try {
    if (found.unusable) throw StoreError(*found.unusable);
    StoreParts parts(std::move(options), std::move(found));
    status = status_of(parts, Look::kAsOpened);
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
