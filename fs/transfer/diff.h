// The paths that differ between two versions of a volume's tree.
#pragma once

#include <compare>
#include <optional>
#include <string>
#include <vector>

#include "fs/transfer/tree_version.h"

namespace regenfs::transfer {

struct PathChange {
  enum class Kind { kRemoved, kAdded, kRenamed, kModified };

  std::string path;  // From the volume's root. That of the first version only for kRemoved.
  Kind kind = Kind::kModified;
  std::string old_path;  // Only for kRenamed.

  auto operator<=>(const PathChange&) const = default;
};

// Sorted by path. A renamed directory stands for all that moved with it, and a file that another of
// its type has replaced is modified. A directory's times do not count, nor do access or change
// times.
std::vector<PathChange> diff(volume::Volume& files, tree::Generation before, tree::Generation after,
                             const Heartbeat& heartbeat = {});

// A path at which the two differ in any way but the access time, which a mere read may set.
std::optional<std::string> any_difference(volume::Volume& files, tree::Generation before,
                                          tree::Generation after, const Heartbeat& heartbeat = {});

}  // namespace regenfs::transfer
