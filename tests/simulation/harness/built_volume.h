// A volume with a seeded history, left closed or crashed, of which many copies can be damaged.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "fs/member/part.h"
#include "tests/simulation/harness/grown_tree.h"
#include "tests/simulation/harness/pool.h"

namespace regenfs::simulation {

struct BuiltVolume {
  // A page or node of the last commit, and its second copy, whose segment is 0 if there is none.
  struct MetadataPlace {
    store::Address original;
    store::Address copy;
  };

  explicit BuiltVolume(std::uint64_t seed);

  SimulatedPool pool;
  GrownTree tree;
  std::string description;
  bool crashed = false;
  // What a commit may hold, oldest first. The last is what the last commit holds.
  std::vector<std::shared_ptr<const Files>> states;
  std::map<std::string, Disk::Image> old_images;  // By location, from the middle of the history.
  std::vector<member::PartHeader> frames;         // In the order of the log.
  std::vector<MetadataPlace> metadata;
  int least_k = 0;  // Of the layouts in use, as are the next two.
  int most_k = 0;
  int most_lost = 0;  // The members that the safer layout can lose.
};

}  // namespace regenfs::simulation
