#include "fs/volume/orphans.h"

#include <exception>
#include <vector>

#include "fs/tree/tree_view.h"

namespace regenfs::volume {
namespace {

// The kernel lets go of a deleted file a moment after unlink has returned.
constexpr std::chrono::milliseconds kReleaseDelay{200};

// Until a draft is published, other threads can still open a file that it has deleted. If that were
// half swept by then, they would read holes in place of its bytes.
bool must_outlast_draft(tree::Tree& tree, InodeId orphan) {
  const tree::Snapshot* shown = tree.history().snapshots().shown();
  return shown != nullptr && !shown->listed() &&
         tree::TreeView(tree, shown->generation).inode(orphan) &&
         tree.extents().within(orphan, 0, kMaxFileBytes, kExtentsPerStep + 1).size() >
             kExtentsPerStep;
}

}  // namespace

std::vector<InodeId> Orphans::held_inodes() const {
  std::vector<InodeId> inodes;
  inodes.reserve(holds_.size());
  for (const auto& [inode, count] : holds_) inodes.push_back(inode);
  return inodes;
}

bool Orphans::orphaned(InodeId inode) {
  if (held(inode)) {
    held_orphans_.insert(inode);
    last_orphaned_time_ = Clock::now();
    return false;
  }
  ++sweeps_due_;
  return true;
}

void Orphans::hold_unnamed(InodeId inode) {
  hold(inode);
  held_orphans_.insert(inode);
  unnamed_.insert(inode);
}

void Orphans::release(InodeId inode, std::uint64_t count) {
  {
    const std::lock_guard lock(state_.mutex);
    const auto found = holds_.find(inode);
    if (found == holds_.end()) return;
    if (found->second > count) {
      found->second -= count;
      return;
    }
    holds_.erase(found);
    if (held_orphans_.erase(inode) == 0) return;
    unnamed_.erase(inode);
    ++sweeps_due_;
  }
  sweep(inode);
}

void Orphans::sweep(InodeId inode) {
  try {
    while (state_.log.writable()) {
      collector_.make_room_to_delete();
      if (sweep_step(inode)) break;
      state_.let_others_in();
    }
  } catch (const std::exception& error) {
    state_.warn("the space of deleted inode " + std::to_string(inode) +
                " stays in use until the next mount or 'regenfs gc': " + error.what());
  }
  const std::lock_guard lock(state_.mutex);
  --sweeps_due_;
  swept_.notify_all();
}

bool Orphans::sweep_step(InodeId inode) {
  return changing(state_, ChangedBy::kSweep, [&](Change& change) {
    std::optional<tree::Inode> orphan = state_.tree.inodes().find(inode);
    if (!orphan || orphan->links > 0) return true;
    if (held(inode)) {
      held_orphans_.insert(inode);
      return true;
    }
    if (must_outlast_draft(state_.tree, inode)) return true;
    state_.tree.drop_stranded(inode);
    tree::ExtentTable::Cut cut;
    if (orphan->allocated_bytes > 0) {
      cut = state_.tree.extents().cut(inode, 0, kMaxFileBytes, kExtentsPerStep);
    }
    if (cut.hole_start == 0) {
      state_.tree.inodes().erase(*orphan);
    } else {
      state_.tree.reservations().release(inode, cut.hole_start);
      orphan->allocated_bytes -= cut.removed_bytes;
      state_.tree.inodes().update(*orphan);
    }
    change.finish();
    return cut.hole_start == 0;
  });
}

void Orphans::sweep_all() {
  std::vector<InodeId> due;
  try {
    state_.locked([&] {
      due = state_.tree.inodes().orphans();
      // Some were first held as orphans, through the snapshot that a draft shows.
      for (const InodeId inode : due) {
        if (held(inode)) held_orphans_.insert(inode);
      }
      std::erase_if(due, [&](InodeId inode) { return held(inode); });
      sweeps_due_ += static_cast<int>(due.size());
    });
  } catch (const store::StoreError& error) {
    state_.warn(std::string("cannot list the deleted files: ") + error.what());
  }
  for (const InodeId inode : due) sweep(inode);
}

void Orphans::release_all() {
  {
    const std::lock_guard lock(state_.mutex);
    holds_.clear();
    held_orphans_.clear();
  }
  sweep_all();
}

void Orphans::await_sweeps() {
  {
    std::unique_lock lock(state_.mutex);
    if (state_.options.background) {
      swept_.wait_until(lock, last_orphaned_time_ + kReleaseDelay,
                        [&] { return held_orphans_.empty(); });
    }
    swept_.wait(lock, [&] { return sweeps_due_ == 0; });
  }
  sweep_all();
}

}  // namespace regenfs::volume
