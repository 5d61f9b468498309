#include "fs/tree/history.h"

#include <algorithm>
#include <optional>
#include <string>

namespace regenfs::tree {
namespace {

constexpr std::size_t kKnownVersions = 1024;

// Big-endian, so that the index is in order.
std::string index_name(Generation generation) {
  return {static_cast<char>(generation >> 16), static_cast<char>(generation >> 8),
          static_cast<char>(generation)};
}

Generation generation_in(std::string_view name) {
  if (name.size() != 3) throw_damaged("the index of versions is malformed");
  Generation generation = 0;
  for (const char byte : name) generation = generation << 8 | static_cast<std::uint8_t>(byte);
  return generation;
}

}  // namespace

History::History(Database& database, InodeTable& inodes, EntryTable& entries, ExtentTable& extents)
    : database_(database),
      inodes_(inodes),
      entries_(entries),
      extents_(extents),
      snapshots_(database),
      known_(kKnownVersions) {
  inodes.keep_history(*this);
  entries.keep_history(*this);
  extents.keep_history(*this);
}

bool History::may_keep(InodeId id) {
  if (is_past(id)) return false;
  const Snapshot* newest = snapshots_.newest();
  return newest != nullptr && id < newest->inode_limit;
}

InodeId History::keep(InodeId id) {
  if (!may_keep(id)) return 0;
  kept_any_ = true;
  const InodeId version = past_inode(snapshots_.newest()->generation, id);
  if (known(id) == version) return version;
  const std::optional<Inode> row = inodes_.stored(id);
  if (row && row->links == 0) {
    const std::vector<InodeId> all = versions(id, 1);
    if (all.empty()) return 0;
    if (all.back() != version) return all.back();
  } else {
    add_version(version, row.value_or(Inode{}));
  }
  return known(id) = version;
}

void History::keep_named(InodeId id) {
  if (!may_keep(id)) return;
  const InodeId version = past_inode(snapshots_.newest()->generation, id);
  if (keep(id) != version) add_version(version, {});
}

void History::add_version(InodeId version, Inode row) {
  if (!index(version)) return;
  row.id = version;
  inodes_.insert(row);
  extents_.note_vacant(version);
}

bool History::index(InodeId version) {
  database_.change("INSERT OR IGNORE INTO xattr VALUES (?, ?, x'')",
                   past_inode(0, original_of(version)), index_name(generation_of(version)));
  return database_.changed_rows() > 0;
}

std::vector<InodeId> History::versions(InodeId id, Generation from, Generation to,
                                       std::size_t limit) {
  std::vector<InodeId> found;
  if (from >= to || id >= kSnapshotInodeLimit) return found;
  const std::string first = index_name(from);
  const std::string end = index_name(to);
  Rows rows = database_.query(
      "SELECT name FROM xattr WHERE inode = ? AND name >= ? AND name < ? ORDER BY name",
      past_inode(0, id), first, end);
  while (found.size() < limit && rows.next()) {
    found.push_back(past_inode(generation_in(rows.blob(0)), id));
  }
  return found;
}

bool History::dissolve(Generation generation, std::size_t limit) {
  const Snapshot* before = snapshots_.before(generation);
  while (limit > 0) {
    const InodeId version =
        database_.number("SELECT id FROM inode WHERE id >= ? AND id < ?", past_inode(generation, 0),
                         past_inode(generation + 1, 0));
    if (version == 0) {
      snapshots_.erase(generation);
      return true;
    }
    InodeId heir = 0;
    if (before != nullptr && original_of(version) < before->inode_limit) {
      heir = past_inode(before->generation, original_of(version));
      add_version(heir, inodes_.stored(version).value_or(Inode{}));
    }
    hand_over(version, heir, limit);
  }
  return false;
}

bool History::hand_over(InodeId version, InodeId heir, std::size_t& limit) {
  for (const Extent& extent : extents_.within(version, 0, INT64_MAX, limit)) {
    extents_.hand_over(extent, extent.offset, extent.end(), heir);
    --limit;
  }
  for (const Entry& entry : entries_.after_name(version, "", limit)) {
    hand_over_entry(entry, heir);
    --limit;
  }
  if (limit == 0) return false;
  --limit;
  inodes_.hand_over(version, heir);
  const InodeId id = original_of(version);
  database_.change("DELETE FROM xattr WHERE inode = ? AND name = ?", past_inode(0, id),
                   index_name(generation_of(version)));
  known(id) = 0;
  return true;
}

void History::hand_over_entry(const Entry& entry, InodeId heir) {
  entries_.erase(entry);
  if (heir == 0) return;
  const std::optional<Entry> own = entries_.find(heir, entry.name);
  if (!own) return entries_.put({heir, entry.name, entry.cookie, entry.child, entry.type});
  if (!own->absent()) return;
  // A name that came before the deleted snapshot and went after it need leave no mark.
  std::vector<InodeId> later = versions(original_of(heir), generation_of(entry.parent) + 1);
  later.push_back(original_of(heir));
  for (const InodeId version : later) {
    if (const std::optional<Entry> next = entries_.find(version, entry.name)) {
      if (!next->absent()) return;
      break;
    }
  }
  entries_.erase(*own);
}

void History::committed() {
  snapshots_.committed();
  kept_any_ = false;
}

void History::abandoned() {
  snapshots_.abandoned();
  if (kept_any_) {
    std::ranges::fill(known_, 0);
    extents_.note_vacant(0);
  }
  kept_any_ = false;
}

}  // namespace regenfs::tree
