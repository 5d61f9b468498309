// What the tree held when each snapshot was taken. docs/format-snapshots.md describes the rows.
//
// The first change to an inode after a snapshot gives it a *version*: a copy of its row, under the
// number past_inode(generation, inode). Each entry, range and xattr of the inode that then changes
// is first copied to the version, or marked there as absent. So a snapshot reads each item from the
// first version at or after its own generation that has it, or else from the present.
//
// Invariants:
// - Every past row belongs to a version, and every version to a snapshot and to the index.
// - An inode that is newer than a snapshot has no version in it.
// - An orphan gets no new version, since no new snapshot sees it. What it loses goes to its last.
#pragma once

#include <cstddef>
#include <vector>

#include "fs/tree/database.h"
#include "fs/tree/entry_table.h"
#include "fs/tree/extent_table.h"
#include "fs/tree/inode_table.h"
#include "fs/tree/snapshot_table.h"

namespace regenfs::tree {

class History {
 public:
  // The tables keep their history here from now on.
  History(Database& database, InodeTable& inodes, EntryTable& entries, ExtentTable& extents);
  History(const History&) = delete;
  History& operator=(const History&) = delete;

  SnapshotTable& snapshots() { return snapshots_; }

  // The tables call this before they change anything of an inode. It returns the version that must
  // take what the change replaces, or 0 if no snapshot needs that.
  InodeId keep(InodeId id);
  // The same, before an inode is stored with names. An orphan that gains one starts afresh.
  void keep_named(InodeId id);
  // Whether a snapshot may see the inode, so that to overwrite it frees nothing.
  bool may_keep(InodeId id);
  // Whether the open transaction has changed anything that a snapshot may see.
  bool kept_any() const { return kept_any_; }

  // The inode's versions of generations [from, to), oldest first.
  std::vector<InodeId> versions(InodeId id, Generation from, Generation to = kPresent,
                                std::size_t limit = SIZE_MAX);
  // Enters a version in the index, and returns whether it is new there. Only a salvage needs to.
  bool index(InodeId version);

  // Hands about `limit` rows of a deleted snapshot to the one before it, or drops them if that one
  // has its own. Returns true once none is left, and the snapshot is off the list.
  bool dissolve(Generation generation, std::size_t limit);
  // Drops about `limit` rows of a version that nothing needs, and returns true once it is gone.
  bool drop(InodeId version, std::size_t limit) { return hand_over(version, 0, limit); }

  // The database's transaction has ended one way or the other.
  void committed();
  void abandoned();

 private:
  // Does nothing if the version exists.
  void add_version(InodeId version, Inode row);
  // `heir` may be 0. `limit` is lowered by the work done.
  bool hand_over(InodeId version, InodeId heir, std::size_t& limit);
  void hand_over_entry(const Entry& entry, InodeId heir);
  InodeId& known(InodeId id) { return known_[id % known_.size()]; }

  Database& database_;
  InodeTable& inodes_;
  EntryTable& entries_;
  ExtentTable& extents_;
  SnapshotTable snapshots_;
  std::vector<InodeId> known_;  // Some versions that exist, to spare a query.
  bool kept_any_ = false;
};

// History::keep() for a table, which may have no history to keep.
inline InodeId version_for(History* history, InodeId id) {
  return history == nullptr ? 0 : history->keep(id);
}

}  // namespace regenfs::tree
