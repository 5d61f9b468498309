#include "fs/store/write/space_meter.h"

#include <algorithm>
#include <utility>

#include "fs/store/format/capacity.h"
#include "fs/store/membership/calls.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::store {
namespace {

// How long a measurement is waited for, when the last figure would also do.
constexpr std::chrono::milliseconds kMeasurementPatience{200};
// With this many segments free, and an eighth of what is in use, no write is near to being refused.
constexpr std::uint64_t kPlentyOfSegments = 16;

std::vector<Claimant> claimants_of(const MemberInfos& members, const Layout& layout) {
  std::vector<Claimant> claimants;
  for (const int number : layout.placement.members()) {
    const MemberInfo& info = members.at(number);
    claimants.push_back({info.capacity, info.receives_frames()});
  }
  return claimants;
}

}  // namespace

std::vector<std::uint64_t> usable_free_bytes(const std::vector<Claimant>& claimants) {
  std::map<std::string, std::uint64_t> sharing;
  for (const Claimant& claimant : claimants) ++sharing[claimant.capacity.filesystem];
  std::vector<std::uint64_t> usable;
  usable.reserve(claimants.size());
  for (const auto& [capacity, counted] : claimants) {
    const std::uint64_t share = counted ? capacity.free_bytes / sharing[capacity.filesystem] : 0;
    // For labels, and for what the filesystem below needs to keep track of the shards.
    const std::uint64_t margin =
        share / 1024 + std::min<std::uint64_t>(capacity.total_bytes / 256, 256 << 10);
    usable.push_back(share - std::min(share, margin));
  }
  return usable;
}

std::uint64_t least_free_bytes(const std::vector<Claimant>& claimants) {
  const std::vector<std::uint64_t> usable = usable_free_bytes(claimants);
  std::optional<std::uint64_t> least;
  for (std::size_t i = 0; i < usable.size(); ++i) {
    if (claimants[i].counted) least = std::min(least.value_or(UINT64_MAX), usable[i]);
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
  const std::map<int, std::uint64_t> free_bytes =
      view->pool ? ask_free_bytes(view->written) : std::map<int, std::uint64_t>();
  for (const LayoutRef& layout : view->layouts) {
    add_layout(*layout, view->pool ? pool_room(*view, *layout->code, free_bytes, 0).member_bytes
                                   : stored_bytes() + least_free_bytes(claimants_of(
                                                          membership.members(), *layout)));
  }
}

SpaceMeter::~SpaceMeter() {
  if (thread_.joinable()) thread_.join();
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
  ++invalidations_;
  segments_bytes_ = 0;
}

void SpaceMeter::refresh(std::unique_lock<std::mutex>& lock) {
  for (bool began_here = false;;) {
    const bool outdated = invalidations_measured_ != invalidations_;
    // A freed segment leaves the table before its shards are deleted. Until they are, it counts as
    // used and the free space is not measured. Otherwise the volume would seem to shrink by that
    // much, and would refuse writes that fit.
    const auto due = [&] {
      return std::chrono::steady_clock::now() >= valid_until_ && listed_bytes() >= segments_bytes_;
    };
    if (!measuring_since_ && (outdated || (!began_here && due()))) {
      if (thread_.joinable()) thread_.join();
      thread_ = quiet_thread([this] {
        std::unique_lock own(mutex_);
        measure(own);
      });
      measuring_since_ = std::chrono::steady_clock::now();
      began_here = true;
    }
    if (!measuring_since_ || (!outdated && !began_here)) return;
    const Sizing newest = sizing(membership_.view()->layouts.newest()->id);
    const std::uint64_t plenty_bytes =
        listed_bytes() / 8 + kPlentyOfSegments * newest.data_bytes(newest.shard_bytes);
    const auto patient_until = *measuring_since_ + kMeasurementPatience;
    if (outdated && free_bytes_left(queue_.totals()) < plenty_bytes) {
      measured_.wait(lock);
    } else if (measured_.wait_until(lock, patient_until) == std::cv_status::timeout) {
      return;
    }
  }
}

std::uint64_t SpaceMeter::free_bytes_left(const FrameQueue::Totals& totals) const {
  return free_bytes_ - std::min(free_bytes_, totals.appended_bytes - retired_bytes_);
}

Space SpaceMeter::space() {
  std::unique_lock lock(mutex_);
  // A stall may have ended because someone made room.
  const std::uint64_t stalls_ended = queue_.totals().stalls_ended;
  if (std::exchange(stalls_ended_, stalls_ended) != stalls_ended) ++invalidations_;
  if (options_.threads) {
    refresh(lock);
  } else {
    measure(lock);
  }
  const ViewRef view = membership_.view();
  const FrameQueue::Totals totals = queue_.totals();
  segments_bytes_ = std::max(segments_bytes_, listed_bytes());
  const Sizing newest = sizing(view->layouts.newest()->id);
  Space space{.used_bytes = totals.open_bytes + segments_bytes_,
              .segment_bytes = newest.data_bytes(newest.shard_bytes)};
  // A queue that is stalled although there is a quorum has met a full disk.
  const bool full =
      totals.stalled && view->shortage.empty() && options_.access == Access::kReadWrite;
  if (!full) space.free_bytes = free_bytes_left(totals);
  return space;
}

std::uint64_t SpaceMeter::listed_bytes() const {
  std::uint64_t total = 0;
  for (const auto& [layout, bytes] : segments_.shard_bytes())
    total += sizing(layout).data_bytes(bytes);
  return total;
}

std::map<int, std::uint64_t> SpaceMeter::ask_free_bytes(const std::vector<MemberHandle>& handles) {
  std::vector<member::Pending<member::Capacity>> asked;
  asked.reserve(handles.size());
  for (const MemberHandle& handle : handles) {
    asked.push_back(handle.port->ask(member::Lane::kDemand, member::Weight::kSmall,
                                     [](member::Member& member) { return member.capacity(); }));
  }
  std::vector<int> numbers;
  std::vector<Claimant> claimants;
  for (std::size_t i = 0; i < handles.size(); ++i) {
    if (!wait_or_drop(membership_, handles[i], asked[i].ticket)) continue;
    numbers.push_back(handles[i].number);
    claimants.push_back({*asked[i].value});
  }
  std::map<int, std::uint64_t> free_bytes;
  for (const std::uint64_t bytes : usable_free_bytes(claimants))
    free_bytes.emplace(numbers[free_bytes.size()], bytes);
  return free_bytes;
}

SpaceMeter::PoolRoom SpaceMeter::pool_room(const MembershipView& view, const codec::Code& code,
                                           const std::map<int, std::uint64_t>& free_bytes,
                                           std::uint64_t shard_bytes) const {
  std::map<int, std::uint64_t> stored = view.pool->shards->stored_bytes();
  std::vector<MemberRoom> free;
  std::vector<MemberRoom> sizes;
  std::uint64_t total_bytes = 0;
  std::uint64_t smallest = UINT64_MAX;
  for (const auto& [number, bytes] : free_bytes) {
    const PoolMember* member = view.pool->record.find(number);
    if (member == nullptr) continue;
    // The last room on each member is too little for a whole shard.
    free.push_back({bytes - std::min(bytes, shard_bytes), member->domain});
    const std::uint64_t size = stored[number] + bytes;
    sizes.push_back({size - std::min(size, shard_bytes), member->domain});
    total_bytes += size;
    smallest = std::min(smallest, size);
  }
  if (sizes.empty()) return {};
  const int width = std::min(code.n(), static_cast<int>(sizes.size()));
  const int k = std::min(code.k(), width);
  // A member that is away is using up the spare room already.
  const int spare =
      options_.spare - static_cast<int>(view.pool->record.members.size() - sizes.size());
  return {std::max(smallest, total_bytes / sizes.size() / 8),
          slot_capacity_with_spare(sizes, width, k, spare),
          slot_capacity(free, width, most_per_domain(free, width, k))};
}

std::optional<std::uint64_t> SpaceMeter::measure_pool(const MembershipView& view) {
  const std::map<int, std::uint64_t> free_bytes = ask_free_bytes(view.current_handles());
  if (free_bytes.empty()) return std::nullopt;
  const LayoutRef& newest = view.layouts.newest();
  const std::uint64_t shard_bytes = sizing(newest->id).shard_bytes;
  const PoolRoom room = pool_room(view, *newest->code, free_bytes, shard_bytes);
  follow_growth(newest, room.member_bytes);
  std::uint64_t used_bytes = 0;
  for (const LayoutRef& layout : view.layouts) {
    used_bytes += segments_.shard_bytes()[layout->id] * layout->code->n() / newest->code->n();
  }
  // Collection may use a little of the spare room, or a pool that is over its limit could never get
  // under it. That is less than the volume's reserve, so no write is admitted by it.
  constexpr std::uint64_t kSegmentsForCollection = 3;
  const std::uint64_t within_limit = room.slot_bytes - std::min(room.slot_bytes, used_bytes);
  return std::min(room.free_slot_bytes,
                  std::max(within_limit, kSegmentsForCollection * shard_bytes));
}

std::optional<std::uint64_t> SpaceMeter::measure_stripe(const Stripe& stripe) {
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
  if (std::ranges::none_of(claimants, &Claimant::counted)) return std::nullopt;
  follow_growth(stripe.layout, stored_bytes() + least_free_bytes(claimants));
  return least_free_bytes(claimants);
}

void SpaceMeter::measure(std::unique_lock<std::mutex>& lock) {
  const std::uint64_t invalidations = invalidations_;
  lock.unlock();
  const std::uint64_t retired_bytes = queue_.totals().retired_bytes;
  std::optional<std::uint64_t> free_bytes;
  try {
    const ViewRef view = membership_.view();
    const std::optional<std::uint64_t> slot_bytes =
        view->pool ? measure_pool(*view) : measure_stripe(*view->stripes.back());
    if (slot_bytes) free_bytes = sizing(view->layouts.newest()->id).data_bytes(*slot_bytes);
  } catch (const std::exception&) {
    // Without memory or threads to ask with, there is no answer either.
  }
  lock.lock();
  // With no answer at all the last figure stands: the members are gone, not full.
  if (free_bytes) {
    retired_bytes_ = retired_bytes;
    free_bytes_ = *free_bytes;
  }
  valid_until_ = std::chrono::steady_clock::now() + std::chrono::seconds(1);
  invalidations_measured_ = invalidations;
  measuring_since_.reset();
  measured_.notify_all();
}

}  // namespace regenfs::store
