// Sends sealed frames to the members, and makes commits durable.
//
// 1. No frame is written before the session's first epoch is accepted.
// 2. A frame leaves the queue only when every current or following member has it, and k do.
// 3. A commit frame is written only when all earlier frames are durable on every member of an
//    accepted epoch. So after a crash, a commit frame that can be decoded is a whole commit.
// 4. A commit is acknowledged only when it too is durable on every member of an accepted epoch.
// 5. A segment is deleted only after the commit that frees it is acknowledged.
//
// All writing of frames and labels is done by whoever has the turn.
#pragma once

#include <deque>
#include <functional>
#include <mutex>
#include <thread>

#include "fs/store/membership/epochs.h"
#include "fs/store/write/frame_encoder.h"
#include "fs/store/write/frame_queue.h"

namespace regenfs::store {

class Writer {
 public:
  Writer(const StoreOptions& options, Membership& membership, Epochs& epochs, FrameQueue& queue,
         const Cipher& cipher, RandomSource& random);
  ~Writer();

  // As in Log. The second returns whether segments were deleted.
  void throttle();
  bool finish_commit();

  // Tries again to send what a stalled queue holds, and throws as a commit would if it cannot.
  // Without this, each commit that fails would leave one more frame in memory.
  void clear_backlog();

  // Runs `work` with the turn.
  void with_turn(const std::function<void()>& work);
  // With the turn: makes all that was sent durable on every member that is written to, followers
  // too, or drops that member. Throws kNoSpace.
  void flush();
  // With the turn: whether the last frame that was sent is an acknowledged commit.
  bool all_committed() const { return !uncommitted_; }

 private:
  struct Delivery {
    std::uint64_t attachment = 0;  // 0 while it is not on its way.
    member::Ticket ticket;
  };

  struct Flight {
    FrameQueue::Queued frame;
    std::shared_ptr<const EncodedFrame> encoded;
    std::vector<Delivery> deliveries;  // By slot.
  };

  std::unique_lock<std::mutex> take_turn();
  void work();
  // Sends or retires one frame, short of a commit frame. Stalls the queue if it cannot.
  void step();
  // Sends all sealed frames before this one; with null, all of them.
  void send_before(const FrameQueue::Queued& frame);
  void make_durable(const FrameQueue::Queued& commit);

  void require_start();
  // The first sealed frame that was not sent; null if there is none.
  FrameQueue::Queued next_unsent() const;
  void send(const FrameQueue::Queued& frame, bool as_commit);
  void deliver(Flight& flight, const Stripe& stripe);
  // Waits for a flight's deliveries, and returns the slots that had no room.
  NodeSet await(Flight& flight, const Stripe& stripe);
  // Waits until the oldest flight can leave the queue. `insist` drops members that are full, if
  // the rest are a quorum. Throws kNoSpace or, with fewer than k members, kReadOnly.
  void retire(bool insist);
  void drop_full(const Stripe& stripe, NodeSet full, bool insist);

  const StoreOptions& options_;
  Membership& membership_;
  Epochs& epochs_;
  FrameQueue& queue_;
  const Cipher& cipher_;
  RandomSource& random_;
  BufferPool pool_;

  std::mutex gate_;  // Held while waiting for the turn, so that turns go round.
  std::mutex turn_;
  std::deque<Flight> flights_;  // The first frames of the queue.
  bool unsynced_ = false;
  bool uncommitted_ = false;
  std::thread thread_;
};

}  // namespace regenfs::store
