// Counts holds, and deletes an inode once it has neither a name nor a hold.
//
// An inode is put on the tree's orphan list in the Change that takes its last name, and leaves it
// in the Change that erases it. So whatever a crash or a failure interrupts, sweep_all() finishes.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "fs/volume/collector.h"
#include "fs/volume/shared_state.h"

namespace regenfs::volume {

class Orphans {
 public:
  Orphans(SharedState& state, Collector& collector) : state_(state), collector_(collector) {}

  // These five need the state's lock.
  void hold(InodeId inode) { ++holds_[inode]; }
  bool held(InodeId inode) const { return holds_.contains(inode); }
  std::vector<InodeId> held_inodes() const;
  // Call once the Change that took the last name has finished. If it returns true, sweep().
  bool orphaned(InodeId inode);
  // For an orphan that a rollback has given its names back.
  void adopted(InodeId inode) { held_orphans_.erase(inode); }

  // The rest must be called without it. They report failures as warnings.
  void release(InodeId inode, std::uint64_t count);
  void sweep(InodeId inode);
  // Sweeps every orphan that is not held.
  void sweep_all();
  // Lets go of all holds first.
  void release_all();
  // Waits for the deletions under way, so that a volume is not called full just after one.
  void await_sweeps();

 private:
  bool sweep_step(InodeId inode);

  SharedState& state_;
  Collector& collector_;
  std::unordered_map<InodeId, std::uint64_t> holds_;
  std::unordered_set<InodeId> held_orphans_;
  Clock::time_point last_orphaned_time_;
  int sweeps_due_ = 0;
  std::condition_variable swept_;
};

}  // namespace regenfs::volume
