#include "fs/store/write/space_meter.h"

#include <algorithm>
#include <utility>

#include "fs/store/membership/calls.h"

namespace regenfs::store {
namespace {

std::vector<Claimant> claimants_of(const MemberInfos& members, const Layout& layout) {
  std::vector<Claimant> claimants;
  for (const int number : layout.placement.members()) {
    const MemberInfo& info = members.at(number);
    claimants.push_back({info.capacity, info.receives_frames()});
  }
  return claimants;
}

}  // namespace

std::uint64_t least_free_bytes(const std::vector<Claimant>& claimants) {
  std::map<std::string, std::uint64_t> sharing;
  for (const Claimant& claimant : claimants) ++sharing[claimant.capacity.filesystem];
  std::optional<std::uint64_t> least;
  for (const auto& [capacity, counted] : claimants) {
    if (!counted) continue;
    const std::uint64_t share = capacity.free_bytes / sharing[capacity.filesystem];
    // For labels, and for what the filesystem below needs to keep track of the shards.
    const std::uint64_t margin =
        share / 1024 + std::min<std::uint64_t>(capacity.total_bytes / 256, 256 << 10);
    least = std::min(least.value_or(UINT64_MAX), share - std::min(share, margin));
  }
  return least.value_or(0);
}

SpaceMeter::SpaceMeter(const StoreOptions& options, Membership& membership,
                       const SegmentTable& segments, FrameQueue& queue, bool encrypted)
    : options_(options),
      membership_(membership),
      segments_(segments),
      queue_(queue),
      encrypted_(encrypted) {
  const ViewRef view = membership.view();
  for (const Stripe& stripe : view->stripes) {
    add_layout(*stripe.layout, stored_bytes() + least_free_bytes(claimants_of(membership.members(),
                                                                              *stripe.layout)));
  }
}

std::uint64_t SpaceMeter::stored_bytes() const {
  std::uint64_t total = 0;
  for (const auto& [layout, bytes] : segments_.shard_bytes()) total += bytes;
  return total;
}

void SpaceMeter::follow_growth(const LayoutRef& layout, std::uint64_t member_bytes) {
  const Sizing grown = Sizing::choose(*layout->code, member_bytes, encrypted_, options_);
  {
    const std::lock_guard lock(sizings_mutex_);
    Sizing& sizing = sizings_.at(layout->id);
    if (grown.shard_bytes < 2 * sizing.shard_bytes) return;
    sizing = grown;
  }
  queue_.resize_segments(layout, grown);
}

void SpaceMeter::add_layout(const Layout& layout, std::uint64_t member_bytes) {
  const std::lock_guard lock(sizings_mutex_);
  sizings_[layout.id] = Sizing::choose(*layout.code, member_bytes, encrypted_, options_);
}

Sizing SpaceMeter::sizing(std::uint32_t layout) const {
  const std::lock_guard lock(sizings_mutex_);
  return sizings_.at(layout);
}

void SpaceMeter::invalidate() {
  const std::lock_guard lock(mutex_);
  valid_until_ = {};
  segments_bytes_ = 0;
}

Space SpaceMeter::space() {
  const ViewRef view = membership_.view();

  const std::lock_guard lock(mutex_);
  FrameQueue::Totals totals = queue_.totals();
  // A freed segment leaves the table before its shards are deleted. Until they are, it counts as
  // used and the free space is not measured. Otherwise the volume would seem to shrink by that
  // much, and would refuse writes that fit.
  const bool deleting = listed_bytes() < segments_bytes_;
  // A stall may have ended because someone made room.
  if (std::exchange(stalls_ended_, totals.stalls_ended) != totals.stalls_ended ||
      !options_.threads || (!deleting && std::chrono::steady_clock::now() >= valid_until_)) {
    measure(*view);
    totals = queue_.totals();
  }
  segments_bytes_ = std::max(segments_bytes_, listed_bytes());
  const Sizing newest = sizing(view->layouts.newest()->id);
  Space space{.used_bytes = totals.open_bytes + segments_bytes_,
              .segment_bytes = newest.data_bytes(newest.shard_bytes)};
  // A queue that is stalled although there is a quorum has met a full disk.
  const bool full =
      totals.stalled && view->shortage.empty() && options_.access == Access::kReadWrite;
  if (!full) {
    space.free_bytes = free_bytes_ - std::min(free_bytes_, totals.appended_bytes - retired_bytes_);
  }
  return space;
}

std::uint64_t SpaceMeter::listed_bytes() const {
  std::uint64_t total = 0;
  for (const auto& [layout, bytes] : segments_.shard_bytes())
    total += sizing(layout).data_bytes(bytes);
  return total;
}

void SpaceMeter::measure(const MembershipView& view) {
  const Stripe& stripe = view.newest_stripe();
  const std::uint64_t retired_bytes = queue_.totals().retired_bytes;
  std::vector<member::Pending<member::Capacity>> asked(stripe.handles.size());
  for (const int slot : each(stripe.written)) {
    asked[slot] = stripe.port(slot).ask(member::Lane::kDemand, member::Weight::kSmall,
                                        [](member::Member& member) { return member.capacity(); });
  }
  std::vector<Claimant> claimants;
  for (int slot = 0; slot < stripe.code().n(); ++slot) {
    const MemberHandle& handle = stripe.handles[slot];
    if (has(stripe.written, slot) && wait_or_drop(membership_, handle, asked[slot].ticket)) {
      claimants.push_back({*asked[slot].value});
    } else {
      claimants.push_back({membership_.capacity(handle.number), false});
    }
  }
  // With no answer at all the last figure stands: the members are gone, not full.
  if (std::ranges::any_of(claimants, &Claimant::counted)) {
    follow_growth(stripe.layout, stored_bytes() + least_free_bytes(claimants));
    retired_bytes_ = retired_bytes;
    free_bytes_ = sizing(stripe.layout->id).data_bytes(least_free_bytes(claimants));
  }
  valid_until_ = std::chrono::steady_clock::now() + std::chrono::seconds(1);
}

}  // namespace regenfs::store
