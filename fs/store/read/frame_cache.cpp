#include "fs/store/read/frame_cache.h"

#include <fmt/format.h>

#include "fs/store/membership/calls.h"
#include "fs/store/read/block_run.h"

namespace regenfs::store {
namespace {

using member::PartHeader;

// Holds the checksums of about 20 GiB of data.
constexpr std::size_t kMaxBytes = std::size_t{32} << 20;

std::size_t weight_of(const Frame& frame) {
  return 384 + frame.shape.n * (frame.shape.table_bytes() + 96);
}

// The order in which to ask for a header: others before buckets, quick members before slow ones,
// current before stale, and local before remote. Otherwise the order varies by frame, which spreads
// the load.
std::vector<int> slots_to_ask(const Stripe& stripe, Position position, Detour detour) {
  std::vector<int> slots = each(stripe.present);
  if (slots.empty()) return slots;
  const std::uint64_t turn =
      (position.offset / member::kPageBytes * 0x9e3779b1 >> 16) % slots.size();
  std::rotate(slots.begin(), slots.begin() + static_cast<std::ptrdiff_t>(turn), slots.end());
  std::ranges::stable_sort(slots, {}, [&](int slot) {
    return (has(detour.late, slot) ? 16 : 0) + (has(detour.distant, slot) ? 8 : 0) +
           (has(detour.slow, slot) ? 4 : 0) + (has(stripe.current, slot) ? 0 : 2) +
           (stripe.port(slot).traits().remote ? 1 : 0);
  });
  return slots;
}

}  // namespace

FrameRef FrameCache::find(Position position) {
  {
    const std::lock_guard lock(mutex_);
    if (const auto found = by_position_.find(position); found != by_position_.end()) {
      recent_.splice(recent_.begin(), recent_, found->second);
      return recent_.front();
    }
  }
  FrameRef frame = load(position);
  const std::lock_guard lock(mutex_);
  if (by_position_.contains(position)) return frame;
  recent_.push_front(frame);
  by_position_[position] = recent_.begin();
  for (bytes_ += weight_of(*frame); bytes_ > kMaxBytes; recent_.pop_back()) {
    bytes_ -= weight_of(*recent_.back());
    by_position_.erase(recent_.back()->header.position);
  }
  return frame;
}

void FrameCache::forget(Position position) {
  const std::lock_guard lock(mutex_);
  const auto found = by_position_.find(position);
  if (found == by_position_.end()) return;
  bytes_ -= weight_of(**found->second);
  recent_.erase(found->second);
  by_position_.erase(found);
}

FrameRef FrameCache::load(Position position) {
  const std::optional<SegmentRecord> segment = segments_.find(position.segment);
  if (!segment) throw StoreError(StoreError::Kind::kSegmentGone, "the segment was freed");
  const ViewRef view = membership_.view();
  const StripeRef held = view->stripe(segment->layout, segment->id);
  const Stripe& stripe = *held;
  const std::size_t header_bytes =
      member::PartShape{.n = static_cast<std::uint32_t>(stripe.handles.size())}.header_bytes();
  const auto belongs = [&](const std::optional<PartHeader>& header) {
    return header && header->position == position && header->token == segment->token &&
           stripe.layout->fits(*header);
  };
  if (position.offset < segment->shard_bytes) {
    if (auto kept = disk_.header(*segment, position.offset, stripe.handles.size()); belongs(kept)) {
      return std::make_shared<Frame>(std::move(*kept), stripe.layout);
    }
    // A member that takes too long is asked once more at the end, and then waited for.
    std::vector<int> slots = slots_to_ask(stripe, position, detours_.of(stripe));
    const std::size_t first_round = slots.size();
    for (std::size_t turn = 0; turn < slots.size(); ++turn) {
      const int slot = slots[turn];
      const MemberHandle& handle = stripe.handles[slot];
      const auto bytes = std::make_shared<Bytes>(header_bytes);
      Fault fault = Fault::kNone;
      const Position at{handle.shard(position.segment), position.offset};
      if (!stripe.port(slot).read_now(at.segment, position.offset, *bytes)) {
        const auto found = std::make_shared<Fault>(Fault::kAbsent);
        const member::Ticket ticket =
            detours_.submit(handle, member::Lane::kDemand, member::Weight::kSmall,
                            [at, bytes, found](member::Member& member) {
                              *found = read_all(member, at, *bytes);
                              return *found == Fault::kNone ? bytes->size() : 0;
                            });
        if (turn < first_round && !detours_.await(handle.attachment, ticket, header_bytes)) {
          slots.push_back(slot);
          continue;
        }
        if (!wait_or_drop(membership_, handle, ticket)) continue;
        fault = *found;
      }
      if (fault == Fault::kNone) {
        std::optional<PartHeader> header = PartHeader::parse(*bytes);
        if (belongs(header)) {
          disk_.keep_header(*header);
          return std::make_shared<Frame>(std::move(*header), stripe.layout);
        }
        fault = Fault::kChecksum;
      }
      if (has(stripe.current, slot)) faults_.note(position, handle.number, fault);
    }
  }
  throw StoreError(StoreError::Kind::kUnreadable,
                   fmt::format("no member has the frame at offset {} of shard {:016x}",
                               position.offset, position.segment));
}

}  // namespace regenfs::store
