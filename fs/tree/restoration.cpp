#include "fs/tree/restoration.h"

#include <sys/stat.h>

#include <algorithm>
#include <optional>

#include "fs/tree/differences.h"

namespace regenfs::tree {
namespace {

constexpr std::size_t kRowsAtOnce = 128;
// About how many rows an inode's own takes the time of.
constexpr std::size_t kRowsPerInode = 4;

}  // namespace

Restoration::Outcome Restoration::step(std::size_t limit) {
  Outcome outcome;
  const TreeView target(*tree_, target_);
  for (rows_ = 0; rows_ < limit;) {
    std::vector<InodeId> ids = {current_};
    if (current_ == 0) ids = Differences(*tree_, target_, kPresent).inodes(last_done_, kRowsAtOnce);
    if (ids.empty()) {
      outcome.done = !removing_;
      removing_ = false;
      last_done_ = 0;
      break;
    }
    tree_->quotas().void_counts();
    for (const InodeId id : ids) {
      current_ = id;
      const std::optional<Inode> wanted = target.inode(id);
      const bool done =
          removing_ ? wanted || remove(id, outcome) : !wanted || restore(*wanted, outcome);
      ++rows_;
      if (!done) break;
      last_done_ = id;
      current_ = 0;
      if (rows_ >= limit) break;
    }
  }
  return outcome;
}

bool Restoration::remove(InodeId id, Outcome& outcome) {
  std::optional<Inode> inode = tree_->inodes().find(id);
  if (!inode || inode->links == 0) return true;
  if (!held_(id)) return erase(*inode);
  if (!erase_entries(id)) return false;
  inode->links = 0;
  tree_->inodes().update(*inode);
  tree_->inodes().add_orphan(id);
  outcome.orphaned.push_back(id);
  return true;
}

bool Restoration::erase_entries(InodeId id) {
  const std::vector<Entry> entries = tree_->entries().after_name(id, "", kRowsAtOnce);
  for (const Entry& entry : entries) tree_->entries().erase(entry);
  rows_ += entries.size();
  return entries.size() < kRowsAtOnce;
}

bool Restoration::erase(const Inode& inode) {
  if (S_ISDIR(inode.mode) && !erase_entries(inode.id)) return false;
  if (S_ISREG(inode.mode)) {
    tree_->drop_stranded(inode.id);
    const ExtentTable::Cut cut = tree_->extents().cut(inode.id, 0, INT64_MAX, kRowsAtOnce);
    if (cut.hole_start != 0) {
      Inode rest = inode;
      rest.allocated_bytes -= std::min(rest.allocated_bytes, cut.removed_bytes);
      tree_->inodes().update(rest);
      rows_ += kRowsAtOnce;
      return false;
    }
  }
  tree_->inodes().erase(inode);
  rows_ += kRowsPerInode;
  return true;
}

bool Restoration::restore(const Inode& wanted, Outcome& outcome) {
  if (stage_ == Stage::kRow) {
    if (!restore_row(wanted)) return false;
    outcome.restored.push_back(wanted.id);
    stage_ = Stage::kNames;
    after_name_.clear();
    offset_ = 0;
  }
  if (stage_ == Stage::kNames) {
    if (S_ISDIR(wanted.mode) && !restore_names(wanted.id)) return false;
    stage_ = Stage::kBytes;
  }
  if (stage_ == Stage::kBytes) {
    if (S_ISREG(wanted.mode) && !restore_bytes(wanted.id)) return false;
    stage_ = Stage::kVersion;
  }
  // If no snapshot lies between the two trees, the version now only repeats the present.
  History& history = tree_->history();
  if (history.snapshots().newest()->generation == target_ &&
      !history.drop(past_inode(target_, wanted.id), kRowsAtOnce)) {
    rows_ += kRowsAtOnce;
    return false;
  }
  stage_ = Stage::kRow;
  return true;
}

bool Restoration::restore_row(const Inode& wanted) {
  InodeTable& inodes = tree_->inodes();
  const TreeView target(*tree_, target_);
  std::optional<Inode> present = inodes.find(wanted.id);
  if (present && present->links == 0) {
    if (!erase(*present)) return false;
    present.reset();
  }
  tree_->drop_stranded(wanted.id);
  if (present) {
    if (wanted.size_bytes < present->size_bytes) {
      tree_->reservations().release(wanted.id, wanted.size_bytes);
    }
    for (const std::string& name : inodes.xattr_names(*present)) {
      if (!target.xattr(wanted, name)) inodes.erase_xattr(*present, name);
    }
  } else {
    present = wanted;
    present->xattr_name_bytes = 0;
    inodes.insert(*present);
    if (S_ISLNK(wanted.mode)) inodes.set_link_target(wanted.id, target.link_target(wanted.id));
  }
  for (const std::string& name : target.xattr_names(wanted)) {
    const std::optional<std::string> value = target.xattr(wanted, name);
    if (value && inodes.xattr(*present, name) != value) inodes.set_xattr(*present, name, *value);
  }
  inodes.update(wanted);
  rows_ += kRowsPerInode;
  return true;
}

bool Restoration::restore_names(InodeId id) {
  const auto changed = Differences(*tree_, target_, kPresent).names(id, after_name_, kRowsAtOnce);
  const auto wanted = TreeView(*tree_, target_).entries_named(id, changed.found);
  for (std::size_t i = 0; i < wanted.size(); ++i) {
    if (const std::optional<Entry>& entry = wanted[i]) {
      tree_->entries().put(*entry);
    } else {
      tree_->entries().erase({.parent = id, .name = changed.found[i]});
    }
  }
  rows_ += changed.next ? kRowsAtOnce : wanted.size();
  after_name_ = changed.next.value_or("");
  return !changed.next;
}

bool Restoration::restore_bytes(InodeId id) {
  const auto changed = Differences(*tree_, target_, kPresent).ranges(id, offset_, kRowsAtOnce);
  for (const ByteRange& range : changed.found) {
    const std::vector<Extent> wanted = TreeView(*tree_, target_).extents(id, range.from, range.to);
    tree_->extents().cut(id, range.from, range.to);
    for (const Extent& extent : wanted) {
      tree_->extents().add(extent);
      tree_->reservations().release(id, extent.offset, extent.end());
    }
    rows_ += wanted.size() + 1;
  }
  if (changed.next) rows_ += kRowsAtOnce;
  offset_ = changed.next.value_or(0);
  return !changed.next;
}

}  // namespace regenfs::tree
