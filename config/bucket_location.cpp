#include "config/bucket_location.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <set>

#include "config/config_error.h"
#include "config/text.h"
#include "config/values.h"
#include "fs/util/text.h"

namespace regenfs::config {
namespace {

constexpr std::size_t kAbsent = std::string_view::npos;
constexpr std::size_t kMaxBucketNameBytes = 255;
constexpr std::size_t kMaxPrefixBytes = 800;  // A key has up to 1,024.
constexpr std::uint64_t kLeastBucketBytes = std::uint64_t{16} << 20;
constexpr std::uint64_t kMostBucketBytes = std::uint64_t{1} << 56;
constexpr double kShortestLeaseSeconds = 1;
constexpr double kLongestLeaseSeconds = 3600;
constexpr std::array<std::string_view, 7> kBucketOptions = {
    "endpoint", "region", "profile", "size", "addressing", "lease", "conditional_writes"};

ConfigError holds_credentials() {
  return ConfigError(
      "an s3:// member cannot hold credentials; remove them, and set AWS_ACCESS_KEY_ID and "
      "AWS_SECRET_ACCESS_KEY or name a profile of ~/.aws/credentials with ?profile=NAME");
}

bool is_made_of(std::string_view text, std::string_view punctuation) {
  return !text.empty() && std::ranges::all_of(lower_case(text), [&](char letter) {
    return (letter >= 'a' && letter <= 'z') || (letter >= '0' && letter <= '9') ||
           punctuation.find(letter) != kAbsent;
  });
}

// Removes what comes before the first `separator`, and that too, and returns the former.
std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view first = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(text.size(), first.size() + 1));
  return first;
}

std::string percent_decoded(std::string_view text) {
  std::string plain;
  for (std::size_t i = 0; i < text.size(); ++i) {
    unsigned byte = 0;
    const char* const digits = text.data() + i + 1;
    const bool escaped = text[i] == '%' && i + 2 < text.size() &&
                         std::from_chars(digits, digits + 2, byte, 16).ptr == digits + 2;
    plain += escaped ? static_cast<char>(byte) : text[i];
    if (escaped) i += 2;
  }
  return plain;
}

std::string tidy_prefix(std::string_view steps) {
  if (steps.size() > kMaxPrefixBytes) {
    throw ConfigError(fmt::format("its prefix is longer than {} bytes", kMaxPrefixBytes));
  }
  if (printable(steps) != steps) {
    throw ConfigError("its prefix holds a control character, or is not UTF-8");
  }
  std::string prefix;
  while (!steps.empty()) {
    const std::string_view step = take_until(steps, '/');
    if (step == "..") throw ConfigError("its prefix holds '..'; write the prefix out");
    if (!step.empty() && step != ".") prefix.append(step).append("/");
  }
  return prefix;
}

bool parse_switch(const std::string& value) {
  const std::string word = lower_case(value);
  if (word == "yes" || word == "true" || word == "on" || word == "1") return true;
  if (word == "no" || word == "false" || word == "off" || word == "0") return false;
  throw ConfigError("conditional_writes must be yes or no");
}

void set_option(BucketLocation& location, const std::string& key, const std::string& value) {
  if (key == "endpoint") {
    location.endpoint = BucketEndpoint::parse(value);
  } else if (key == "region") {
    if (!is_region_name(value)) throw ConfigError("the region must be a name like eu-west-1");
    location.region = value;
  } else if (key == "profile") {
    location.profile = value;
  } else if (key == "size") {
    location.size_bytes = parse_size(value);
    if (location.size_bytes < kLeastBucketBytes || location.size_bytes > kMostBucketBytes)
      throw ConfigError("the size must be from 16M to 65536T, such as size=2T");
  } else if (key == "lease") {
    location.lease_seconds = parse_seconds(value);
    if (location.lease_seconds < kShortestLeaseSeconds ||
        location.lease_seconds > kLongestLeaseSeconds)
      throw ConfigError("the lease must be from 1s to 1h");
  } else if (key == "addressing") {
    const std::string word = lower_case(value);
    if (word != "path" && word != "virtual")
      throw ConfigError("addressing must be path or virtual");
    location.addressing = word == "path" ? BucketLocation::Addressing::kPath
                                         : BucketLocation::Addressing::kVirtualHost;
  } else {
    location.conditional_writes = parse_switch(value);
  }
}

void read_options(BucketLocation& location, std::string_view rest) {
  std::set<std::string> given;
  while (!rest.empty()) {
    const std::string_view option = trim(take_until(rest, '&'));
    if (option.empty()) continue;
    std::string_view value = option;
    std::string key = lower_case(trim(take_until(value, '=')));
    std::ranges::replace(key, '-', '_');
    for (const std::string_view word : {"key", "secret", "token", "pass", "credential", "signat"}) {
      if (key.find(word) != kAbsent) throw holds_credentials();
    }
    if (std::ranges::count(kBucketOptions, key) == 0) {
      const bool may_show = option.find('=') != kAbsent && key.size() < 20;
      throw ConfigError(fmt::format("{} is not known; {}",
                                    may_show ? "the option " + in_quotes(key) : "an option",
                                    suggest(may_show ? key : "", kBucketOptions)));
    }
    if (value.find('?') != kAbsent) throw ConfigError("it has a second '?'; join options with &");
    if (trim(value).empty()) throw ConfigError(fmt::format("the option {} has no value", key));
    if (!given.insert(key).second) throw ConfigError(fmt::format("it gives {} twice", key));
    set_option(location, key, percent_decoded(trim(value)));
    location.options.append(location.options.empty() ? "" : "&").append(option);
  }
}

}  // namespace

bool is_region_name(std::string_view text) { return is_made_of(text, "-_"); }

BucketEndpoint BucketEndpoint::parse(std::string_view text) {
  const auto refusal = [] {
    return ConfigError("the endpoint must be like https://host or http://host:port");
  };
  if (text.find('@') != kAbsent) throw holds_credentials();
  BucketEndpoint endpoint;
  if (const std::size_t end = text.find("://"); end != kAbsent) {
    const std::string scheme = lower_case(text.substr(0, end));
    if (scheme != "http" && scheme != "https") throw refusal();
    endpoint.tls = scheme == "https";
    text.remove_prefix(end + 3);
  }
  std::string_view host = take_until(text, '/');
  if (const std::size_t colon = host.rfind(':'); colon != kAbsent && !host.ends_with(']')) {
    endpoint.port = parse_count(host.substr(colon + 1)).value_or(0);
    if (endpoint.port < 1 || endpoint.port > 65535) throw refusal();
    if (endpoint.port == (endpoint.tls ? 443 : 80)) endpoint.port = 0;
    host = host.substr(0, colon);
  }
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (!(bracketed ? is_made_of(host.substr(1, host.size() - 2), ":.") : is_made_of(host, "._-"))) {
    throw refusal();
  }
  endpoint.host = lower_case(host);
  while (text.ends_with('/')) text.remove_suffix(1);
  if (!text.empty() && !is_made_of(text, "/._-")) throw refusal();
  if (!text.empty()) endpoint.path = fmt::format("/{}", text);
  return endpoint;
}

std::string BucketEndpoint::authority() const {
  return port == 0 ? host : fmt::format("{}:{}", host, port);
}

BucketLocation BucketLocation::parse(std::string_view text) {
  text.remove_prefix(kBucketScheme.size());
  std::string_view path = take_until(text, '?');
  // A secret key may hold a slash.
  if (const std::size_t at = path.find('@');
      at != kAbsent && (path.find(':') < at || at < path.find('/'))) {
    throw holds_credentials();
  }
  if (path.find('&') != kAbsent && path.find('=', path.find('&')) != kAbsent) {
    throw ConfigError("an s3:// member has & before its first option; write ? there");
  }
  BucketLocation location{.name = std::string(take_until(path, '/'))};
  if (!is_made_of(location.name, "._-") || location.name.size() > kMaxBucketNameBytes ||
      location.name.starts_with('.')) {
    throw ConfigError(
        "an s3:// member must start with a bucket's name, of letters, digits, '.', '-' and '_'; "
        "write it as s3://bucket/prefix?endpoint=https://host");
  }
  try {
    location.prefix = tidy_prefix(path);
    read_options(location, text);
  } catch (const ConfigError& error) {
    throw ConfigError(fmt::format("the member in the bucket {}: {}", location.name, error.what()));
  }
  return location;
}

std::string BucketLocation::text() const {
  std::string all = fmt::format("{}{}/{}", kBucketScheme, name, prefix);
  all.pop_back();
  return options.empty() ? all : all + "?" + options;
}

}  // namespace regenfs::config
