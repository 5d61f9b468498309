// The table of the config's keys. Reading, the suggestions for typos and writing all follow from
// it, and the tests compare docs/config.md and the man page with it.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "config/config.h"
#include "config/value_reader.h"

namespace regenfs::config {

// The functions are references, so a row that lacks one does not compile.
struct ConfigKey {
  std::string_view name;
  // Checks the value and puts it into `config`, which holds the keys of the rows above.
  void (&read)(const ValueReader& in, const KeyAndValue& given, Config& config);
  // The YAML that follows the key's colon, or nothing if a new file should leave the key out.
  std::string (&write)(const Config& config);
};

// In the order in which they are read and written.
std::span<const ConfigKey> config_keys();
std::vector<std::string_view> config_key_names();

// A whole config file that the reader takes back unchanged.
std::string yaml_document(const Config& config);

}  // namespace regenfs::config
