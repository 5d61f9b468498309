// The damage that is known and not mended yet. Safe to share between threads.
//
// Reads and scrubs report the parts that they find damaged. The labels remember only the segments,
// so damage from an earlier session is known for a whole shard, until that shard is verified.
#pragma once

#include <condition_variable>
#include <map>
#include <mutex>
#include <optional>
#include <set>
#include <utility>

#include "fs/store/membership/membership.h"
#include "fs/store/shards/segment_table.h"
#include "fs/store/shards/traffic.h"

namespace regenfs::store {

class FaultLog {
 public:
  FaultLog(const StoreOptions& options, Membership& membership, const SegmentTable& segments)
      : options_(options), membership_(membership), segments_(segments) {}

  // A read has met damage, which is then mended in the background. Throws kSegmentGone if the cause
  // is that the segment was deleted.
  void note(Position frame, int number, Fault fault);
  // A scrub or repair has found a damaged part. It counts as an error unless it was known already.
  void note_found(Position frame, int number);
  // Bytes of the segment are damaged on more members than the code can make up for.
  void note_lossy(SegmentId segment);
  // Takes in what a member's label remembers. The segment table must be filled by now.
  void recall(int number, const KnownDamage& damage);

  // Takes the next frame to mend, and the number of the member on which it is damaged. With `wait`
  // it waits for one, and is empty only after stop().
  std::optional<std::pair<Position, int>> take(bool wait);
  bool has_more_to_mend() const;
  void stop();

  // Forgets the member's damage in one frame, or in a whole segment, once that is sound again.
  void clear(Position frame, int number);
  void clear(SegmentId segment, int number);
  void clear_lossy(SegmentId segment);

  // These leave out the segments that have been deleted.
  std::set<SegmentId> unmended(int number) const;
  std::set<SegmentId> lossy() const;
  // What the member's label should remember.
  KnownDamage summary(int number) const;

  // Raises a `damaged` event for each member that has damage now and had none at the last call, and
  // for new losses.
  void announce_changes();

 private:
  using Part = std::pair<int, Position>;  // A member's number, and a frame.

  // Needs the lock. Returns whether the part was not known before.
  bool remember(const Part& part);

  const StoreOptions& options_;
  Membership& membership_;
  const SegmentTable& segments_;
  mutable std::mutex mutex_;
  std::condition_variable wake_;
  std::set<Part> unmended_;
  std::set<Part> to_mend_;
  std::set<SegmentId> lossy_;
  std::map<int, SegmentId> last_warned_;
  std::set<int> announced_members_;
  bool new_losses_ = false;
  bool stopped_ = false;
};

}  // namespace regenfs::store
