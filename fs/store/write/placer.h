// Decides, for each epoch of a pool, which segments are open and which members they lie on.
//
// A segment that has been begun keeps its members, except that one which is dropped loses its slot
// for good. A segment that has no frame yet is placed anew by every epoch. All methods need the
// turn.
#pragma once

#include <map>
#include <set>
#include <vector>

#include "fs/store/membership/epochs.h"
#include "fs/store/write/frame_queue.h"
#include "fs/store/write/space_meter.h"

namespace regenfs::store {

class Placer {
 public:
  Placer(Membership& membership, const Epochs& epochs, const SegmentTable& segments,
         FrameQueue& queue, SpaceMeter& meter, RandomSource& random)
      : membership_(membership),
        epochs_(epochs),
        segments_(segments),
        queue_(queue),
        meter_(meter),
        random_(random) {}

  // The writer tells of every frame that it sends, even in a volume that is no pool yet.
  void note_sent(const Turn& turn, Position frame);
  // These members get no new segments from the next epoch on.
  void set_leaving(const Turn& /*turn*/, std::set<int> members) { leaving_ = std::move(members); }

  // The open segments of an epoch in which these members take part. Throws kReadOnly if that would
  // leave fewer than k members for frames that are not committed yet.
  std::vector<OpenSegment> open_segments(const std::vector<MemberHandle>& participants,
                                         const PoolRecord& pool, const Layouts& layouts);

 private:
  bool may_get_or_lose_frames(SegmentId segment) const;
  std::vector<OpenSegment> begun_segments(const std::vector<MemberHandle>& participants);
  void plan_ahead(std::vector<OpenSegment>& open, const std::vector<MemberHandle>& participants,
                  const PoolRecord& pool, const Layouts& layouts);

  Membership& membership_;
  const Epochs& epochs_;
  const SegmentTable& segments_;
  FrameQueue& queue_;
  SpaceMeter& meter_;
  RandomSource& random_;

  std::map<SegmentId, Position> last_sent_;  // For this session's latest segments.
  std::set<int> leaving_;
};

}  // namespace regenfs::store
