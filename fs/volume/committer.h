// Makes changes durable, on request and on a timer.
//
// Invariants:
// - One commit runs at a time. Those who wait for it share the next.
// - A segment is freed only by a commit whose own state does not refer to it.
// - Every inode number in use is below a limit that is already durable, so a crash cannot make a
//   number come round again.
// - A commit that fails loses nothing: the next one includes it.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <vector>

#include "fs/volume/shared_state.h"

namespace regenfs::volume {

class Committer {
 public:
  explicit Committer(SharedState& state) : state_(state), last_root_(state.log.root()) {}

  // Commits, unless all earlier changes are durable already.
  void sync() { sync_to(state_.revision); }
  // The same for users' changes alone: losing a sweep or a step of collection loses nothing.
  void sync_promised() { sync_to(state_.promised_revision); }
  // Commits, and frees those of `candidates` that nothing refers to. Returns the ones it freed.
  std::vector<store::SegmentInfo> commit_and_free(const tree::SegmentSet& candidates);
  // Syncs if the staged pages take too much memory. Call it with no lock between Changes.
  void bound_memory(const Budget& budget);

  // Whether every change is durable, in a commit that has a twin.
  bool all_twinned();
  // Commits the last commit's root again, with the index of copies that was saved since.
  void repeat_last_commit();

  // Makes all changes durable, and calls `replace` with their root while holding the state's lock.
  // It returns the root of the log's last commit, which the state's tree must then match.
  using Root = std::vector<std::uint8_t>;
  void replace_tree(const std::function<Root(const Root&)>& replace);

  // Whether state.next_inode may be used. If not, reserve_inodes() makes it so.
  bool inode_reserved() const { return state_.next_inode < durable_inode_limit_; }
  void reserve_inodes();
  // The last commit: it gives back the numbers reserved. The volume must be closed.
  void finish();

  // The timer's loop, until state.stopping.
  void run();

 private:
  // `revision` is read under the state's lock.
  void sync_to(const std::uint64_t& revision);
  // `freeable` are closed segments, of which it frees and returns those that nothing refers to.
  std::vector<store::SegmentInfo> commit(std::vector<store::SegmentInfo> freeable);
  // If many pages are staged, appends most of them in short steps, so that the commit itself holds
  // the lock only briefly. Returns whether they begin a segment of their own.
  bool append_pages_ahead();
  // Saves the tree and seals the commit's frame. Needs the state's lock, and may be run again.
  Root begin_commit(std::vector<store::SegmentInfo>& freeable, std::uint64_t inode_limit,
                    bool own_segment);

  SharedState& state_;
  // Only one of the threads in sync_to(), the leader, takes `mutex_`. The others wait for it here,
  // so that each can return as soon as a commit has covered its changes.
  std::mutex leader_mutex_;
  std::condition_variable leader_done_;
  bool has_leader_ = false;

  std::mutex mutex_;                     // Held throughout a commit.
  std::vector<std::uint8_t> last_root_;  // Empty unless the last commit succeeded.
  bool reserving_ = false;
  std::atomic<std::uint64_t> durable_revision_ = 0;
  std::atomic<std::uint64_t> durable_inode_limit_ = 0;
};

}  // namespace regenfs::volume
