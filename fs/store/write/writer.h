// Sends finished ("sealed") frames to the members, and makes commits durable.
//
// An epoch is a set of members that the labels record. It is written first as proposed, and then as
// accepted. A session lasts from opening the volume to closing it.
//
// Invariants:
// 1. No frame is written before the session's first epoch is accepted. In a pool, no frame is
//    written to a segment that no accepted epoch lists.
// 2. A frame leaves the queue only when every current or following member has it, and at least k
//    do.
// 3. A commit frame is written only when all earlier frames are durable on every member of an
//    accepted epoch. So after a crash, a commit frame that can be decoded is a whole commit.
// 4. A commit is acknowledged only when it too is durable on every member of an accepted epoch.
// 5. A segment is deleted only after the commit that frees it is acknowledged.
//
// The Writer owns the *turn*, the lock that is held while frames are sent or labels are written.
// Its own thread takes the turn to send frames in the background, and so does each thread that
// finishes a commit.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <set>
#include <thread>

#include "fs/store/membership/epochs.h"
#include "fs/store/write/frame_encoder.h"
#include "fs/store/write/frame_queue.h"
#include "fs/store/write/placer.h"
#include "fs/store/write/write_drag.h"

namespace regenfs::store {

class Writer {
 public:
  Writer(const StoreOptions& options, Membership& membership, Epochs& epochs, FrameQueue& queue,
         Placer& placer, const Cipher& cipher, RandomSource& random);
  ~Writer();

  // Whether the store was opened to write, and has a quorum now.
  bool writable() const;

  // As in Log.
  void throttle();
  // As in Log. Returns whether segments were deleted.
  bool finish_commit();

  // Tries again to send what a stalled queue holds, and throws as a commit would if it cannot.
  // Without this, each commit that fails would leave one more frame in memory.
  void clear_backlog();

  // Waits for the turn, and runs `work` with it.
  void with_turn(const std::function<void(const Turn&)>& work);
  // Makes every frame that was sent durable on the current and the following members, and drops
  // those that fail. Throws kNoSpace.
  void flush(const Turn& turn);
  // In a pool, flush() syncs only the members that have been sent frames. This syncs the others
  // too, which makes their deletions and mended parts durable.
  void flush_all(const Turn& turn);
  // Whether the last frame that was sent is an acknowledged commit.
  bool all_committed(const Turn& /*turn*/) const { return !uncommitted_; }
  const WriteDrag& drag() const { return drag_; }

 private:
  // A frame that was encoded and sent, but has not left the queue.
  struct Flight {
    FrameQueue::Queued frame;
    std::shared_ptr<const EncodedFrame> encoded;
    std::map<std::uint64_t, member::Ticket> writes;  // By the attachment of the member written to.
  };

  void work();
  // Sends the next frame, or retires the oldest one. It never sends a commit frame. If it fails, it
  // stalls the queue.
  void step(const Turn& turn);
  // Sends the sealed frames that precede `frame`. If that pointer is null, sends every sealed
  // frame.
  void send_before(const Turn& turn, const FrameQueue::Queued& frame);
  void make_durable(const Turn& turn, const FrameQueue::Queued& commit);

  void require_start(const Turn& turn);
  CommitRef twin_of(const QueuedFrame& commit) const;
  // Whether every frame that was sent is durable on the members of an accepted epoch. Invariants 3
  // and 4 require that at a commit.
  bool all_durable(const Turn& turn) const;
  // The first sealed frame that was not sent; null if there is none.
  FrameQueue::Queued next_unsent() const;
  // Before a segment's first frame: in a pool, has an epoch announce it if none has yet.
  void begin_segment(const Turn& turn, const QueuedFrame& frame);
  void send(const Turn& turn, const FrameQueue::Queued& frame, bool as_commit);
  void deliver(Flight& flight, const Stripe& stripe);
  // Waits for a flight's deliveries, and returns the slots that had no room.
  NodeSet await(Flight& flight, const Stripe& stripe);
  // Waits until every member has the oldest flight, and takes that frame out of the queue. With
  // `insist` it drops the members that are full, if the others are a quorum. Throws kNoSpace or,
  // with fewer than k members, kReadOnly.
  void retire(bool insist);
  void drop_full(const Stripe& stripe, NodeSet full, bool insist);
  // After a wait for these calls, by attachment, that began at `start`: reports a member that has
  // long been holding writes up, and drops it if the options say so.
  void watch_pace(WriteDrag::Clock::time_point start,
                  const std::map<std::uint64_t, member::Ticket>& calls);

  const StoreOptions& options_;
  Membership& membership_;
  Epochs& epochs_;
  FrameQueue& queue_;
  Placer& placer_;
  const Cipher& cipher_;
  RandomSource& random_;
  BufferPool pool_;
  WriteDrag drag_;

  TurnLock turns_;              // Guards the next four.
  std::deque<Flight> flights_;  // The frames at the front of the queue, which are on their way.
  // The attachments that have been sent a frame since the last sync.
  std::set<std::uint64_t> sent_to_;
  bool unsynced_ = false;     // A frame was sent after the last sync.
  bool uncommitted_ = false;  // A frame was sent after the last acknowledged commit.
  std::thread thread_;
};

}  // namespace regenfs::store
