// The bytes of a config file on disk. All functions throw ConfigError.
#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <string_view>

namespace regenfs::config {

// The absolute path without symbolic links of a file that exists.
std::filesystem::path real_path(const std::filesystem::path& path);

// The same for a file that is to be made.
std::filesystem::path real_path_of_new(const std::filesystem::path& path);

// Refuses anything but a regular file within the size limit.
std::string read_file(const std::filesystem::path& path);

// The file appears whole or not at all, is durable on return, and replaces nothing.
void create_file(const std::filesystem::path& path, std::string_view bytes);

// Replaces the file, atomically and durably, by what `change` makes of its bytes. The new file has
// the old one's owner, mode and attributes. Calls for one file take turns, across processes.
void rewrite_file(const std::filesystem::path& path,
                  const std::function<std::string(std::string_view)>& change);

// Throws if rewrite_file() would lack the permission, or `bytes` would be too many to read back.
void check_rewritable(const std::filesystem::path& path, std::string_view bytes);

}  // namespace regenfs::config
