// Rebuilds a file tree from all that can still be read of it. docs/salvage.md tells how.
//
// Invariants:
// - The new tree takes effect in one commit, which frees nothing and holds the report as a file.
//   So a salvage can be killed at any moment, and run again.
// - An inode keeps its number.
// - Nothing old or guessed enters the tree without a line in the report.
// - A sound tree is left alone: nothing is appended or committed.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "fs/salvage/report/report.h"
#include "fs/store/interface/log.h"
#include "fs/volume/tree_replacement.h"

namespace regenfs::salvage {

struct TreeSalvageOptions {
  std::span<const store::Piece> lost;         // From a scrub. Lost pages are found without it.
  bool scrubbed = false;                      // Whether `lost` is complete.
  SalvageReport known;                        // What the store has given up already.
  std::vector<volume::InodeId> files_behind;  // Whose latest writes the last commit lacks.
  tree::Timestamp now;                        // For inodes whose times are lost, and for new ones.
  SalvageProgressHandler progress;
  // Called once the losses are known, and before anything is appended. It may throw.
  std::function<void(const SalvageReport&)> before_change;
  bool pieces_checked = false;  // `lost` has the compressed pieces that do not unpack.
};

struct TreeSalvageOutcome {
  SalvageReport report;  // With all of `known`.
  std::uint64_t lost_pages = 0;
  bool changed = false;
  volume::TreeReplacement replacement;  // Its commit leads to the tree, whether changed or not.
  volume::InodeId report_file = 0;
};

// Nobody else may change the log meanwhile. Throws StoreError if the log fails or has no room, and
// then leaves the last commit as it was.
TreeSalvageOutcome salvage_tree(store::Log& log, const TreeSalvageOptions& options);

}  // namespace regenfs::salvage
