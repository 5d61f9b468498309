// SeededRandom file operations, each done once to the model and once to a volume.
#pragma once

#include <functional>
#include <string>

#include "tests/simulation/disk/random.h"
#include "tests/simulation/harness/files.h"

namespace regenfs::simulation {

using member::simulated::SeededRandom;

struct FileChange {
  std::string description;
  Files after;
  // One operation of the volume, so a crash leaves either all of it or none.
  std::function<void(volume::Volume&)> apply;
};

// A change that is valid on `files`. The tree stays small: a dozen names, and files under 100 KB.
FileChange random_change(const Files& files, SeededRandom& random, bool compressible = false);
// The same for the rarer changes: flags, unnamed files, whiteouts, reservations and quotas. The
// last two leave `files` as it is, and Volume::check() compares their accounts with the tree.
FileChange random_rare_change(const Files& files, SeededRandom& random);

}  // namespace regenfs::simulation
