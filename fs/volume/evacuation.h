// Moves everything that is alive out of a few closed segments, then commits and frees them.
//
// Invariants:
// - A closed segment's live bytes only shrink, so bytes read without the lock cover whatever is
//   still alive when the lock is taken again.
// - A segment is emptied from its lowest position up, and all references to a byte move in one
//   Change. So shared bytes stay shared, and two evacuations of one segment do no harm.
// - A segment is freed only if the commit finds no reference to it; stopping early is always safe.
#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "fs/volume/committer.h"
#include "fs/volume/shared_state.h"

namespace regenfs::volume {

struct EvacuationResult {
  std::vector<store::SegmentInfo> freed;
  tree::SegmentSet unreadable;
  bool cancelled = false;
};

// `moved` hears of each step's bytes, with no lock held, and returns false to cancel.
EvacuationResult evacuate(SharedState& state, Committer& committer,
                          std::span<const store::SegmentId> segments,
                          const std::function<bool(std::uint64_t)>& moved);

}  // namespace regenfs::volume
