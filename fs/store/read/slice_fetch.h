// Fetches slices of a frame from the members that store them, all members at once.
#pragma once

#include <map>
#include <span>
#include <vector>

#include "fs/store/read/block_run.h"
#include "fs/store/read/prefetcher.h"

namespace regenfs::store {

// What every read needs.
struct Sources {
  Membership& membership;
  FaultLog& faults;
  Prefetcher& ahead;
  BufferPool& pool;
  Detours& detours;
};

class SliceFetch {
 public:
  // The slices' slots must be present in `stripe`. `thorough` is as in BlockRun::read. It stops
  // waiting for up to `spare` members that take too long.
  SliceFetch(const Sources& sources, const Stripe& stripe, const FrameRef& frame,
             std::vector<Slice> slices, Traffic* traffic, int spare, bool thorough = false);

  // The checked bytes of a slice that lies in one that was asked for; null if they are damaged.
  const std::uint8_t* find(const Slice& slice) const;
  // The slots that it stopped waiting for. find() may be null for them although nothing is damaged.
  NodeSet left() const { return left_; }

 private:
  const FrameRef frame_;
  NodeSet left_ = 0;
  std::vector<std::shared_ptr<BlockRun>> runs_;  // Ascending. None of a member that failed.
};

}  // namespace regenfs::store
