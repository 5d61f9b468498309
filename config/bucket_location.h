// The text s3://bucket/prefix?option=value&..., which docs/buckets.md describes.
//
// People paste keys into such texts. So these are refused, and no message repeats a part of the
// text that could be one.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace regenfs::config {

inline constexpr std::string_view kBucketScheme = "s3://";

bool is_region_name(std::string_view text);

struct BucketEndpoint {
  bool tls = true;
  std::string host;  // In lower case. An IPv6 address has its brackets.
  int port = 0;      // 0 for the scheme's own.
  std::string path;  // Empty, or starts with a slash and ends without one.

  // Reads [http[s]://]host[:port][/path]. Throws ConfigError.
  static BucketEndpoint parse(std::string_view text);
  std::string authority() const;  // host[:port]

  bool operator==(const BucketEndpoint&) const = default;
};

struct BucketLocation {
  enum class Addressing { kAutomatic, kPath, kVirtualHost };

  std::string name;
  std::string prefix;   // Empty, or ends with a slash.
  std::string options;  // As typed, without the '?'. The fields below are what they say.

  std::optional<BucketEndpoint> endpoint;
  std::string region;
  std::string profile;
  Addressing addressing = Addressing::kAutomatic;
  std::uint64_t size_bytes = std::uint64_t{1} << 40;
  double lease_seconds = 60;
  bool conditional_writes = true;

  // Throws ConfigError.
  static BucketLocation parse(std::string_view text);
  std::string text() const;

  bool operator==(const BucketLocation&) const = default;
};

}  // namespace regenfs::config
