// Damage that reads have met on current members. Safe to share between threads.
#pragma once

#include <condition_variable>
#include <map>
#include <mutex>
#include <optional>
#include <set>

#include "fs/store/membership/membership.h"
#include "fs/store/shards/segment_table.h"

namespace regenfs::store {

enum class Fault {
  kNone,
  kChecksum,
  kUnreadable,
  kAbsent,  // The shard is missing or cut short.
};

class FaultLog {
 public:
  FaultLog(Membership& membership, const SegmentTable& segments)
      : membership_(membership), segments_(segments) {}

  // Throws kSegmentGone if the cause is that the segment was deleted.
  void note(Position frame, int number, Fault fault);

  // The next part to mend, and its member. With `wait`, empty only after stop().
  std::optional<std::pair<Position, int>> take(bool wait);
  void stop();

  // The part was rewritten, or all that the member has of the segment was.
  void clear(Position frame, int number);
  void clear(SegmentId segment, int number);
  // Segments in which a member has damage that is not mended yet.
  std::set<SegmentId> unmended(int number) const;

 private:
  using Part = std::pair<int, Position>;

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
