// The system's groups of users.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

namespace regenfs::cli {

// By its name or its number. May ask a directory service.
std::optional<gid_t> find_group(const std::string& name);

}  // namespace regenfs::cli
