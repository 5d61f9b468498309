// Checks the directories that a reshape or a pool is to take in.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "fs/store/membership/candidate.h"

namespace regenfs::store {

struct StoreParts;

// Returns them by the numbers that they will get. Throws kUsage unless each is blank, or holds only
// what an earlier attempt to add it has left.
std::map<int, Candidate> examine_new_members(StoreParts& parts,
                                             const std::vector<std::string>& locations);

}  // namespace regenfs::store
