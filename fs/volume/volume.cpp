// Opening, closing and space.
#include <sys/stat.h>
#include <unistd.h>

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
                              .changed = now});
  transaction.commit();
}

bool within_total(const Budget& budget) { return budget.live_bytes() <= budget.total_bytes(); }

bool above_reserve(const Budget& budget) { return budget.free_bytes() >= budget.reserve_bytes(); }

}  // namespace

void Volume::Parts::admit_growth(const std::function<bool()>& grows) {
  state.require_writable();
  const Budget budget = state.budget();
  if (const auto& note = state.options.note_room)
    note(budget.available_bytes(), budget.total_bytes());
  committer.bound_memory(budget);
  if (!within_total(budget) && (!grows || grows())) {
    orphans.await_sweeps();
    collector.recount();
    collector.shrink_metadata();
    if (!within_total(state.budget())) throw VolumeError(std::errc::no_space_on_device);
  }
  if (above_reserve(budget) || collector.make_room(above_reserve)) return;
  orphans.await_sweeps();
  if (!collector.make_room(above_reserve)) throw VolumeError(std::errc::no_space_on_device);
}

void Volume::Parts::admit_deletion() {
  state.require_writable();
  collector.make_room_to_delete();
}

void Volume::Parts::stop_threads() {
  {
    const std::lock_guard lock(state.mutex);
    state.stopping = true;
    state.wake.notify_all();
  }
  const std::lock_guard lock(threads_mutex);
  if (commit_thread.joinable()) commit_thread.join();
  if (collect_thread.joinable()) collect_thread.join();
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
    parts_->orphans.sweep_all();
  }
  if (state.options.background) {
    parts_->commit_thread = quiet_thread([&parts = *parts_] { parts.committer.run(); });
    parts_->collect_thread = quiet_thread([&parts = *parts_] { parts.collector.run(); });
  }
}

Volume::~Volume() = default;

void Volume::sync() { parts_->committer.sync_promised(); }

void Volume::close() {
  parts_->stop_threads();
  {
    const std::lock_guard lock(parts_->state.mutex);
    parts_->state.closed = true;
  }
  if (parts_->state.options.read_only) return;
  // First what users wrote, so that nothing that follows can put it at risk.
  parts_->committer.finish();
  parts_->orphans.release_all();
  if (parts_->state.log.writable()) parts_->committer.sync();
}

void Volume::require_writable() { parts_->state.require_writable(); }

Timestamp Volume::now() const { return parts_->state.now(); }

void Volume::hold(InodeId inode) {
  const std::lock_guard lock(parts_->state.mutex);
  if (parts_->state.inode(inode).links == 0 && !parts_->orphans.held(inode)) {
    throw VolumeError(std::errc::no_such_file_or_directory);
  }
  parts_->orphans.hold(inode);
}

void Volume::release(InodeId inode, std::uint64_t count) { parts_->orphans.release(inode, count); }

Usage Volume::statfs() {
  parts_->collector.recount(kRecountsPerStatfs);
  const Budget budget = parts_->state.budget();
  const std::lock_guard lock(parts_->state.mutex);
  return {budget.total_bytes(), budget.available_bytes(), parts_->state.tree.inodes().count()};
}

CollectResult Volume::collect(const CollectOptions& options) {
  parts_->state.require_writable();
  parts_->orphans.sweep_all();
  return parts_->collector.collect(options);
}

std::vector<std::string> Volume::check() {
  const std::lock_guard lock(parts_->state.mutex);
  tree::SegmentSet segments;
  for (const store::SegmentInfo& segment : parts_->state.log.segments())
    segments.insert(segment.id);
  return parts_->state.tree.check(segments);
}

}  // namespace regenfs::volume
