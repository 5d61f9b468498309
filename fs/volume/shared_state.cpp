#include "fs/volume/shared_state.h"

#include <sys/stat.h>

#include <algorithm>
#include <ctime>
#include <thread>
#include <utility>

namespace regenfs::volume {
namespace {

constexpr std::uint64_t kDirectoryBytes = 4096;

[[noreturn]] void throw_read_only(const std::string& reason) {
  throw store::StoreError(store::StoreError::Kind::kReadOnly, reason);
}

}  // namespace

SharedState::SharedState(store::Log& opened_log, VolumeOptions chosen_options)
    : log(opened_log),
      options(std::move(chosen_options)),
      tree(opened_log),
      next_inode(std::max(tree.opened_inode_limit(), kRootInode + 1)) {
  tree.pages().copies().on_hurt([this] { owe_copies(); });
}

Budget SharedState::budget() {
  const std::uint64_t admitted = admitted_bytes;
  const store::Space space = log.space();
  const std::lock_guard lock(mutex);
  const Budget now{
      .space = space,
      .data_bytes = tree.usage().total_live_bytes() + admitted,
      .metadata_bytes = std::uint64_t{tree.pages().page_count()} * tree::kPageBytes,
      .staged_bytes = tree.pages().staged_bytes(),
      .admitted_bytes = admitted,
      .owed_copy_bytes = tree.pages().copies().owed_bytes() + tree.pages().staged_bytes(),
      .unsaved_index_bytes = tree.pages().copies().unsaved_index_bytes(),
      .promised_bytes = tree.reservations().total_bytes()};
  overdrawn = now.overdrawn();
  overdrawn_for_promises = now.overdrawn_for_promises();
  return now;
}

void SharedState::require_writable_log() const {
  if (options.read_only) throw_read_only("the volume was opened read-only");
  if (outdated) throw_read_only("the salvaged tree could not be opened; mount the volume again");
  if (!log.writable()) throw_read_only(log.read_only_reason());
}

void SharedState::require_writable() const {
  if (closed) throw_read_only("the volume is closed");
  require_writable_log();
}

Timestamp SharedState::now() const {
  if (options.clock) return options.clock();
  timespec time{};
  clock_gettime(CLOCK_REALTIME, &time);
  return {time.tv_sec, static_cast<std::uint32_t>(time.tv_nsec)};
}

void SharedState::warn(const std::string& message) const {
  if (options.warn) options.warn(message);
}

void SharedState::let_others_in() const {
  if (options.background) std::this_thread::sleep_for(std::chrono::microseconds(100));
}

void SharedState::require_changeable() {
  require_writable();
  if (const tree::Snapshot* shown = visible.stand_in()) {
    throw_read_only(shown->listed() ? "the rollback to snapshot '" + shown->name +
                                          "' is not complete; 'regenfs status' says how to go on"
                                    : "the volume is receiving a snapshot");
  }
}

std::size_t SharedState::cut_limit(InodeId id, std::uint64_t from, std::uint64_t to) {
  const std::size_t extents = locked([&] {
    return tree.extents_of(id)
        .within(id, from, std::min(to, file(id).size_bytes), kExtentsPerChange + 1)
        .size();
  });
  return extents > kExtentsPerChange ? kExtentsPerStep : kExtentsPerChange;
}

tree::Inode SharedState::inode(InodeId id) {
  require_present(id);
  const std::optional<tree::Inode> found = tree.inodes().find(id);
  if (!found) throw VolumeError(std::errc::no_such_file_or_directory);
  return *found;
}

tree::Inode SharedState::directory(InodeId id) { return require_directory(inode(id)); }

tree::Inode SharedState::file(InodeId id) { return require_file(inode(id)); }

bool SharedState::rewriting() const { return visible.rewriter == std::this_thread::get_id(); }

void SharedState::refuse_flagged(const tree::Inode& target, std::uint32_t flags) const {
  if ((target.flags & flags) != 0 && !rewriting()) {
    throw VolumeError(std::errc::operation_not_permitted);
  }
}

Attributes SharedState::attributes_of(const tree::Inode& row) {
  return {.inode = row.id,
          .mode = row.mode,
          .links = row.links,
          .uid = row.uid,
          .gid = row.gid,
          .device = row.device,
          .size_bytes = S_ISDIR(row.mode) ? kDirectoryBytes : row.size_bytes,
          .allocated_bytes = row.allocated_bytes,
          .accessed = row.accessed,
          .modified = row.modified,
          .changed = row.changed,
          .born = tree::time_of_birth(row.born),
          .flags = row.flags,
          .reserved_bytes = tree.reservations().bytes_of(row.id)};
}

void SharedState::note_change(ChangedBy by) {
  schedule.note_change(Clock::now());
  ++revision;
  if (by == ChangedBy::kUser) promised_revision = revision;
  if (by != ChangedBy::kCollector) ++user_revision;
  const bool was_much =
      std::exchange(much_staged, tree.pages().staged_bytes() >= kStagedCommitBytes);
  if (std::exchange(wake_on_change, false) || (much_staged && !was_much)) wake.notify_all();
}

void SharedState::owe_copies() {
  if (copies_owed_since) return;
  copies_owed_since = Clock::now();
  wake_copier.notify_all();
}

void SharedState::wait_for_change(std::unique_lock<std::mutex>& lock) {
  wake_on_change = true;
  if (!stopping) wake.wait(lock);
}

Change::Change(SharedState& state, By by)
    : state_(state),
      by_(by),
      lock_(state.mutex),
      transaction_(state.tree),
      data_bytes_before_(state.tree.usage().total_live_bytes()),
      promised_bytes_before_(state.tree.reservations().total_bytes()) {
  if (by == By::kSweep) {
    state.require_writable_log();
  } else if (by == By::kUser) {
    state.require_changeable();
  } else {
    state.require_writable();
  }
}

void Change::refuse_growth() {
  const std::uint64_t added_bytes = 2 * state_.tree.added_pages() * tree::kPageBytes;
  if (added_bytes > Budget::excess(data_bytes_before_, state_.tree.usage().total_live_bytes())) {
    throw VolumeError(std::errc::no_space_on_device);
  }
}

void Change::finish() {
  if (by_ == By::kUser && state_.tree.quotas().exceeded() && !state_.rewriting()) {
    throw QuotaExceeded();
  }
  const bool uses_promise = state_.tree.reservations().total_bytes() < promised_bytes_before_;
  const bool overdrawn = uses_promise ? state_.overdrawn_for_promises : state_.overdrawn;
  if (by_ == By::kUser && overdrawn && state_.tree.history().kept_any()) refuse_growth();
  transaction_.commit();
  state_.note_change(by_);
}

void require_present(InodeId id) {
  if (tree::is_past(id)) throw VolumeError(std::errc::read_only_file_system);
}

}  // namespace regenfs::volume
