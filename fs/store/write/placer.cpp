#include "fs/store/write/placer.h"

#include <algorithm>

#include "fs/store/format/capacity.h"

namespace regenfs::store {
namespace {

// More would save epochs, but be placed by older figures of free space.
constexpr int kPlannedSegments = 16;

}  // namespace

void Placer::note_sent(const Turn& /*turn*/, Position frame) {
  if (!last_sent_.insert_or_assign(frame.segment, frame).second) return;
  const Position acknowledged = epochs_.acknowledged().position;
  std::erase_if(last_sent_, [&](const auto& sent) { return sent.second <= acknowledged; });
}

bool Placer::may_get_or_lose_frames(SegmentId segment) const {
  return segment >= queue_.boundary().segment ||
         last_sent_.at(segment) > epochs_.acknowledged().position;
}

std::vector<OpenSegment> Placer::begun_segments(const std::vector<MemberHandle>& participants) {
  const ViewRef view = membership_.view();
  std::vector<OpenSegment> open;
  for (const auto& [id, last] : last_sent_) {
    const std::optional<SegmentRecord> record = segments_.find(id);
    if (!record || !may_get_or_lose_frames(id)) continue;
    const LayoutRef& layout = view->layout(record->layout);
    const OpenSegment* listed = view->pool ? view->pool->record.find_open(id) : nullptr;
    OpenSegment segment = listed != nullptr
                              ? *listed
                              : OpenSegment{id, layout->id, true, layout->placement.members()};
    const int width_before = segment.width();
    for (int& number : segment.members) {
      // A member that joins in this epoch has missed frames, so it stays out too.
      if (!view->is_current(number) ||
          std::ranges::count(participants, number, &MemberHandle::number) == 0) {
        number = 0;
      }
    }
    // Later frames should go to a segment that has all its slots.
    if (segment.width() < width_before && id >= queue_.boundary().segment) queue_.end_segment();
    if (!may_get_or_lose_frames(id)) continue;
    if (segment.width() < layout->code->k()) {
      throw StoreError(StoreError::Kind::kReadOnly,
                       "the last writes reached too few members. Bring back those that are away, "
                       "unmount, and mount again; all that was synced is there");
    }
    open.push_back(std::move(segment));
  }
  return open;
}

void Placer::plan_ahead(std::vector<OpenSegment>& open,
                        const std::vector<MemberHandle>& participants, const PoolRecord& pool,
                        const Layouts& layouts) {
  std::vector<int> numbers;
  std::vector<MemberRoom> rooms;
  for (const auto& [number, free_bytes] : meter_.ask_free_bytes(participants)) {
    const PoolMember* member = pool.find(number);
    if (member == nullptr || leaving_.contains(number)) continue;
    numbers.push_back(number);
    rooms.push_back({free_bytes, member->domain});
  }
  const auto take_room = [&](std::size_t index, std::uint64_t bytes) {
    rooms[index].bytes -= std::min(rooms[index].bytes, bytes);
  };
  // A member needs room for a whole shard, and for the rest of a segment that is being written.
  for (std::size_t index = 0; index < rooms.size(); ++index) {
    take_room(index, meter_.sizing(layouts.newest()->id).shard_bytes);
  }

  const SegmentId first =
      last_sent_.empty() ? (epochs_.session().number << 32) + 1 : last_sent_.rbegin()->first + 1;
  for (SegmentId id = first; id < first + kPlannedSegments; ++id) {
    if (!member::can_name_slots(id)) {
      throw StoreError(StoreError::Kind::kReadOnly, "this mount has used up its segment ids");
    }
    const std::optional<SegmentRecord> queued = segments_.find(id);
    const Layout& layout =
        queued && queued->layout == layouts.oldest()->id ? *layouts.oldest() : *layouts.newest();
    const int n = layout.code->n();
    const int k = layout.code->k();
    // Where the room runs out by this reckoning, a later epoch must look at the members again.
    if (id > first && std::ssize(rooms) > n &&
        slot_capacity(rooms, n, most_per_domain(rooms, n, k)) == 0)
      return;
    OpenSegment segment{id, layout.id};
    for (const std::size_t index :
         draw_members(rooms, n, k, [&](std::uint64_t bound) { return random_.token() % bound; })) {
      segment.members.push_back(numbers[index]);
      take_room(index, meter_.sizing(layout.id).shard_bytes);
    }
    if (segment.width() < k) return;
    segment.members.resize(n);
    open.push_back(std::move(segment));
  }
}

std::vector<OpenSegment> Placer::open_segments(const std::vector<MemberHandle>& participants,
                                               const PoolRecord& pool, const Layouts& layouts) {
  std::vector<OpenSegment> open = begun_segments(participants);
  // After a crash, each listed segment must be shown to be empty. So a session that writes no
  // frames, such as a repair, lists none.
  if (!last_sent_.empty() || !queue_.sealed().empty())
    plan_ahead(open, participants, pool, layouts);
  return open;
}

}  // namespace regenfs::store
