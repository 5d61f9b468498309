#include "config/compression.h"

#include <fmt/format.h>

#include <charconv>

#include "config/text.h"

namespace regenfs::config {

std::optional<int> parse_compression(std::string_view text) {
  constexpr std::string_view kName = "zstd";
  const std::string word = lower_case(trim(text));
  for (const char* off : {"off", "no", "none", "false", "disabled"}) {
    if (word == off) return 0;
  }
  for (const char* on : {"zstd", "on", "yes", "true", "enabled"}) {
    if (word == on) return kDefaultCompressionLevel;
  }
  if (!word.starts_with(kName)) return std::nullopt;
  std::string_view number = trim(std::string_view(word).substr(kName.size()));
  if (number.starts_with(':') || number.starts_with('-')) number = trim(number.substr(1));
  int level = 0;
  const char* const end = number.data() + number.size();
  if (std::from_chars(number.data(), end, level).ptr != end || level < 1 ||
      level > kMaxCompressionLevel) {
    return std::nullopt;
  }
  return level;
}

std::string compression_name(int level) {
  if (level == 0) return "off";
  return level == kDefaultCompressionLevel ? "zstd" : fmt::format("zstd:{}", level);
}

}  // namespace regenfs::config
