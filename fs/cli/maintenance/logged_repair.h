// Jobs that rebuild data, and whose records go to the repair log.
#pragma once

#include <filesystem>
#include <vector>

#include "fs/cli/open/open_volume.h"
#include "fs/repair/pool_jobs.h"
#include "fs/repair/repair.h"

namespace regenfs::cli {

// Both show progress, commit the tree when the job asks for that, and see to the repair log.
repair::RepairOutcome repair_and_log(OpenVolume& volume, const std::filesystem::path& log_path,
                                     repair::RepairOptions options, Console& console);
repair::MoveOutcome remove_and_log(OpenVolume& volume, const std::filesystem::path& log_path,
                                   const std::vector<int>& members, repair::MoveOptions options,
                                   Console& console);

}  // namespace regenfs::cli
