// Decides which members a repair works on, and checks that it may. Changes nothing on them.
#pragma once

#include <vector>

#include "fs/repair/repair.h"
#include "fs/repair/target.h"
#include "fs/store/maintenance.h"

namespace regenfs::repair {

// A member that cannot be reached is returned as a target that has failed. Throws as repair() does.
std::vector<Target> choose_targets(store::Maintenance& store, const RepairOptions& options);
// The same checks, but no directory is locked or released, so the targets are only to look at.
std::vector<Target> foresee_targets(store::Maintenance& store, const RepairOptions& options);

}  // namespace regenfs::repair
