// The system's groups of users.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

#include "config/config.h"
#include "fs/cli/ui/console.h"

namespace regenfs::cli {

// By its name or its number. May ask a directory service.
std::optional<gid_t> find_group(const std::string& name);

// Warns if the config's `status_group` names no group.
void check_status_group(const config::Config& config, Console& console);

}  // namespace regenfs::cli
