// How much room the members have, in bytes of data. Safe to share between threads.
#pragma once

#include <chrono>
#include <condition_variable>
#include <map>
#include <mutex>
#include <thread>

#include "fs/store/membership/membership.h"
#include "fs/store/write/frame_queue.h"

namespace regenfs::store {

// least_free_bytes() gives the free space of the fullest counted member. Members on one filesystem
// share its free space equally. A member that is not `counted`, because it is away, still takes its
// share from the others.
struct Claimant {
  member::Capacity capacity;
  bool counted = true;
};
std::uint64_t least_free_bytes(const std::vector<Claimant>& claimants);

// What each counted member may use, in the same order. 0 for the others.
std::vector<std::uint64_t> usable_free_bytes(const std::vector<Claimant>& claimants);

class SpaceMeter {
 public:
  // The segments must be known by now.
  SpaceMeter(const StoreOptions& options, Membership& membership, const SegmentTable& segments,
             FrameQueue& queue, bool encrypted);
  ~SpaceMeter();

  // The members are asked in the background. If one is slow to answer, the last figure serves,
  // unless that is outdated and the volume may be near to full.
  Space space();
  // To be called once freed segments are deleted. Makes the next space() ask the members, however
  // fresh the last figure is.
  void invalidate();

  Sizing sizing(std::uint32_t layout) const;
  void add_layout(const Layout& layout, std::uint64_t member_bytes);

  // Asks these members how much they may still take. One that fails is dropped, and left out.
  std::map<int, std::uint64_t> ask_free_bytes(const std::vector<MemberHandle>& handles);
  // Of a pool: the size by which segments are chosen, and what each slot of `code` could hold.
  struct PoolRoom {
    std::uint64_t member_bytes = 0;
    std::uint64_t slot_bytes = 0;       // In all, without the spare room.
    std::uint64_t free_slot_bytes = 0;  // With the shards where they are now, spare room included.
  };
  PoolRoom pool_room(const MembershipView& view, const codec::Code& code,
                     const std::map<int, std::uint64_t>& free_bytes,
                     std::uint64_t shard_bytes) const;

 private:
  // The footprint of the segments in the table.
  std::uint64_t listed_bytes() const;
  // Asks the members. It is called with the lock held, and releases the lock meanwhile.
  void measure(std::unique_lock<std::mutex>& lock);
  // Starts a measurement if one is due, and waits for it as long as is needed.
  void refresh(std::unique_lock<std::mutex>& lock);
  // By the last measurement, less what has been appended since.
  std::uint64_t free_bytes_left(const FrameQueue::Totals& totals) const;
  // These give the free bytes of each slot, or nothing if no member answers.
  std::optional<std::uint64_t> measure_stripe(const Stripe& stripe);
  std::optional<std::uint64_t> measure_pool(const MembershipView& view);
  std::uint64_t stored_bytes() const;
  // Makes later segments larger if the members have grown since the sizes were chosen.
  void follow_growth(const LayoutRef& layout, std::uint64_t member_bytes);

  const StoreOptions& options_;
  Membership& membership_;
  const SegmentTable& segments_;
  FrameQueue& queue_;
  const bool encrypted_;

  mutable std::mutex sizings_mutex_;
  std::map<std::uint32_t, Sizing> sizings_;

  std::mutex mutex_;
  std::chrono::steady_clock::time_point valid_until_;
  std::uint64_t stalls_ended_ = 0;
  std::uint64_t invalidations_ = 1;
  std::uint64_t invalidations_measured_ = 0;  // Those that came before the last measurement began.
  std::optional<std::chrono::steady_clock::time_point> measuring_since_;
  std::condition_variable measured_;
  std::thread thread_;
  std::uint64_t free_bytes_ = 0;
  std::uint64_t segments_bytes_ = 0;  // The most that the segments have taken since invalidate().
  std::uint64_t retired_bytes_ = 0;   // The queue's total when free_bytes_ was measured.
};

}  // namespace regenfs::store
