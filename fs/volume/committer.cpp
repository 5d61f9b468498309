#include "fs/volume/committer.h"

#include <algorithm>
#include <exception>
#include <utility>

#include "fs/util/scope_exit.h"

namespace regenfs::volume {
namespace {

using namespace std::chrono_literals;

constexpr auto kRetryDelay = 1s;
constexpr std::uint64_t kReservedInodes = std::uint64_t{1} << 20;
// Pages die sooner than data. Many at once get a segment to themselves, which then dies whole.
constexpr std::uint64_t kOwnSegmentBytes = std::uint64_t{4} << 20;
constexpr std::uint64_t kLeastOwnSegmentBytes = std::uint64_t{128} << 10;
constexpr std::size_t kPagesPerCommitStep = 256;

}  // namespace

void Committer::sync_to(const std::uint64_t& revision) {
  std::uint64_t wanted = 0;
  {
    const std::lock_guard lock(state_.mutex);
    wanted = revision;
  }
  if (durable_revision_ >= wanted) return;
  {
    std::unique_lock lock(leader_mutex_);
    leader_done_.wait(lock, [&] { return !has_leader_ || durable_revision_ >= wanted; });
    if (durable_revision_ >= wanted) return;
    has_leader_ = true;
  }
  const ScopeExit step_down([this] {
    {
      const std::lock_guard lock(leader_mutex_);
      has_leader_ = false;
    }
    leader_done_.notify_all();
  });
  const std::lock_guard turn(mutex_);
  if (durable_revision_ < wanted) commit({});
}

std::vector<store::SegmentInfo> Committer::commit_and_free(const tree::SegmentSet& candidates) {
  tree::SegmentSet closed;
  if (!candidates.empty()) {
    for (const store::SegmentInfo& segment : state_.log.segments()) {
      if (!segment.open && candidates.contains(segment.id)) closed.insert(segment.id);
    }
    state_.loose_appends.await_earlier();
  }
  const std::lock_guard turn(mutex_);
  // Another commit may have freed some of them meanwhile.
  std::vector<store::SegmentInfo> freeable;
  if (!closed.empty()) freeable = state_.log.segments();
  std::erase_if(freeable,
                [&](const store::SegmentInfo& segment) { return !closed.contains(segment.id); });
  return commit(std::move(freeable));
}

void Committer::bound_memory(const Budget& budget) {
  if (budget.staged_bytes >= kStagedLimitBytes) sync();
}

bool Committer::all_twinned() {
  const std::lock_guard turn(mutex_);
  if (last_root_.empty() || !state_.log.last_commit_has_twin()) return false;
  const std::lock_guard lock(state_.mutex);
  return durable_revision_ == state_.revision;
}

void Committer::repeat_last_commit() {
  const std::lock_guard turn(mutex_);
  // The segments that a failed commit named are freed by the next, so that one needs a new root.
  if (last_root_.empty()) {
    commit({});
    state_.log.end_segment();
  }
  std::vector<std::uint8_t> root = std::exchange(last_root_, {});
  state_.log.begin_commit(root, {});
  state_.log.finish_commit();
  last_root_ = std::move(root);
}

void Committer::replace_tree(const std::function<Root(const Root&)>& replace) {
  const std::lock_guard turn(mutex_);
  const std::lock_guard lock(state_.mutex);
  if (last_root_.empty() || durable_revision_ != state_.revision) {
    state_.require_writable_log();
    last_root_.clear();
    state_.owe_copies();
    Root root = state_.tree.save(std::max(state_.next_inode, durable_inode_limit_.load()));
    state_.log.begin_commit(root, {});
    state_.log.finish_commit();
    last_root_ = std::move(root);
    state_.schedule.note_commit();
    durable_revision_ = state_.revision;
  }
  // If `replace` fails, it is not known which root the log has, so the old one is not repeated.
  const Root root = last_root_;
  if (!state_.options.read_only) last_root_.clear();
  last_root_ = replace(root);
}

void Committer::reserve_inodes() {
  const std::lock_guard turn(mutex_);
  {
    const std::lock_guard lock(state_.mutex);
    state_.require_writable();
    if (inode_reserved()) return;
  }
  reserving_ = true;
  commit({});
}

void Committer::finish() {
  {
    const std::lock_guard turn(mutex_);
    durable_inode_limit_ = 0;
    if (std::exchange(reserving_, false) && state_.log.writable()) commit({});
  }
  sync_promised();
}

std::vector<store::SegmentInfo> Committer::commit(std::vector<store::SegmentInfo> freeable) {
  state_.require_writable_log();
  const bool own_segment = append_pages_ahead();
  std::uint64_t inode_limit = 0;
  std::uint64_t revision = 0;
  Root root = state_.locked([&] {
    inode_limit = state_.next_inode + (reserving_ ? kReservedInodes : 0);
    Root saved = begin_commit(freeable, inode_limit, own_segment);
    revision = state_.revision;
    return saved;
  });
  try {
    state_.log.finish_commit();
  } catch (...) {
    // The timer must try again, even if nothing else changes.
    const std::lock_guard lock(state_.mutex);
    state_.wake.notify_all();
    throw;
  }
  last_root_ = std::move(root);
  durable_revision_ = revision;
  durable_inode_limit_ = inode_limit;
  return freeable;
}

bool Committer::append_pages_ahead() {
  const std::uint64_t own_segment_bytes =
      std::clamp(state_.log.space().segment_bytes / 8, kLeastOwnSegmentBytes, kOwnSegmentBytes);
  bool own_segment = false;
  const std::vector<tree::PageIndex> pages = state_.locked([&] {
    state_.tree.apply_deferred();
    own_segment = state_.tree.pages().staged_bytes() >= own_segment_bytes;
    if (own_segment) state_.log.end_segment();
    return own_segment ? state_.tree.pages().staged_pages() : std::vector<tree::PageIndex>();
  });
  for (std::span<const tree::PageIndex> rest = pages; rest.size() > kPagesPerCommitStep;
       rest = rest.subspan(kPagesPerCommitStep)) {
    state_.locked([&] {
      // The tree is now ahead of the last root, which must therefore not be committed again.
      last_root_.clear();
      ++state_.commits_begun;
      state_.tree.pages().append_staged(rest.first(kPagesPerCommitStep));
    });
    state_.let_others_in();
  }
  return own_segment;
}

Committer::Root Committer::begin_commit(std::vector<store::SegmentInfo>& freeable,
                                        std::uint64_t inode_limit, bool own_segment) {
  last_root_.clear();
  ++state_.commits_begun;
  state_.owe_copies();
  Root root = state_.tree.save(inode_limit);
  // The index that this commit records must not lead to the segments that it frees.
  tree::MetadataCopies& copies = state_.tree.pages().copies();
  if (!freeable.empty() && copies.needs_saving()) copies.save();
  std::vector<store::SegmentInfo> freed;
  std::vector<store::SegmentId> freed_ids;
  for (const store::SegmentInfo& segment : freeable) {
    if (state_.tree.refers_to(segment.id)) continue;
    freed.push_back(segment);
    freed_ids.push_back(segment.id);
  }
  // Freeing is a change of its own, so that it is tried again if this commit fails.
  if (!freed.empty()) state_.note_change(ChangedBy::kCollector);
  state_.log.begin_commit(root, freed_ids);
  if (own_segment) state_.log.end_segment();
  state_.schedule.note_commit();
  freeable = std::move(freed);
  return root;
}

void Committer::run() {
  bool failing = false;
  std::unique_lock lock(state_.mutex);
  while (!state_.stopping) {
    if (durable_revision_ == state_.revision) {
      state_.wait_for_change(lock);
      continue;
    }
    const Clock::time_point due = state_.schedule.due_time();
    if (Clock::now() < due && state_.tree.pages().staged_bytes() < kStagedCommitBytes) {
      state_.wake.wait_until(lock, due);
      continue;
    }
    lock.unlock();
    try {
      sync();
      if (std::exchange(failing, false)) state_.warn("the waiting changes are now committed");
    } catch (const std::exception& error) {
      if (!std::exchange(failing, true)) {
        state_.warn(std::string("cannot commit; recent changes wait in memory: ") + error.what());
      }
    }
    lock.lock();
    if (failing) state_.wake.wait_for(lock, kRetryDelay, [&] { return state_.stopping.load(); });
  }
}

}  // namespace regenfs::volume
