// A repair whose records go to the repair log.
#pragma once

#include <filesystem>

#include "fs/cli/open/open_volume.h"
#include "fs/repair/repair.h"

namespace regenfs::cli {

// Repairs, showing progress, and sees to the repair log.
repair::RepairOutcome repair_and_log(OpenVolume& volume, const std::filesystem::path& log_path,
                                     repair::RepairOptions options, Console& console);

}  // namespace regenfs::cli
