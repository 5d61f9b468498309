// The values of the config's `compression`, as levels of zstd. Level 0 is `off`.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace regenfs::config {

inline constexpr int kDefaultCompressionLevel = 3;
inline constexpr int kMaxCompressionLevel = 22;

// Takes `off`, `zstd` and `zstd:LEVEL`, and the usual other ways to write those.
std::optional<int> parse_compression(std::string_view text);
std::string compression_name(int level);

}  // namespace regenfs::config
