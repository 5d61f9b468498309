// The pipeline of a repair. It asks the helpers for their symbols of a batch of frames, computes
// the lost parts from the replies, and writes those parts to the targets. Batches end in the order
// in which they began.
#pragma once

#include <deque>
#include <vector>

#include "fs/repair/recipe.h"
#include "fs/repair/target.h"
#include "fs/store/maintenance.h"
#include "fs/util/buffer.h"

namespace regenfs::repair {

struct Batch {
  store::LayoutRef layout;
  std::shared_ptr<const Stage> stage;
  std::vector<member::PartHeader> frames;  // Of one segment, ascending.
  NodeSet unwanted = 0;                    // Slots that were not named as helpers.

  store::SegmentId segment() const { return frames.front().position.segment; }
  std::uint64_t reply_bytes() const;
};

// What the rebuild of one of a pool's segments is given, since many run side by side.
struct PoolShare {
  BufferPool buffers;
  std::uint64_t flight_bytes = 0;  // For the helpers' replies. Writes may take half as much again.
  int header_source = 0;           // The member to ask for the frames' headers, if it can help.
};

class BatchRunner {
 public:
  BatchRunner(store::Maintenance& store, std::vector<Target>& targets, const PoolShare* share);

  // Starts a batch. If too many are under way, it first finishes the oldest.
  void begin(Batch batch);
  // Ends all batches, and waits for their writes.
  void drain();

  // Adds a helper's traffic to the repair log's records, shared equally among the targets in these
  // slots.
  void book(const store::Layout& layout, const std::vector<int>& slots, HelperTraffic traffic);
  // Notes as lost a stretch of a segment in which no member has a frame's header.
  void book_gap(const store::Layout& layout, store::SegmentId segment, std::uint64_t from,
                std::uint64_t to);

  std::uint64_t done_bytes() const { return done_bytes_; }
  const std::vector<store::Piece>& lost() const { return lost_; }
  // Segments in which a frame could not be written whole.
  const std::set<store::SegmentId>& incomplete() const { return incomplete_; }

 private:
  struct Help {
    store::MemberHandle handle;
    ByteSpan symbols;  // Its share of the flight's replies.
    member::Pending<member::HelpReply> reply;
    bool answered = false;
    std::size_t used_bytes = 0;

    bool intact(std::size_t frame) const { return answered && reply.value->intact[frame]; }
  };

  struct Flight {
    Batch batch;
    // One buffer for all helpers is large enough for huge pages, which spares most page faults.
    std::shared_ptr<Buffer> replies;
    std::vector<Help> helps;
    bool unchecked = false;
  };

  // Consecutive parts for one target, to go in one write.
  struct Run;

  struct Write {
    Target* target;
    const codec::Code* code;
    store::Position end;
    member::Pending<std::uint64_t> bytes;
  };

  Flight ask_helpers(Batch batch);
  void end_oldest();
  void finish(Flight flight);
  void collect(Flight& flight);
  bool compute(Flight& flight, std::size_t frame, std::uint8_t* bodies);
  bool add_parts(const Batch& batch, const member::PartHeader& header, const std::uint8_t* bodies,
                 std::vector<Run>& runs);
  void write(const Batch& batch, std::vector<Run>& runs);
  void await_writes(std::size_t keep);
  void fall_back(const Flight& flight, std::size_t frame);
  void require_enough_members(const store::Layout& layout, store::SegmentId segment) const;
  void book_frame(const Batch& batch, const member::PartHeader& header, Method method,
                  const std::string& reason);
  Target& target_at(const store::Layout& layout, int slot);

  store::Maintenance& store_;
  std::vector<Target>& targets_;
  const bool in_pool_;
  BufferPool pool_;
  const std::uint64_t max_flight_bytes_;
  const std::uint64_t max_write_bytes_;
  bool met_damage_ = false;  // From then on, the helpers check what they read.
  std::deque<Flight> flights_;
  std::uint64_t flight_bytes_ = 0;
  std::deque<Write> writes_;
  std::uint64_t done_bytes_ = 0;
  std::vector<store::Piece> lost_;
  std::set<store::SegmentId> incomplete_;
};

}  // namespace regenfs::repair
