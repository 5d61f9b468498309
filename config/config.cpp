#include "config/config.h"

#include <algorithm>

#include "config/config_file.h"
#include "config/encoding.h"
#include "config/keys.h"
#include "config/reader.h"

namespace regenfs::config {

std::string Config::domain_of(const std::string& location) const {
  const auto found = domains.find(location);
  return found == domains.end() ? "" : found->second;
}

bool Config::has_bucket() const {
  return std::ranges::any_of(
      members, [](const MemberLocation& member) { return member.bucket.has_value(); });
}

Config load(const std::filesystem::path& path) {
  const std::filesystem::path file = real_path(path);
  return read_config(parse_yaml(decode(read_file(file), file).text, file), file);
}

std::shared_ptr<const codec::Code> make_code(const Config& config, std::optional<int> width) {
  if (!config.code) return nullptr;
  try {
    return codec::Code::create(*config.code,
                               width.value_or(static_cast<int>(config.members.size())));
  } catch (const codec::CodeError& error) {
    if (config.path.empty()) throw ConfigError(error.what());
    throw ConfigError(config.path, config.code_line, error.what());
  }
}

Config write_new(const std::filesystem::path& path, const Config& config) {
  const std::filesystem::path file = real_path_of_new(path);
  const std::string text = yaml_document(config);
  Config written = read_config(parse_yaml(text, file), file);
  create_file(file, text);
  return written;
}

}  // namespace regenfs::config
