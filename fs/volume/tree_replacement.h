// The values that pass between an open volume and a salvage that replaces its tree.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/volume/types.h"

namespace regenfs::volume {

using DirectoryAndName = std::pair<InodeId, std::string>;

struct CommittedTree {
  store::EarlierCommit commit;
  std::vector<InodeId> files_behind;  // Their latest writes needed a lost page, and are left out.
};

struct TreeReplacement {
  store::EarlierCommit commit;  // The log's last.
  std::vector<DirectoryAndName> changed_names;
  std::vector<InodeId> incomplete_directories;  // Unknown names may have gone from them.
};

// Gives nothing if it has left the log as it was.
using TreeRebuilder = std::function<std::optional<TreeReplacement>(const CommittedTree&)>;

// What a cache above the volume must forget once the tree has been replaced.
struct OutdatedCaches {
  std::vector<InodeId> inodes;  // Their attributes and contents.
  std::vector<DirectoryAndName> names;
  enum class Stage {
    kReplaced,
    kFlush,      // Nothing has changed, but the cache is to pass on the writes that it holds.
    kRewriting,  // The same, before a rollback or a draft. Later writes to it are to be dropped.
    kRewritten,  // That has ended, in whatever way.
  };
  Stage stage = Stage::kReplaced;
};

}  // namespace regenfs::volume
