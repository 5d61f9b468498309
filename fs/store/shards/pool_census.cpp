#include "fs/store/shards/pool_census.h"

#include <algorithm>
#include <limits>
#include <set>

#include "fs/store/membership/calls.h"
#include "fs/store/shards/fault_log.h"
#include "fs/store/shards/shard_sizes.h"

namespace regenfs::store {

using State = CountedShard::State;

NodeSet CountedSegment::slots(State worst) const {
  NodeSet found = 0;
  for (const CountedShard& shard : shards) {
    if (shard.state <= worst) found |= only(shard.copy.slot);
  }
  return found;
}

bool CountedSegment::has_shard_on(int number) const {
  return std::ranges::any_of(
      shards, [number](const CountedShard& shard) { return shard.copy.member == number; });
}

std::vector<MemberRoom> PoolCensus::sizes() const {
  std::vector<MemberRoom> rooms;
  for (const auto& [number, member] : members) {
    if (member.current) rooms.push_back({member.stored_bytes + member.free_bytes, member.domain});
  }
  return rooms;
}

int PoolCensus::can_lose(State worst) const {
  // The pool opens only with half of its voters.
  int voters = 0;
  int votes = 0;
  for (const auto& [number, member] : members) {
    voters += member.votes ? 1 : 0;
    votes += member.votes && member.current ? 1 : 0;
  }
  int least = votes - (voters + 1) / 2;
  for (const CountedSegment& segment : segments) {
    least = std::min(least, size_of(segment.slots(worst)) - segment.k);
  }
  return least;
}

int PoolCensus::can_lose_domains() const {
  const auto domain_of = [this](int number) {
    const std::string& domain = members.at(number).domain;
    return std::pair(domain, domain.empty() ? number : 0);
  };
  using Counts = std::map<std::pair<std::string, int>, int>;
  // The worst case is that the domains with the most go first.
  const auto survivable = [](const Counts& counts, int spare) {
    std::multiset<int, std::greater<>> largest;
    for (const auto& [domain, count] : counts) largest.insert(count);
    int domains = 0;
    for (const int count : largest) {
      if ((spare -= count) < 0) break;
      ++domains;
    }
    return domains;
  };
  Counts votes;
  int spare_votes = 0;
  int voters = 0;
  for (const auto& [number, member] : members) {
    voters += member.votes ? 1 : 0;
    if (!member.votes || !member.current) continue;
    ++votes[domain_of(number)];
    ++spare_votes;
  }
  int least = survivable(votes, spare_votes - (voters + 1) / 2);
  for (const CountedSegment& segment : segments) {
    Counts shards;
    NodeSet seen = 0;
    for (const CountedShard& shard : segment.shards) {
      if (shard.state != State::kSound || has(seen, shard.copy.slot)) continue;
      seen |= only(shard.copy.slot);
      ++shards[domain_of(shard.copy.member)];
    }
    least = std::min(least, survivable(shards, size_of(seen) - segment.k));
  }
  return least;
}

PoolCensus take_census(Membership& membership, const SegmentTable& segments, const FaultLog& faults,
                       Position end) {
  // The map is read before the members are listed, so that a shard which is in it is in the
  // listing.
  const ViewRef before = membership.view();
  const std::shared_ptr<ShardMap> map = before->pool->shards;
  PoolCensus census;
  for (const SegmentRecord& record : segments_before(segments, end)) {
    CountedSegment& segment = census.segments.emplace_back(CountedSegment{record});
    for (const ShardCopy copy : map->copies(record.id)) segment.shards.push_back({copy});
  }
  const ShardSizes sizes = list_shards(membership, membership.view()->current_handles(), true);

  const ViewRef view = membership.view();
  std::map<int, std::uint64_t> stored_bytes = map->stored_bytes();
  std::map<int, std::set<SegmentId>> suspect;
  for (const PoolMember& member : view->pool->record.members) {
    const bool current = view->is_current(member.number) && sizes.contains(member.number);
    census.members[member.number] = {member.domain, current, member.votes,
                                     stored_bytes[member.number]};
    if (current) suspect[member.number] = faults.unmended(member.number);
  }
  std::erase_if(census.segments,
                [&](const CountedSegment& segment) { return !segments.find(segment.record.id); });
  for (CountedSegment& segment : census.segments) {
    const SegmentRecord& record = segment.record;
    const codec::Code& code = *view->layout(record.layout)->code;
    const OpenSegment* open = view->pool->record.find_open(record.id);
    segment.n = code.n();
    segment.k = code.k();
    // A segment that was closed during the count may have grown since its length was noted.
    const std::optional<SegmentRecord> now_listed = segments.find(record.id);
    segment.open = open != nullptr || before->pool->record.find_open(record.id) != nullptr ||
                   !now_listed || now_listed->shard_bytes != record.shard_bytes;
    // If a shard has been moved since the map was read, its new copy stands for it.
    const std::vector<ShardCopy> now = map->copies(record.id);
    for (CountedShard& shard : segment.shards) {
      const int number = shard.copy.member;
      if (std::ranges::none_of(now, [number](ShardCopy copy) { return copy.member == number; })) {
        const auto moved = std::ranges::find_if(now, [&](ShardCopy copy) {
          return copy.slot == shard.copy.slot && !segment.has_shard_on(copy.member);
        });
        shard.copy = moved != now.end() ? *moved : ShardCopy{};
      } else if (!suspect.contains(number)) {
        continue;
      } else if (length_of(sizes.at(number), record.id | shard.copy.name_bits()) <
                     record.shard_bytes ||
                 (open != nullptr && std::ranges::count(open->members, number) == 0)) {
        shard.state = State::kShort;
      } else if (suspect[number].contains(record.id)) {
        shard.state = State::kSuspect;
      }
    }
    std::erase_if(segment.shards, [&](const CountedShard& shard) {
      if (std::cmp_greater_equal(+shard.copy.slot, segment.n)) return true;
      if (view->handle_for(shard.copy).port) segment.present |= only(shard.copy.slot);
      return !suspect.contains(shard.copy.member);
    });
  }
  return census;
}

namespace {

// Empty for a name that gives the file no slot.
std::optional<ShardCopy> copy_named(const Layouts& layouts, int number, member::ShardId shard) {
  if (member::is_temporary(shard)) return std::nullopt;
  // A name without a slot dates from before the pool, when the layout gave each member its slot.
  const std::optional<int> slot = member::is_slotted(shard)
                                      ? member::slot_in_name(shard)
                                      : layouts.oldest()->placement.slot_of(number);
  if (!slot) return std::nullopt;
  return ShardCopy::of(number, *slot, !member::is_slotted(shard));
}

bool share_a_segment(const member::ShardSize& one, const member::ShardSize& other) {
  return member::segment_of(one.shard) == member::segment_of(other.shard);
}

// Without temporary names, and in the order of the segments, so that the map's memory is walked
// once and not at random. Has sizes only if two shards share a segment.
std::vector<member::ShardSize> list_for_map(member::Member& member) {
  const auto list = [&](bool sizes) {
    std::vector<member::ShardSize> shards = member.list_shards(sizes);
    std::erase_if(shards,
                  [](const member::ShardSize& found) { return member::is_temporary(found.shard); });
    std::ranges::sort(
        shards, {}, [](const member::ShardSize& found) { return member::segment_of(found.shard); });
    return shards;
  };
  std::vector<member::ShardSize> shards = list(false);
  if (std::ranges::adjacent_find(shards, share_a_segment) != shards.end()) shards = list(true);
  return shards;
}

}  // namespace

std::vector<member::ShardId> shards_to_map(const ShardMap& map, const Layouts& layouts, int number,
                                           const std::map<member::ShardId, std::uint64_t>& sizes) {
  const auto merit = [&](member::ShardId shard) {
    const unsigned slot = copy_named(layouts, number, shard).value().slot;
    const bool is_only_copy = std::ranges::none_of(
        map.copies(member::segment_of(shard)),
        [&](ShardCopy other) { return other.slot == slot && other.member != number; });
    return std::pair(sizes.at(shard), is_only_copy);
  };
  std::map<SegmentId, member::ShardId> best;
  for (const auto& [shard, bytes] : sizes) {
    if (!copy_named(layouts, number, shard)) continue;
    const auto [rival, is_first] = best.emplace(member::segment_of(shard), shard);
    if (!is_first && merit(shard) > merit(rival->second)) rival->second = shard;
  }
  std::vector<member::ShardId> chosen;
  chosen.reserve(best.size());
  for (const auto& [segment, shard] : best) chosen.push_back(shard);
  return chosen;
}

void map_shard(ShardMap& map, const Layouts& layouts, int number, member::ShardId shard) {
  if (const auto copy = copy_named(layouts, number, shard))
    map.add(member::segment_of(shard), *copy);
}

void fit_map_to_segments(ShardMap& map, const SegmentTable& segments) {
  map.retain([&](SegmentId id) {
    const std::optional<SegmentRecord> record = segments.find(id);
    return record ? std::optional(record->shard_bytes) : std::nullopt;
  });
  for (const SegmentId id : segments.ids()) {
    if (!map.copies(id).empty()) continue;
    if (const std::optional<SegmentRecord> record = segments.find(id))
      map.put_segment(id, record->shard_bytes);
  }
}

void map_all_shards(Membership& membership, ShardMap& map) {
  // A few members at a time, so that the names of all are never in memory at once.
  constexpr std::size_t kNamesInFlight = 1 << 19;
  const ViewRef view = membership.view();
  std::vector<MemberHandle> handles;
  for (const auto& [number, handle] : view->handles) {
    if (handle.port) handles.push_back(handle);
  }
  // Of two copies the first is used, so those that a label remembers as damaged go in last.
  std::vector<std::pair<SegmentId, ShardCopy>> damaged;
  std::vector<member::Pending<std::vector<member::ShardSize>>> asked;
  std::map<int, std::map<member::ShardId, std::uint64_t>> rivals;  // By member.
  std::size_t depth = 1;  // Until a listing shows how long they are.
  for (std::size_t next = 0; next < handles.size(); ++next) {
    while (asked.size() < std::min(handles.size(), next + depth)) {
      asked.push_back(handles[asked.size()].port->ask(member::Lane::kDemand, member::Weight::kSmall,
                                                      list_for_map));
    }
    const auto listing = std::move(asked[next]);
    if (!wait_or_drop(membership, handles[next], listing.ticket)) continue;
    depth = kNamesInFlight / (listing.value->size() + 1) + 1;
    const std::optional<Label> label = membership.info(handles[next]).copies.label;
    const std::vector<SegmentId> bad = label ? label->damage.shards : std::vector<SegmentId>();
    const bool all_bad = bad == std::vector{KnownDamage::kEverySegment};
    const std::vector<member::ShardSize>& shards = *listing.value;
    for (std::size_t i = 0; i < shards.size(); ++i) {
      const auto& [shard, bytes] = shards[i];
      if ((i > 0 && share_a_segment(shards[i - 1], shards[i])) ||
          (i + 1 < shards.size() && share_a_segment(shards[i], shards[i + 1]))) {
        rivals[handles[next].number][shard] = bytes;
        continue;
      }
      const SegmentId segment = member::segment_of(shard);
      const std::optional<ShardCopy> copy = copy_named(view->layouts, handles[next].number, shard);
      if (!copy) continue;
      if (all_bad || std::ranges::count(bad, segment) > 0) {
        damaged.emplace_back(segment, *copy);
      } else {
        map.add_found(segment, *copy);
      }
    }
  }
  for (const auto& [segment, copy] : damaged) map.add_found(segment, copy);
  for (const auto& [number, sizes] : rivals) {
    for (const member::ShardId shard : shards_to_map(map, view->layouts, number, sizes)) {
      map.add_found(member::segment_of(shard), copy_named(view->layouts, number, shard).value());
    }
  }
}

}  // namespace regenfs::store
