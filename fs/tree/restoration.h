// Makes the present tree equal to a snapshot's, row for row, in bounded steps. It removes before it
// adds, so that it frees space first. To start again from the beginning is always right.
//
// A step is a transaction, and changes only the copy of the Restoration that it is called on. So
// the caller keeps the copy if the transaction commits, and the original if it does not.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "fs/tree/tree.h"

namespace regenfs::tree {

class Restoration {
 public:
  struct Outcome {
    bool done = false;
    std::vector<InodeId> orphaned;  // The snapshot lacks them, but they are held.
    std::vector<InodeId> restored;
  };

  // The snapshot must stay until the end.
  Restoration(Tree& tree, Generation target, std::function<bool(InodeId)> held)
      : tree_(&tree), target_(target), held_(std::move(held)) {}

  // Changes about `limit` rows.
  Outcome step(std::size_t limit);

 private:
  enum class Stage { kRow, kNames, kBytes, kVersion };

  // Each returns whether it is done, and counts its work in `rows_`.
  bool remove(InodeId id, Outcome& outcome);
  bool restore(const Inode& wanted, Outcome& outcome);
  bool restore_row(const Inode& wanted);
  bool restore_names(InodeId id);
  bool restore_bytes(InodeId id);
  bool erase_entries(InodeId id);
  bool erase(const Inode& inode);

  Tree* tree_;
  Generation target_;
  std::function<bool(InodeId)> held_;
  bool removing_ = true;
  InodeId last_done_ = 0;
  InodeId current_ = 0;  // The inode that the next three are about, if it is half done.
  Stage stage_ = Stage::kRow;
  std::string after_name_;
  std::uint64_t offset_ = 0;
  std::size_t rows_ = 0;
};

}  // namespace regenfs::tree
