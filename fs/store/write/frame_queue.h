// The end of the log that is still in memory: the open frame, and the sealed ones that not every
// member has yet. It gives frames their places and does no I/O. Safe to share between threads.
#pragma once

#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "fs/store/crypto/cipher.h"
#include "fs/store/format/layout.h"
#include "fs/store/shards/segment_table.h"
#include "fs/util/buffer.h"

namespace regenfs::store {

// Does not change once it is sealed.
struct QueuedFrame {
  member::PartHeader header;  // Its place, layout and sizes.
  std::shared_ptr<const Layout> layout;
  std::shared_ptr<Buffer> buffer;
  std::size_t appended_bytes = 0;
  Bytes record;
  bool has_table = false;
  std::uint64_t footprint_bytes = 0;

  member::PartShape shape() const { return header.shape(); }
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

  FrameQueue(EpochId session, SegmentTable& segments, const Cipher& cipher);

  // Ends the segment, and makes later ones like this.
  void set_layout(std::shared_ptr<const Layout> layout, const Sizing& sizing);

  // As in Log.
  Piece append(ByteView bytes);
  Address append_whole(ByteView bytes);
  void end_segment();
  void seal_commit(ByteView root, std::span<const SegmentId> freed);
  // False if the frame is not here.
  bool read(Address address, ByteSpan out) const;

  // The segments, and the one that is open or 0.
  std::pair<std::vector<SegmentTable::Entry>, SegmentId> segments() const;
  // Every frame before this has left the queue.
  Position boundary() const;
  Totals totals() const;

  // For the writer, which alone takes frames out.
  std::vector<Queued> sealed() const;
  // Removes the first frame unless `may`, which is asked under the lock that boundary() takes, says
  // no.
  bool retire_first(const std::function<bool()>& may);
  // The commit frame that was sealed and is not concluded yet. Nothing may pass it.
  Queued commit() const;
  // Returns the segments that an acknowledged commit lets go, already taken out of the table.
  std::vector<SegmentRecord> conclude_commit(bool acknowledged);
  // While it is stalled nothing can be written, so nobody waits for that.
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
  std::shared_ptr<const Layout> layout_;
  Sizing sizing_;
  std::uint32_t segments_made_ = 0;
  std::optional<SegmentRecord> segment_;  // The open one.
  std::size_t frames_in_segment_ = 0;
  std::shared_ptr<QueuedFrame> open_;
  std::deque<Queued> sealed_;
  Queued commit_;
  std::vector<SegmentId> freed_;
  Position table_at_;  // Of the last acknowledged commit that holds a table.
  Totals totals_;
  bool stopped_ = false;
};

}  // namespace regenfs::store
