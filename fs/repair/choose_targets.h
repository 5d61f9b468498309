// Decides which members a repair works on, and checks that it may. Changes nothing on them.
#pragma once

#include <vector>

#include "fs/repair/repair.h"
#include "fs/repair/target.h"
#include "fs/store/core.h"

namespace regenfs::repair {

// One that cannot be reached comes back as failed. Throws as repair() does.
std::vector<Target> choose_targets(store::Core& core, const RepairOptions& options);

}  // namespace regenfs::repair
