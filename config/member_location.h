#pragma once

#include <filesystem>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "config/bucket_location.h"

namespace regenfs::config {

// Where a member is: a directory on this host, one on a host that ssh reaches, or a bucket.
//
// Nothing here touches the directory, which may be missing or hang. Paths are therefore tidied as
// text only, and a ".." that follows a name is kept, because that name may be a symbolic link.
struct MemberLocation {
  std::string path;  // Absolute, without ".", doubled slashes or a trailing slash. Any bytes.
  std::string host;  // Empty for a local member. An IPv6 address has no brackets here.
  std::string user;  // Empty leaves it to ssh.
  int port = 0;      // 0 leaves it to ssh.
  // If this is set, `path` is /bucket/prefix, and `host` and `port` are those of the endpoint.
  std::optional<BucketLocation> bucket;

  // Reads a directory, ssh://[user@]host[:port]/absolute/path or s3://bucket/prefix. A relative
  // directory starts at `base`, which is absolute and free of symbolic links; if that is empty, at
  // the working directory. Throws ConfigError.
  static MemberLocation parse(std::string_view text, const std::filesystem::path& base = {});

  bool remote() const { return !host.empty(); }

  // The canonical form, which parse() reads back as an equal location.
  std::string text() const;

  bool operator==(const MemberLocation&) const = default;
};

// MemberLocation::remote() for a location that is at hand as its canonical text.
inline bool is_remote(std::string_view location) { return !location.starts_with('/'); }
inline bool is_bucket(std::string_view location) { return location.starts_with(kBucketScheme); }

// Throws ConfigError, naming both, if `member` is one of `others`, is inside one or holds one.
void check_apart(const MemberLocation& member, std::span<const MemberLocation> others);

// Makes a local path absolute and tidy as MemberLocation::parse does, with "~/" as the home
// directory. Throws ConfigError.
std::filesystem::path resolve_path(std::string_view text, const std::filesystem::path& base = {});

}  // namespace regenfs::config
