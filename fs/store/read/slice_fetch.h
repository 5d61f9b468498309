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
};

class SliceFetch {
 public:
  // The slices' slots must be present in `stripe`. `thorough` is as in BlockRun::read.
  SliceFetch(const Sources& sources, const Stripe& stripe, const FrameRef& frame,
             std::vector<Slice> slices, Traffic* traffic, bool thorough = false);

  // The checked bytes of a slice that lies in one that was asked for; null if they are damaged.
  const std::uint8_t* find(const Slice& slice) const;

 private:
  const FrameRef frame_;
  std::vector<std::shared_ptr<BlockRun>> runs_;  // Ascending. None of a member that failed.
};

}  // namespace regenfs::store
