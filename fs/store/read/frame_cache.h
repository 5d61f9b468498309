// Finds a frame from its position by reading a header, and remembers the recent ones. Safe to
// share between threads.
#pragma once

#include <list>
#include <map>
#include <mutex>

#include "fs/store/cache/disk_cache.h"
#include "fs/store/format/frame.h"
#include "fs/store/read/detours.h"
#include "fs/store/shards/fault_log.h"

namespace regenfs::store {

class FrameCache {
 public:
  FrameCache(Membership& membership, const SegmentTable& segments, FaultLog& faults,
             Detours& detours, DiskCache& disk)
      : membership_(membership),
        segments_(segments),
        faults_(faults),
        detours_(detours),
        disk_(disk) {}

  // Throws kSegmentGone and kUnreadable.
  FrameRef find(Position position);
  void forget(Position position);

 private:
  FrameRef load(Position position);

  Membership& membership_;
  const SegmentTable& segments_;
  FaultLog& faults_;
  Detours& detours_;
  DiskCache& disk_;
  std::mutex mutex_;
  std::list<FrameRef> recent_;  // The last used first.
  std::map<Position, std::list<FrameRef>::iterator> by_position_;
  std::size_t bytes_ = 0;
};

}  // namespace regenfs::store
