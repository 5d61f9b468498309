// The state that all parts of a volume share, and the lock that guards it.
//
// Invariants:
// - Bytes are appended, and the extent that refers to them is made, under one lock. So whoever
//   holds the lock sees every reference to a closed segment.
// - Under the lock, only reads of metadata and the commit after a failed one wait for a disk.
// - Lock order: Copier's, Collector's, then Committer's, then this one.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>

#include "fs/store/interface/log.h"
#include "fs/tree/tree.h"
#include "fs/volume/budget.h"
#include "fs/volume/commit_schedule.h"
#include "fs/volume/volume.h"

namespace regenfs::volume {

// Staged metadata that starts a commit in the background, and that makes an operation wait for one.
inline constexpr std::uint64_t kStagedCommitBytes = std::uint64_t{16} << 20;
inline constexpr std::uint64_t kStagedLimitBytes = std::uint64_t{24} << 20;
// Bounds how long one Change holds the lock, and the pages that it dirties.
inline constexpr std::size_t kExtentsPerChange = 8192;

enum class ChangedBy {
  kUser,
  kSweep,      // Or other upkeep that is allowed while the volume closes.
  kCollector,  // Does not count as activity, which would start more collection.
};

struct SharedState {
  SharedState(store::Log& opened_log, VolumeOptions chosen_options);

  // These need no lock, and budget() must be called without it.
  Budget budget();
  void require_writable_log() const;
  void require_writable() const;
  Timestamp now() const;
  void warn(const std::string& message) const;

  // These need the lock. Each throws the errno that fits what it finds instead.
  tree::Inode inode(InodeId id);
  tree::Inode directory(InodeId id);
  tree::Inode file(InodeId id);
  // Counts a finished Change or a deferred write, and tells the background.
  void note_change(ChangedBy by);
  // Tells the background that a round of copies has work to do.
  void owe_copies();
  // Sleeps until a Change, or until `stopping`. May wake early.
  void wait_for_change(std::unique_lock<std::mutex>& lock);

  store::Log& log;
  const VolumeOptions options;
  std::atomic<bool> closed = false;
  std::atomic<bool> stopping = false;
  std::atomic<bool> outdated = false;  // The log has a newer tree, which could not be opened.
  // Writes that have room, but are not yet appended.
  std::atomic<std::uint64_t> admitted_bytes = 0;

  std::mutex mutex;
  std::condition_variable wake;
  tree::Tree tree;
  InodeId next_inode;
  std::uint64_t revision = 0;           // Counts Changes.
  std::uint64_t promised_revision = 0;  // The last that a user made, and can ask to be durable.
  std::uint64_t user_revision = 0;      // Counts Changes other than collection's.
  CommitSchedule schedule;
  bool wake_on_change = false;
  bool much_staged = false;
  std::uint64_t commits_begun = 0;
  std::uint64_t noted_recoveries = 0;  // Those of the tree's that `revision` has counted.
  std::condition_variable wake_copier;
  std::optional<Clock::time_point> copies_owed_since = Clock::now();
};

// One atomic step: holds the lock and a transaction, which is undone unless finish() is reached.
class Change {
 public:
  using By = ChangedBy;

  explicit Change(SharedState& state, By by = By::kUser);
  // Throws ENOSPC if the step has made the metadata grow by more than it has freed of data.
  void refuse_growth();
  void finish();

 private:
  SharedState& state_;
  By by_;
  std::lock_guard<std::mutex> lock_;
  tree::Tree::Transaction transaction_;
  std::uint64_t data_bytes_before_;
};

Attributes attributes_of(const tree::Inode& inode);

}  // namespace regenfs::volume
