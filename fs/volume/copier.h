// Gives the metadata its second copies, in rounds. A round commits all changes, ends the segment,
// appends the copies and their index, and commits the same root again. That last commit is the
// second copy of the root and of the list of segments.
//
// Invariants:
// - Copies are read with no lock held and appended a few at a time, so other commits go on.
// - A round that finds nothing to do appends nothing.
// - Copies never take the room that deleting and collecting need.
#pragma once

#include <cstdint>
#include <mutex>

#include "fs/volume/collector.h"
#include "fs/volume/committer.h"
#include "fs/volume/shared_state.h"

namespace regenfs::volume {

class Copier {
 public:
  Copier(SharedState& state, Committer& committer, Collector& collector)
      : state_(state), committer_(committer), collector_(collector) {}

  // Stores anew the originals that are hurt, and copies all that lacks a copy and has room.
  // Returns false if some copies are still owed.
  bool make_copies();
  // Only the first of those two, up to the next commit.
  void restage_hurt();
  // The background's loop, until state.stopping.
  void run();

 private:
  enum class Caller { kWaits, kBackground };

  // These return whether they appended anything.
  bool make_copies(Caller caller);
  bool round(Caller caller);
  // Returns false if it gave way to the volume's closing.
  bool account(Caller caller);
  void copy_owed(Caller caller);
  bool gives_way(Caller caller) const { return caller == Caller::kBackground && state_.stopping; }
  tree::MetadataCopies& copies() { return state_.tree.pages().copies(); }

  SharedState& state_;
  Committer& committer_;
  Collector& collector_;
  std::mutex mutex_;  // One round at a time.
};

}  // namespace regenfs::volume
