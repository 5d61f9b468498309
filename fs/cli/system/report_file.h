// The file that an option such as --svg or --html names.
#pragma once

#include <string>
#include <string_view>

#include "config/config.h"

namespace regenfs::cli {

// Throws UsageError if `path`, which `option` gave, is a file that the config's volume needs.
void refuse_needed_file(const std::string& path, std::string_view option,
                        const config::Config& config);
// Throws std::system_error if it is plain that `path` cannot be written. Changes nothing.
void check_report_file(const std::string& path);
// Throws std::system_error if it fails, and then leaves no part of a file behind.
void write_report_file(const std::string& path, std::string_view contents);

}  // namespace regenfs::cli
