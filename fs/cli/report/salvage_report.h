// What a salvage or a check found, in each of their formats.
#pragma once

#include <string>
#include <vector>

#include "config/config.h"
#include "fs/salvage/salvage.h"

namespace regenfs::cli {

std::string salvage_as_text(const salvage::SalvageOutcome& outcome, const config::Config& config,
                            bool dry_run);
std::string salvage_as_json(const salvage::SalvageOutcome& outcome, bool dry_run);

std::string check_as_text(const std::vector<std::string>& problems, const config::Config& config);
std::string check_as_json(const std::vector<std::string>& problems);

}  // namespace regenfs::cli
