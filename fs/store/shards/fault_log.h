// Damage that reads have met on current members. Safe to share between threads.
#pragma once

#include <condition_variable>
#include <map>
#include <mutex>
#include <optional>
#include <set>

#include "fs/store/membership/membership.h"
#include "fs/store/shards/segment_table.h"
#include "fs/store/shards/traffic.h"

namespace regenfs::store {

class FaultLog {
 public:
  FaultLog(const StoreOptions& options, Membership& membership, const SegmentTable& segments)
      : options_(options), membership_(membership), segments_(segments) {}

  // Throws kSegmentGone if the cause is that the segment was deleted.
  void note(Position frame, int number, Fault fault);

  // Takes the next frame to mend, and the number of the member on which it is damaged. With `wait`
  // it waits for one, and is empty only after stop().
  std::optional<std::pair<Position, int>> take(bool wait);
  void stop();

  // Forgets the member's damage in one frame, or in a whole segment, once that is sound again.
  void clear(Position frame, int number);
  void clear(SegmentId segment, int number);
  // Segments in which a member has damage that is not mended yet.
  std::set<SegmentId> unmended(int number) const;

 private:
  using Part = std::pair<int, Position>;

  const StoreOptions& options_;
  Membership& membership_;
  const SegmentTable& segments_;
  mutable std::mutex mutex_;
  std::condition_variable wake_;
  std::set<Part> unmended_;
  std::set<Part> to_mend_;
  std::map<int, SegmentId> last_warned_;
  bool stopped_ = false;
};

}  // namespace regenfs::store
