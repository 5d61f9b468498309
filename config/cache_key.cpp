#include "config/cache_key.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "config/text.h"
#include "config/values.h"
#include "config/writer.h"

namespace regenfs::config {
namespace {

constexpr std::array<std::string_view, 2> kCacheKeys = {"path", "size"};
constexpr std::array<std::string_view, 5> kWordsForNoCache = {"none", "no", "off", "false",
                                                              "disabled"};
constexpr std::uint64_t kLeastCacheBytes = 1'000'000;
constexpr const char* kCacheExample =
    "write it like 'cache: {path: /var/cache/regenfs, size: 20G}'";

}  // namespace

void read_cache(const ValueReader& in, const KeyAndValue& given, Config& config) {
  if (given.value.kind != YamlNode::Kind::kMap) {
    if (std::ranges::count(kWordsForNoCache, lower_case(trim(given.value.value))) > 0) return;
    in.fail(given.value, fmt::format("the cache needs a path and a size; {}", kCacheExample));
  }
  const KeysByName entries = in.entries_of(given.value, kCacheKeys);
  for (const std::string_view key : kCacheKeys) {
    if (entries.contains(key)) continue;
    in.fail(given.key, fmt::format("the cache has no {}; {}", key, kCacheExample));
  }
  const YamlNode& size = entries.at("size").value;
  const std::string& amount = in.text(size, "the cache's size", "20G");
  config.cache_bytes = in.at(size, [&] { return parse_size(amount); });
  if (config.cache_bytes < kLeastCacheBytes) {
    in.fail(size, fmt::format("the cache's size is {} bytes, and must be at least 1M; write it "
                              "like 20G",
                              config.cache_bytes));
  }
  const YamlNode& path = entries.at("path").value;
  config.cache_path = in.local_path(path, "the cache's path");
  for (const MemberLocation& member : config.members) {
    if (!(config.cache_path.string() + "/").starts_with(member.text() + "/")) continue;
    in.fail(path, fmt::format("the cache is in the member {}; give it a directory of its own",
                              in_quotes(member.text())));
  }
}

std::string write_cache(const Config& config) {
  if (config.cache_path.empty()) return {};
  return fmt::format(" {{path: {}, size: {}}}", yaml_scalar(config.cache_path.string()),
                     config.cache_bytes);
}

}  // namespace regenfs::config
