// A volume's metadata: SQLite tables whose pages live in the log. Not thread-safe.
//
// The tables are changed only inside a Transaction. What a finished transaction did is in memory
// until save() appends it and the caller commits the root that save() returns.
//
// Small overwrites of one file may be deferred, and enter the tables many at a time. They change no
// size and fill no hole, and are applied before any transaction or use of that file's extents. If
// that fails while members are missing, they stay deferred, and so does every later change. If it
// fails because a page is lost, they are stranded: they wait in memory, every use of that one
// file's extents tries again or fails, and all other changes go on.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/database.h"
#include "fs/tree/entry_table.h"
#include "fs/tree/extent_table.h"
#include "fs/tree/history.h"
#include "fs/tree/inode_table.h"
#include "fs/tree/ledger.h"
#include "fs/tree/page_file.h"
#include "fs/tree/quotas.h"
#include "fs/tree/reservations.h"
#include "fs/tree/segment_usage.h"

namespace regenfs::tree {

class Tree {
 public:
  // The most that deferred writes have together.
  static constexpr std::uint64_t kMaxDeferredBytes = std::uint64_t{64} << 20;

  // Opens the tree at the log's root. With an empty root it makes empty tables, in memory.
  explicit Tree(store::Log& log);
  // For a salvage, on pages that it has rebuilt and that outlive the tree. Reads nothing.
  Tree(store::Log& log, PageFile& pages, std::uint64_t inode_count);
  // Forgets all that is in memory, and opens the tree of another commit. If it throws, the tree can
  // be read but must not be changed.
  void reopen(const store::EarlierCommit& commit);

  // Undoes its changes unless commit() returns.
  class Transaction {
   public:
    explicit Transaction(Tree& tree);
    ~Transaction();
    Transaction(const Transaction&) = delete;
    Transaction& operator=(const Transaction&) = delete;

    void commit();

   private:
    friend class Tree;
    struct OfDeferred {};
    Transaction(Tree& tree, OfDeferred /*tag*/);

    Tree& tree_;
  };

  InodeTable& inodes() { return inodes_; }
  EntryTable& entries() { return entries_; }
  // For work by address, which stranded writes do not hinder.
  ExtentTable& extents() {
    apply_deferred();
    return extents_;
  }
  // For reading or changing one file's extents.
  ExtentTable& extents_of(InodeId file);
  SegmentUsage& usage() { return usage_; }
  History& history() { return history_; }
  Quotas& quotas() { return quotas_; }
  Reservations& reservations() { return reservations_; }
  // Reads those two. A tree that is opened for a salvage has neither until this is called.
  void load_accounts();
  // Throws if that needed a lost page. The rest of the tree then works without them.
  void require_accounts() const;
  // For queries that no table offers.
  Database& database() { return database_; }
  PageFile& pages() { return pages_; }

  // These three are called outside a transaction. If the first agrees to a write of [from, to), the
  // second takes its appended extents and the file's new times.
  bool can_defer(const Inode& file, std::uint64_t from, std::uint64_t to);
  void defer(const Inode& file, std::span<const Extent> extents);
  void apply_deferred();

  // The files that have stranded writes.
  std::vector<InodeId> stranded_files() const;
  // Counts the times that a file's stranded writes entered the tables after all.
  std::uint64_t stranded_recoveries() const { return stranded_recoveries_; }
  // For a file that is being deleted.
  void drop_stranded(InodeId file) { stranded_.erase(file); }

  // What the root record said when the tree was opened; 0 in a new tree.
  std::uint64_t opened_inode_limit() const { return opened_inode_limit_; }
  // Appends all changed pages to the log, and returns the root record that leads to them.
  std::vector<std::uint8_t> save(std::uint64_t inode_limit);
  // Reads a little more of what the next three need, and returns whether any is left.
  bool load_more() { return pages_.copies().scan_more(); }
  // The live bytes of all kinds in a segment. Deferred writes must have been applied.
  std::uint64_t live_bytes_in(store::SegmentId segment);
  // Whether the segment may hold bytes that cannot be moved, because metadata is lost.
  bool must_keep(store::SegmentId segment);
  // Whether an extent, a page, a node or a copy may lie in the segment. Asks the index of extents,
  // not the counts.
  bool refers_to(store::SegmentId segment);

  // How many pages the open transaction adds to the database.
  std::uint64_t added_pages();
  // Whether enough pages are unused to be worth giving back, and one step of doing so.
  bool worth_shrinking();
  void shrink();

  // Checks the tables against each other and against the log's `segments`; returns what is wrong.
  std::vector<std::string> check(const SegmentSet& segments);

 private:
  // Reads nothing.
  Tree(store::Log& log, const RootRecord& root, store::Piece copy_index,
       PageFile* borrowed = nullptr) noexcept;

  void apply(const Inode& file, std::span<const Extent> extents);
  void store_usage();

  store::Log& log_;
  std::uint64_t opened_inode_limit_;
  bool opened_showing_snapshot_;
  std::optional<PageFile> own_pages_;
  PageFile& pages_;
  Database database_;
  InodeTable inodes_;
  EntryTable entries_;
  SegmentUsage usage_;
  ExtentTable extents_;
  History history_;
  Ledger ledger_{database_};
  Quotas quotas_{ledger_, inodes_, entries_, reservations_};
  Reservations reservations_{ledger_, quotas_};
  bool accounts_lost_ = false;
  std::vector<Extent> deferred_;  // Oldest first.
  std::map<InodeId, std::vector<Extent>> stranded_;
  std::uint64_t stranded_recoveries_ = 0;
  bool in_transaction_ = false;
};

}  // namespace regenfs::tree
