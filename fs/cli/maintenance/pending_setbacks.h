// The file beside the config in which a salvage notes a rollback until it has reported it.
#pragma once

#include <string>

#include "config/config.h"
#include "fs/cli/ui/console.h"
#include "fs/salvage/report/report.h"

namespace regenfs::cli {

// Empty if there is no such file, or if it belongs to another volume.
salvage::SalvageReport load_pending_setbacks(const config::Config& config,
                                             const std::string& volume_id);
// An empty report deletes the file. A file that cannot be written gives only a warning.
void keep_pending_setbacks(const config::Config& config, const std::string& volume_id,
                           const salvage::SalvageReport& setbacks, Console& console);

}  // namespace regenfs::cli
