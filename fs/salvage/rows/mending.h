// What the steps that make the tables agree with each other have in common. The steps run in the
// order in which they are declared here, all in one transaction.
#pragma once

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "fs/salvage/log/lost_places.h"
#include "fs/salvage/pages/former_rows.h"
#include "fs/salvage/report/report.h"
#include "fs/tree/database.h"
#include "fs/tree/entry_table.h"
#include "fs/tree/inode_table.h"
#include "fs/tree/tree.h"

namespace regenfs::salvage {

using tree::InodeId;

// Where an inode's row came from, if the last commit has lost it.
enum class RowSource { kFormer, kGuessed };

struct Mending {
  // The inode must exist.
  tree::Inode inode(InodeId id);
  // Gives `child` a name. Changes no link count.
  void add_entry(InodeId directory, const std::string& name, const tree::Inode& child);
  // The former rows of a table whose first column is `id`.
  std::vector<const StoredRow*> former_rows_of(Btree table, InodeId id) const;
  // Whether rows of that table whose first column is `id` can be missing.
  bool may_lack_rows_of(Btree table, InodeId id) const;
  // The first column of each row of a query.
  std::vector<InodeId> list_ids(const char* sql);
  void note(InodeId id, LossKind kind, std::uint64_t bytes = 0) { losses[id][kind] += bytes; }

  store::Log& log;
  // For the history. The present is mended through the tables below, on the same connection.
  tree::Tree& tree;
  tree::Database& database;
  const PageSurvey& survey;
  const PerBtree<FormerRows>& former;
  LostPlaces& lost;
  const bool scrubbed;  // Whether `lost` has all that a scrub can find.
  const tree::Timestamp now;
  std::uint64_t committed_inodes;  // How many rows the last commit had.
  InodeId next_inode;

  tree::InodeTable inodes{database, 0};
  tree::EntryTable entries{database};
  std::map<InodeId, RowSource> replaced_rows;
  bool inodes_were_lost = false;
  // Hears of the stored bytes of the pieces that were unpacked. If empty, none is.
  std::function<bool(std::uint64_t)> unpacked;
  bool made_lost_extents = false;
  InodeId lost_and_found = 0;  // 0 until it is needed.
  std::map<InodeId, std::map<LossKind, std::uint64_t>> losses;
  std::vector<tree::Entry> removed_entries;
  std::vector<tree::Entry> added_entries;
  std::set<InodeId> refilled_files;                      // Rows of their extents were missing.
  std::set<tree::Generation> snapshots_with_lost_names;  // It is not known where.
  bool snapshots_may_be_missing = false;
};

void insert_extent(Mending& mending, const tree::Extent& extent);
// Makes a hole a lost extent, and returns its bytes.
std::uint64_t give_up(Mending& mending, InodeId file, tree::ByteRange range);

// Makes the snapshots' rows agree with each other, and completes an unfinished rollback or undoes
// an unfinished receive. `last_generation` is from the database's header, and 0 if that is lost.
void mend_history(Mending& mending, tree::Generation last_generation);
// Gives every inode that something refers to a row, or removes what refers to it.
void mend_inodes(Mending& mending);
// Makes each file's extents and xattrs agree with its row, and gives up the bytes that are lost.
void mend_contents(Mending& mending);
// Gives every inode that is not deleted a path from the root, and corrects the link counts. The
// snapshots share what the steps before it mend, and see nothing from this one on.
void mend_names(Mending& mending);
// Brings back the limits of quotas, and makes the reservations agree with themselves.
void mend_accounts(Mending& mending);
// Leaves every quota to be counted again when the tree is opened.
void void_quota_counts(Mending& mending);
// The losses so far, under each path that leads to them.
std::vector<Loss> list_losses(Mending& mending);
// The same in the snapshots. Marks those that have lost metadata as damaged.
std::vector<Loss> list_snapshot_losses(Mending& mending);
// Appends `text` to the log as a new file in lost+found, and returns its inode.
InodeId store_report(Mending& mending, const std::string& text);
// Counts the bytes that are alive in each segment.
void mend_segment_table(Mending& mending);

}  // namespace regenfs::salvage
