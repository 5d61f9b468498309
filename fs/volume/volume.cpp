// Opening, closing and space.
#include <sys/stat.h>
#include <unistd.h>

#include <exception>
#include <string>
#include <utility>

#include "fs/util/quiet_thread.h"
#include "fs/volume/parts.h"

namespace regenfs::volume {
namespace {

constexpr std::size_t kRecountsPerStatfs = 64;

void make_root(SharedState& state) {
  const Timestamp now = state.now();
  const std::lock_guard lock(state.mutex);
  tree::Tree::Transaction transaction(state.tree);
  state.tree.inodes().insert({.id = kRootInode,
                              .mode = S_IFDIR | 0755,
                              .links = 2,
                              .uid = geteuid(),
                              .gid = getegid(),
                              .parent = kRootInode,
                              .next_cookie = tree::kFirstCookie,
                              .accessed = now,
                              .modified = now,
                              .changed = now,
                              .born = tree::birth_of(now)});
  transaction.commit();
}

// Needs the state's lock. Stranded writes that have entered the tables count as a user's change.
void retry_stranded(SharedState& state, std::optional<InodeId> only) {
  for (const InodeId file : state.tree.stranded_files()) {
    if (only.value_or(file) == file) tree::unless_lost([&] { state.tree.extents_of(file); });
  }
  const std::uint64_t recoveries = state.tree.stranded_recoveries();
  if (std::exchange(state.noted_recoveries, recoveries) != recoveries) {
    state.note_change(ChangedBy::kUser);
  }
}

// Only a snapshot that is shown keeps users from writing. So a mount may serve first, and leave the
// deletions to a later call of finish_pending().
void finish_pending_snapshots(SnapshotKeeper& keeper, bool only_if_shown = false) {
  try {
    if (only_if_shown && keeper.state.locked([&] { return keeper.table().shown() == nullptr; }))
      return;
    Snapshots(keeper).finish_pending();
  } catch (const std::exception& error) {
    keeper.state.warn(
        std::string("a rollback, a receive or the deletion of a snapshot is unfinished: ") +
        error.what());
  }
}

std::string describe_stranded(InodeId file) {
  return "recent writes to inode " + std::to_string(file) + " need a page that is lost";
}

}  // namespace

void Volume::Parts::admit_growth(const std::function<bool()>& grows) {
  state.require_writable();
  const Budget budget = state.budget();
  if (const auto& note = state.options.note_room)
    note(budget.available_bytes(), budget.total_bytes());
  committer.bound_memory(budget);
  if (!budget.within_total() && (!grows || grows())) {
    orphans.await_sweeps();
    collector.recount();
    collector.shrink_metadata();
    if (!state.budget().within_total()) repacker.win_room();
    if (!state.budget().within_total()) throw VolumeError(std::errc::no_space_on_device);
  }
  // The room for copies is made ahead, since the last round comes after collection has stopped.
  if (budget.covers_copies()) return;
  if (budget.within_total() && collector.make_room(&Budget::covers_copies)) return;
  if (collector.make_room(&Budget::above_reserve)) return;
  orphans.await_sweeps();
  if (collector.make_room(&Budget::above_reserve)) return;
  if (!repacker.win_room() || !collector.make_room(&Budget::above_reserve))
    throw VolumeError(std::errc::no_space_on_device);
}

void Volume::Parts::admit_deletion() {
  state.require_writable();
  collector.make_room_to_delete();
}

bool Volume::Parts::admit_adjustment() {
  admit_deletion();
  if (!state.budget().overdrawn()) return false;
  collector.recount();
  return state.budget().overdrawn();
}

void Volume::Parts::sync(std::optional<InodeId> file) {
  std::unique_lock lock(state.mutex);
  std::uint64_t recoveries = 0;
  do {
    retry_stranded(state, file);
    recoveries = state.tree.stranded_recoveries();
    lock.unlock();
    committer.sync_promised();
    lock.lock();
  } while (state.tree.stranded_recoveries() != recoveries);
  for (const InodeId stranded : state.tree.stranded_files()) {
    if (file.value_or(stranded) == stranded) tree::throw_damaged(describe_stranded(stranded));
  }
}

void Volume::Parts::settle_accounts() {
  if (state.options.read_only || !state.log.writable()) return;
  for (const auto& reserved : state.locked([&] { return state.tree.reservations().totals(); })) {
    tree::unless_lost([&] {
      if (state.locked([&] { return state.tree.inodes().find(reserved.first); })) return;
      changing(state, ChangedBy::kSweep, [&](Change& change) {
        state.tree.reservations().release(reserved.first, 0);
        change.finish();
      });
    });
  }
  const bool reserves = state.locked([&] { return state.tree.reservations().total_bytes() > 0; });
  if (reserves && !state.budget().within_total()) release_filled_reservations();
  quotas.settle();
}

void Volume::Parts::stop_threads() {
  {
    const std::lock_guard lock(state.mutex);
    state.stopping = true;
    state.wake.notify_all();
    state.wake_copier.notify_all();
  }
  const std::lock_guard lock(threads_mutex);
  if (commit_thread.joinable()) commit_thread.join();
  if (collect_thread.joinable()) collect_thread.join();
  if (copy_thread.joinable()) copy_thread.join();
}

Volume::Volume(store::Log& log, VolumeOptions options)
    : parts_(std::make_unique<Parts>(log, std::move(options))) {
  SharedState& state = parts_->state;
  const bool is_new = state.tree.opened_inode_limit() == 0;
  if (is_new) make_root(state);
  if (state.options.read_only) return;
  if (is_new) {
    parts_->committer.commit_and_free({});
  } else {
    finish_pending_snapshots(parts_->keeper, state.options.background);
    parts_->orphans.sweep_all();
    parts_->settle_accounts();
  }
  if (state.options.background) {
    parts_->commit_thread = quiet_thread([&parts = *parts_] { parts.committer.run(); });
    parts_->collect_thread = quiet_thread([&parts = *parts_] {
      parts.collector.run([&](const auto& go_on) { parts.repacker.repack_noted(go_on); });
    });
    parts_->copy_thread = quiet_thread([&parts = *parts_] { parts.copier.run(); });
  }
}

Volume::~Volume() = default;

void Volume::sync() { parts_->sync(std::nullopt); }

void Volume::sync(InodeId inode) { parts_->sync(inode); }

void Volume::make_copies() {
  parts_->state.require_writable();
  parts_->copier.make_copies();
}

void Volume::close() {
  if (const SharedState& state = parts_->state;
      state.options.background && !state.options.read_only && !state.stopping) {
    parts_->collector.merge_before_close();
  }
  parts_->stop_threads();
  {
    const std::lock_guard lock(parts_->state.mutex);
    parts_->state.closed = true;
    retry_stranded(parts_->state, std::nullopt);
  }
  if (parts_->state.options.read_only) return;
  // First what users wrote, so that nothing that follows can put it at risk.
  parts_->committer.finish();
  parts_->orphans.release_all();
  std::unique_lock lock(parts_->state.mutex);
  const std::vector<InodeId> stranded = parts_->state.tree.stranded_files();
  lock.unlock();
  for (const InodeId file : stranded) {
    parts_->state.warn(describe_stranded(file) + ", and are not kept; run 'regenfs salvage'");
  }
  if (!parts_->state.log.writable()) return;
  parts_->committer.sync();
  try {
    if (!parts_->copier.make_copies()) {
      parts_->state.warn(
          "some metadata has no second copy, because the volume is full; delete some files");
    }
  } catch (const std::exception& error) {
    parts_->state.warn(std::string("all changes are safe, but the metadata's second copies must "
                                   "wait for the next mount: ") +
                       error.what());
  }
}

void Volume::require_writable() { parts_->state.require_writable(); }

Timestamp Volume::now() const { return parts_->state.now(); }

void Volume::hold(InodeId inode) {
  parts_->state.locked([&] {
    if (parts_->state.visible.inode(inode).links == 0 && !parts_->orphans.held(inode)) {
      throw VolumeError(std::errc::no_such_file_or_directory);
    }
    parts_->orphans.hold(inode);
  });
}

void Volume::release(InodeId inode, std::uint64_t count) { parts_->orphans.release(inode, count); }

Volume::Holds Volume::holds() {
  return parts_->state.locked([&] { return parts_->orphans.holds(); });
}

void Volume::add_holds(const Holds& holds) {
  const std::lock_guard lock(parts_->state.mutex);
  for (const auto& [inode, count] : holds) parts_->orphans.hold(inode, count);
}

void Volume::set_quota(InodeId directory, std::optional<std::uint64_t> limit_bytes,
                       const std::function<bool()>& go_on) {
  parts_->admit_deletion();
  parts_->quotas.set(directory, limit_bytes, go_on);
  parts_->committer.sync();
}

std::vector<QuotaUsage> Volume::quotas(std::optional<InodeId> directory) {
  return parts_->quotas.list(directory);
}

std::optional<QuotaRoom> Volume::quota_room(InodeId inode) { return parts_->quotas.room(inode); }

Snapshots Volume::snapshots() { return Snapshots(parts_->keeper); }

Usage Volume::statfs() {
  parts_->collector.recount(kRecountsPerStatfs);
  const Budget budget = parts_->state.budget();
  const std::lock_guard lock(parts_->state.mutex);
  const tree::SegmentUsage& usage = parts_->state.tree.usage();
  return {budget.total_bytes(),     budget.available_bytes(),  parts_->state.tree.inodes().count(),
          usage.total_live_bytes(), usage.total_saved_bytes(), budget.promised_bytes};
}

CollectResult Volume::collect(const CollectOptions& options) {
  parts_->state.require_writable();
  finish_pending_snapshots(parts_->keeper);
  parts_->orphans.sweep_all();
  parts_->quotas.settle();
  if (options.goal != CollectOptions::Goal::kGarbage) return parts_->collector.collect(options);

  parts_->release_filled_reservations();
  const CollectResult repacked = parts_->repacker.repack_all(options);
  if (repacked.cancelled) return repacked;
  CollectOptions rest = options;
  rest.progress = [&](const CollectProgress& so_far) {
    return !options.progress || options.progress({repacked.moved_bytes + so_far.moved_bytes,
                                                  repacked.moved_bytes + so_far.total_bytes});
  };
  CollectResult result = parts_->collector.collect(rest);
  result.repacked_bytes = repacked.repacked_bytes;
  result.unreadable_pieces = repacked.unreadable_pieces;
  return result;
}

void Volume::set_compression(int level) { parts_->writer.set_level(level); }

std::vector<std::string> Volume::check() {
  const std::lock_guard lock(parts_->state.mutex);
  tree::SegmentSet segments;
  for (const store::SegmentInfo& segment : parts_->state.log.segments())
    segments.insert(segment.id);
  return parts_->state.tree.check(segments);
}

}  // namespace regenfs::volume
