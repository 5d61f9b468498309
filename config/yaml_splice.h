// Changes to YAML text that leave all else, and every comment, as it was. Each takes nodes that
// were parsed from `text` and returns the new text, which must be parsed before the next change.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "config/yaml_tree.h"

namespace regenfs::config {

// Puts `yaml`, which is one line, in place of `node`.
std::string replace_node(std::string_view text, const YamlNode& node, std::string_view yaml);

// Adds an item to a list, or "key: value" to a map, that is not empty.
std::string append_entry(std::string_view text, const YamlNode& collection, std::string_view yaml);

// Removes children[index] from a list, or that key and its value from a map.
std::string remove_entry(std::string_view text, const YamlNode& collection, std::size_t index);

}  // namespace regenfs::config
