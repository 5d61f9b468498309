// A volume's metadata: SQLite tables whose pages live in the log. Not thread-safe.
//
// The tables are changed only inside a Transaction. What a finished transaction did is in memory
// until save() appends it and the caller commits the root that save() returns.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fs/store/log.h"
#include "fs/tree/database.h"
#include "fs/tree/entry_table.h"
#include "fs/tree/extent_table.h"
#include "fs/tree/inode_table.h"
#include "fs/tree/page_file.h"
#include "fs/tree/segment_usage.h"

namespace regenfs::tree {

class Tree {
 public:
  // Opens the tree at the log's root. With an empty root it makes empty tables, in memory.
  explicit Tree(store::Log& log);

  // Undoes its changes unless commit() returns.
  class Transaction {
   public:
    explicit Transaction(Tree& tree) : tree_(tree) {}
    ~Transaction();
    Transaction(const Transaction&) = delete;
    Transaction& operator=(const Transaction&) = delete;

    void commit();

   private:
    Tree& tree_;
  };

  InodeTable& inodes() { return inodes_; }
  EntryTable& entries() { return entries_; }
  ExtentTable& extents() { return extents_; }
  SegmentUsage& usage() { return usage_; }
  PageFile& pages() { return pages_; }

  // What the root record said when the tree was opened; 0 in a new tree.
  std::uint64_t opened_inode_limit() const { return opened_inode_limit_; }
  // Appends all changed pages to the log, and returns the root record that leads to them.
  std::vector<std::uint8_t> save(std::uint64_t inode_limit);
  // Whether an extent, a page or the page map lies in the segment. Asks the index, not the counts.
  bool refers_to(store::SegmentId segment);

  // Whether enough pages are unused to be worth giving back, and one step of doing so.
  bool worth_shrinking();
  void shrink();

  // Checks the tables against each other and against the log's `segments`; returns what is wrong.
  std::vector<std::string> check(const SegmentSet& segments);

 private:
  Tree(store::Log& log, const RootRecord& root);

  std::uint64_t opened_inode_limit_;
  PageFile pages_;
  Database database_;
  InodeTable inodes_;
  EntryTable entries_;
  SegmentUsage usage_;
  ExtentTable extents_;
};

}  // namespace regenfs::tree
