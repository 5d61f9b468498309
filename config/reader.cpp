#include "config/reader.h"

#include <fmt/format.h>

#include <algorithm>

#include "config/code_reader.h"
#include "config/keys.h"
#include "config/member_reader.h"
#include "config/value_reader.h"

namespace regenfs::config {
namespace {

std::string_view misplaced_key_advice(std::string_view name) {
  if (std::ranges::count(kCodeKeys, name) > 0) return "indent it under 'code:'";
  if (std::ranges::count(kMemberKeys, name) > 0 || name == "domains") {
    return "write each member like '- {path: /mnt/disk1/pool, domain: shelf1}'";
  }
  if (name == "size" || name == "cache_size" || name == "cache_dir" || name == "cache_path") {
    return "a cache is written like 'cache: {path: /var/cache/regenfs, size: 20G}'";
  }
  if (name == "hourly" || name == "daily" || name == "weekly" || name == "monthly" ||
      name == "yearly") {
    return "indent it under 'snapshots:'";
  }
  if (name == "width") return "the width is the code's n, so give that under 'code:'";
  if (std::ranges::count(config_keys(), name, &ConfigKey::name) > 0) {
    return "it is no part of the code or of a member, so remove its indentation";
  }
  return {};
}

}  // namespace

Config read_config(const YamlNode& root, const std::filesystem::path& path) {
  const ValueReader in(path, misplaced_key_advice);
  if (root.kind != YamlNode::Kind::kMap) {
    in.fail(root, fmt::format("{}; a config starts with 'members:', and then has a line "
                              "'  - /path/to/member' for each",
                              root.kind == YamlNode::Kind::kNull
                                  ? "the file is empty"
                                  : "there is no 'key: value' setting here"));
  }
  const KeysByName entries = in.entries_of(root, config_key_names());
  if (!entries.contains("members")) {
    in.fail(root, "there are no members; add 'members:' and a line '  - /path/to/member' for each");
  }
  Config config{.path = path};
  config.repair_log = std::filesystem::path(path).replace_extension(".repair.jsonl");
  for (const ConfigKey& key : config_keys()) {
    const auto given = entries.find(key.name);
    if (given != entries.end()) key.read(in, given->second, config);
  }
  const auto log = entries.find("repair_log");
  if (log != entries.end() && (config.repair_log == path || config.repair_log == config.key_file)) {
    in.fail(log->second.key,
            "repair_log names the config or the key file; give the log a file of its own");
  }
  return config;
}

}  // namespace regenfs::config
