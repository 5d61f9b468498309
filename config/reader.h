// From a YAML tree to a validated Config.
#pragma once

#include <filesystem>

#include "config/config.h"
#include "config/yaml_tree.h"

namespace regenfs::config {

// `path` is the file's real path. Throws ConfigError.
Config read_config(const YamlNode& root, const std::filesystem::path& path);

}  // namespace regenfs::config
