// The state that all parts of a volume share, and the lock that guards it.
//
// Invariants:
// - Bytes are appended either under the same lock as the extent that refers to them, or within a
//   LooseAppends::Scope. So whoever has awaited those scopes, and then holds the lock, sees every
//   reference to a segment that was closed before.
// - Steps run by locked() and changing() wait for no disk under the lock. They fetch the metadata
//   that they lack without it, and start again. Only the commit after a failed one waits under it.
// - Lock order: Copier's, Collector's, then Committer's, then this one.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>

#include "fs/store/interface/log.h"
#include "fs/tree/page_fetcher.h"
#include "fs/tree/tree.h"
#include "fs/volume/budget.h"
#include "fs/volume/change_gate.h"
#include "fs/volume/commit_schedule.h"
#include "fs/volume/loose_appends.h"
#include "fs/volume/visible_tree.h"
#include "fs/volume/volume.h"

namespace regenfs::volume {

// Staged metadata that starts a commit in the background, and that makes an operation wait for one.
inline constexpr std::uint64_t kStagedCommitBytes = std::uint64_t{16} << 20;
inline constexpr std::uint64_t kStagedLimitBytes = std::uint64_t{24} << 20;
// Bounds how long one Change holds the lock, and the pages that it dirties.
inline constexpr std::size_t kExtentsPerChange = 8192;
// The same for work that takes many Changes anyway.
inline constexpr std::size_t kExtentsPerStep = 512;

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

  // Runs `step` under the lock, and returns its result. See PageFetcher::run(): it may run again.
  template <typename Step>
  auto locked(const Step& step) {
    return tree::PageFetcher::run(log, [&] {
      const std::lock_guard lock(mutex);
      return step();
    });
  }
  // Call it between the steps of a long job. A thread that unlocks and locks again at once would
  // otherwise keep the lock from those who wait for it.
  void let_others_in() const;
  // How many extents each Change may cut out of this range: all of them if that is few enough to be
  // atomic, and otherwise only a short step's worth. Call it without the lock.
  std::size_t cut_limit(InodeId id, std::uint64_t from, std::uint64_t to);

  // These need the lock. Each throws the errno that fits what it finds instead. They are for
  // an inode that is to be changed, and `visible` for one that is only read.
  tree::Inode inode(InodeId id);
  tree::Inode directory(InodeId id);
  tree::Inode file(InodeId id);
  // Throws kReadOnly, unless the calling thread may change the present tree.
  void require_changeable();
  // Whether the calling thread is making a draft or a rollback, which flags and quotas do not bind.
  bool rewriting() const;
  // Throws EPERM if the inode has one of these flags.
  void refuse_flagged(const tree::Inode& target,
                      std::uint32_t flags = tree::kProtectingFlags) const;
  Attributes attributes_of(const tree::Inode& row);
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

  LooseAppends loose_appends;
  // A cut may take several Changes. It passes this gate first, so no snapshot is taken between
  // them.
  ChangeGate cut_gate;
  ChangeGate gate;             // Closed during a rollback.
  std::mutex evacuation_turn;  // Held for one step of an evacuation. Comes before `mutex`.

  std::mutex mutex;
  std::condition_variable wake;
  tree::Tree tree;
  VisibleTree visible{tree};
  bool overdrawn = false;  // These two are as the last budget() found.
  bool overdrawn_for_promises = false;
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
  // Does so by itself if a snapshot keeps what a user changed, and the volume is overdrawn. Also
  // refuses a user's change that exceeds a quota.
  void finish();

 private:
  SharedState& state_;
  By by_;
  std::lock_guard<std::mutex> lock_;
  tree::Tree::Transaction transaction_;
  std::uint64_t data_bytes_before_;
  std::uint64_t promised_bytes_before_;
};

// As SharedState::locked(), for a step that is given a Change.
template <typename Step>
auto changing(SharedState& state, ChangedBy by, const Step& step) {
  const ChangeGate::Pass pass(by == ChangedBy::kUser ? &state.gate : nullptr);
  return tree::PageFetcher::run(state.log, [&] {
    Change change(state, by);
    return step(change);
  });
}
template <typename Step>
auto changing(SharedState& state, const Step& step) {
  return changing(state, ChangedBy::kUser, step);
}

// Throws EROFS for an inode of a snapshot.
void require_present(InodeId id);

}  // namespace regenfs::volume
