#pragma once

#include <span>
#include <string>
#include <vector>

#include "fs/cli/open/open_volume.h"

namespace regenfs::cli {

// The files that damage beyond the code's reach has hit.
struct LostData {
  std::vector<std::string> paths;
  std::string caveat;            // Why there may be more; empty if `paths` are all.
  std::string advice;            // What to do if deleting `paths` will not be enough.
  bool only_bad_pieces = false;  // The members are sound, but compressed pieces do not unpack.

  // With `mend`, if the volume can be written, metadata in `lost` is first restored from its
  // copies.
  static LostData find(OpenVolume& volume, std::span<const store::Piece> lost, bool mend,
                       Console& console);

  bool may_touch_files() const { return !paths.empty() || !caveat.empty(); }
  // Lines for people, with a path on each.
  std::string describe() const;
};

}  // namespace regenfs::cli
