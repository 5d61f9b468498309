// Checks the rows of the history against each other.
#pragma once

#include <string>
#include <vector>

#include "fs/tree/tree.h"

namespace regenfs::tree {

// Returns what is wrong: nothing, in a sound tree.
std::vector<std::string> check_history(Tree& tree);

}  // namespace regenfs::tree
