// What a scrub found, in each of its formats.
#pragma once

#include <string>

#include "config/config.h"
#include "fs/cli/maintenance/scrub.h"

namespace regenfs::cli {

std::string scrub_as_text(const ScrubFindings& findings, const config::Config& config,
                          bool dry_run);
std::string scrub_as_json(const ScrubFindings& findings, bool dry_run);

}  // namespace regenfs::cli
