// Counts holds, and deletes an inode once it has neither a name nor a hold.
//
// An inode is put on the tree's orphan list in the Change that takes its last name, and leaves it
// in the Change that erases it. So whatever a crash or a failure interrupts, sweep_all() finishes.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <map>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "fs/volume/collector.h"
#include "fs/volume/shared_state.h"

namespace regenfs::volume {

class Orphans {
 public:
  Orphans(SharedState& state, Collector& collector) : state_(state), collector_(collector) {}

  // These need the state's lock.
  void hold(InodeId inode, std::uint64_t count = 1) { holds_[inode] += count; }
  bool held(InodeId inode) const { return holds_.contains(inode); }
  std::vector<InodeId> held_inodes() const;
  std::map<InodeId, std::uint64_t> holds() const { return {holds_.begin(), holds_.end()}; }
  // Call once the Change that took the last name has finished. If it returns true, sweep().
  bool orphaned(InodeId inode);
  // Holds a file that was made without a name. Unlike other orphans, it may be given one.
  void hold_unnamed(InodeId inode);
  bool unnamed(InodeId inode) const { return unnamed_.contains(inode); }
  // For an orphan that has been given a name, as by a rollback.
  void adopted(InodeId inode) {
    held_orphans_.erase(inode);
    unnamed_.erase(inode);
  }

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
  std::unordered_set<InodeId> unnamed_;  // Some of those.
  Clock::time_point last_orphaned_time_;
  int sweeps_due_ = 0;
  std::condition_variable swept_;
};

}  // namespace regenfs::volume
