// From a YAML tree to a validated Config.
#pragma once

#include <filesystem>
#include <string>

#include "config/config.h"
#include "config/yaml_tree.h"

namespace regenfs::config {

// `path` is the file's real path. Throws ConfigError.
Config read_config(const YamlNode& root, const std::filesystem::path& path);

// The name that a key stands for, whatever its letter case and with '_' for '-' or a space.
std::string key_name(const YamlNode& key);

}  // namespace regenfs::config
