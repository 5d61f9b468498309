// The end of the log that is still in memory. Appends go to the *open* frame. A frame is *sealed*
// when it is full or ends in a commit, and then waits here until every member has it. The queue
// gives frames their positions, and does no I/O. Safe to share between threads.
#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "fs/store/crypto/cipher.h"
#include "fs/store/format/layout.h"
#include "fs/store/shards/list_chain.h"
#include "fs/store/write/sizing.h"
#include "fs/util/buffer.h"

namespace regenfs::store {

// Does not change once it is sealed and await_bytes() has returned.
struct QueuedFrame {
  member::PartHeader header;  // Its place, layout and sizes.
  LayoutRef layout;
  std::shared_ptr<Buffer> buffer;
  std::size_t appended_bytes = 0;
  Bytes record;
  bool repeats_root = false;  // A commit of the last acknowledged root, which frees nothing.
  std::uint64_t footprint_bytes = 0;
  // Appends take their place under the queue's lock, and copy their bytes without it.
  std::atomic<int> unfinished_appends = 0;

  member::PartShape shape() const { return header.shape(); }
  void await_bytes() const {
    for (int count = 0; (count = unfinished_appends) != 0;) unfinished_appends.wait(count);
  }
};

class FrameQueue {
 public:
  using Queued = std::shared_ptr<const QueuedFrame>;

  // In bytes of data, since the start.
  struct Totals {
    std::uint64_t appended_bytes = 0;
    std::uint64_t retired_bytes = 0;
    std::uint64_t open_bytes = 0;
    bool stalled = false;
    std::uint64_t stalls_ended = 0;
  };

  FrameQueue(EpochId session, SegmentTable& segments, ListChain list_chain, const Cipher& cipher);

  // Ends the open segment. Later segments get this layout and these sizes.
  void set_layout(LayoutRef layout, const Sizing& sizing);

  // The same for the sizes alone. Does nothing if a reshape has brought another layout meanwhile.
  void resize_segments(const LayoutRef& layout, const Sizing& sizing);

  // As in Log.
  Piece append(ByteView bytes);
  Address append_whole(ByteView bytes);
  void end_segment();
  // ListChain::write_list() explains `least_list_entries`.
  void seal_commit(ByteView root, std::span<const SegmentId> freed, Piece copy_index,
                   std::size_t least_list_entries);
  // Tells of the root at which the log was opened, so that a commit which repeats it is noticed.
  void note_opened_root(ByteView root);
  // False if the frame is not here.
  bool read(Address address, ByteSpan out) const;

  // As in Log. Adds what the queue knows to what `describe` gives, which runs under its lock.
  std::vector<SegmentInfo> segments(
      const std::function<SegmentInfo(const SegmentRecord&)>& describe) const;
  // Every frame before this has left the queue.
  Position boundary() const;
  Totals totals() const;

  // For the writer, which alone takes frames out.
  std::vector<Queued> sealed() const;
  // Removes the first frame if `may` returns true, and returns whether it did. `may` runs under the
  // queue's lock, so boundary() cannot change between the question and the removal.
  bool retire_first(const std::function<bool()>& may);
  // The commit frame that is under way, or null. No later frame may be sent before it is concluded.
  Queued commit() const;
  // The segments that it frees.
  std::vector<SegmentId> freed() const;
  // Ends that commit. If it was acknowledged, takes the segments that it frees out of the table,
  // and returns them for the caller to delete.
  std::vector<SegmentRecord> conclude_commit(bool acknowledged);
  // The queue is stalled while the members cannot take frames. Appenders then do not wait for room.
  void set_stalled(bool stalled);

  bool has_work() const;
  // False after stop().
  bool wait_for_work();
  void wait_for_room();
  void stop();

 private:
  QueuedFrame& open_frame();
  Address put(ByteView bytes);
  Address put_whole(ByteView bytes);
  void seal_frame();
  void close_segment();
  bool work_waits() const;

  const EpochId session_;
  SegmentTable& segments_;
  const Cipher& cipher_;
  BufferPool pool_;

  mutable std::mutex mutex_;
  std::condition_variable work_;
  std::condition_variable room_;
  LayoutRef layout_;
  Sizing sizing_;
  std::uint32_t segments_made_ = 0;
  std::optional<SegmentRecord> segment_;  // The open one.
  std::size_t frames_in_segment_ = 0;
  std::shared_ptr<QueuedFrame> open_;
  std::deque<Queued> sealed_;
  std::map<SegmentId, std::uint64_t> small_frame_bytes_;  // As in SegmentInfo.
  Queued commit_;
  std::vector<SegmentId> freed_;
  ListChain list_chain_;                        // Of the last acknowledged commit.
  std::optional<ListChain> commit_list_chain_;  // Of `commit_`, if that has a list.
  Bytes commit_root_;                           // Of `commit_`.
  std::optional<Bytes> acknowledged_root_;
  Totals totals_;
  bool stopped_ = false;
};

}  // namespace regenfs::store
