#include "config/member_location.h"

#include <fmt/format.h>
#include <pwd.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstdlib>
#include <vector>

#include "config/config_error.h"
#include "config/text.h"

namespace regenfs::config {
namespace {

constexpr std::string_view kScheme = "ssh://";
constexpr std::string_view kRemoteForm = "ssh://[user@]host[:port]/absolute/path";
constexpr std::size_t kNowhere = std::string_view::npos;

// An empty `user` is the one who runs this program.
std::string home_directory(const std::string& user) {
  const char* const home = user.empty() ? std::getenv("HOME") : nullptr;
  if (home != nullptr && home[0] == '/') return home;
  passwd entry{};
  passwd* found = nullptr;
  std::vector<char> buffer(1 << 16);
  if (user.empty()) {
    getpwuid_r(geteuid(), &entry, buffer.data(), buffer.size(), &found);
  } else {
    getpwnam_r(user.c_str(), &entry, buffer.data(), buffer.size(), &found);
  }
  if (found == nullptr || found->pw_dir[0] != '/') {
    throw ConfigError(fmt::format("no home directory is known for {}; write the full path",
                                  in_quotes("~" + user)));
  }
  return found->pw_dir;
}

std::string working_directory() {
  std::error_code error;
  const std::filesystem::path path = std::filesystem::current_path(error);
  if (error) {
    throw ConfigError(
        fmt::format("cannot find the working directory: {}; use absolute paths", error.message()));
  }
  return path.string();
}

// Follows `steps` from `start`, which is absolute and free of symbolic links, or empty for the
// root.
std::string follow(std::string start, std::string_view steps) {
  if (steps.find('\0') != kNowhere) {
    throw ConfigError(fmt::format("the path {} holds a NUL byte; remove it", in_quotes(steps)));
  }
  while (start.ends_with('/')) start.pop_back();
  bool may_be_link = false;
  while (!steps.empty()) {
    const std::string_view name = steps.substr(0, steps.find('/'));
    steps.remove_prefix(std::min(steps.size(), name.size() + 1));
    if (name == ".." && !may_be_link) {
      if (const std::size_t slash = start.rfind('/'); slash != kNowhere) start.erase(slash);
    } else if (!name.empty() && name != ".") {
      start.append("/").append(name);
      may_be_link = true;
    }
  }
  if (start.size() >= PATH_MAX) {
    throw ConfigError(fmt::format("the path {} is longer than {} bytes; use a shorter one",
                                  in_quotes(start), PATH_MAX - 1));
  }
  return start.empty() ? "/" : start;
}

// Whether ssh takes `name` as a name and never as an option, even where it passes it to a shell.
bool is_safe_name(std::string_view name, std::string_view punctuation) {
  constexpr std::size_t kMaxNameBytes = 255;
  if (name.empty() || name.size() > kMaxNameBytes || name[0] == '-') return false;
  return std::ranges::all_of(lower_case(name), [&](char letter) {
    return (letter >= 'a' && letter <= 'z') || (letter >= '0' && letter <= '9') ||
           punctuation.find(letter) != kNowhere;
  });
}

MemberLocation parse_remote(std::string_view text) {
  const auto refusal = [&](std::string_view cause) {
    return ConfigError(
        fmt::format("the member {} {}; write it as {}", in_quotes(text), cause, kRemoteForm));
  };
  const std::size_t slash = text.find('/', kScheme.size());
  if (slash == kNowhere) throw refusal("has no path");
  const std::string_view path = text.substr(slash);
  if (path == "/~" || path.starts_with("/~/")) throw refusal("has '~' for a remote home directory");

  MemberLocation location{.path = follow("", path)};
  std::string_view host = text.substr(kScheme.size(), slash - kScheme.size());
  if (const std::size_t at = host.rfind('@'); at != kNowhere) {
    location.user = host.substr(0, at);
    host.remove_prefix(at + 1);
    if (location.user.find(':') != kNowhere) {
      throw ConfigError("an ssh:// member cannot hold a password; remove it and use an ssh key");
    }
    if (!is_safe_name(location.user, "._-@+")) {
      throw refusal("has a user that is empty, starts with '-' or holds a special character");
    }
  }
  if (const std::size_t colon = host.rfind(':'); colon != kNowhere && !host.ends_with(']')) {
    const std::string_view port = host.substr(colon + 1);
    host = host.substr(0, colon);
    location.port = parse_count(port).value_or(0);
    if (!port.empty() && (location.port < 1 || location.port > 65535)) {
      throw refusal("has a port that is not a number from 1 to 65535");
    }
  }
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  location.host = bracketed ? host.substr(1, host.size() - 2) : host;
  if (!bracketed && host.find(':') != kNowhere) throw refusal("needs [ ] around an IPv6 address");
  if (!is_safe_name(location.host, host.find(':') != kNowhere ? "._-:%" : "._-")) {
    throw refusal("has a host that is empty, starts with '-' or holds a special character");
  }
  return location;
}

MemberLocation parse_bucket(std::string_view text) {
  const BucketLocation bucket = BucketLocation::parse(text);
  return {.path = follow("", bucket.name + "/" + bucket.prefix),
          .host = bucket.endpoint ? bucket.endpoint->host : "s3",
          .port = bucket.endpoint ? bucket.endpoint->port : 0,
          .bucket = bucket};
}

bool is_inside(const std::string& inner, const std::string& outer) {
  const std::string prefix = outer == "/" ? outer : outer + "/";
  return inner.starts_with(prefix) && (inner + "/").find("/../", prefix.size() - 1) == kNowhere;
}

}  // namespace

std::filesystem::path resolve_path(std::string_view text, const std::filesystem::path& base) {
  if (trim(text).empty()) throw ConfigError("a path is empty; name a file or directory");
  if (text[0] == '/') return follow("", text);
  if (text[0] == '~') {
    const std::string_view first = text.substr(0, text.find('/'));
    const std::string home = home_directory(std::string(first.substr(1)));
    return follow("", home + std::string(text.substr(first.size())));
  }
  if (text[0] == '$') {
    throw ConfigError(fmt::format(
        "variables are not expanded in {}; write the path out, or put ./ before a name with a $",
        in_quotes(text)));
  }
  return follow(base.empty() ? working_directory() : base.string(), text);
}

MemberLocation MemberLocation::parse(std::string_view text, const std::filesystem::path& base) {
  if (lower_case(text.substr(0, kScheme.size())) == kScheme) return parse_remote(text);
  if (is_bucket(lower_case(trim(text)))) return parse_bucket(trim(text));
  // "host:/path" and "gs://bucket" would otherwise quietly become directories on this host.
  if (const std::size_t slash = text.find('/'); slash != kNowhere) {
    const std::string_view first = text.substr(0, slash);
    if (first.ends_with(':') ||
        (first.find('@') < first.rfind(':') && first.find(':') != kNowhere)) {
      throw ConfigError(
          fmt::format("the member {} looks remote; write it as {} or s3://bucket/prefix, or put ./ "
                      "before a local directory",
                      in_quotes(text), kRemoteForm));
    }
  }
  return {.path = resolve_path(text, base).string()};
}

std::string MemberLocation::text() const {
  if (bucket) return bucket->text();
  if (!remote()) return path;
  return fmt::format("{}{}{}{}{}", kScheme, user.empty() ? "" : user + "@",
                     host.find(':') == kNowhere ? host : "[" + host + "]",
                     port == 0 ? "" : ":" + std::to_string(port), path);
}

void check_apart(const MemberLocation& member, std::span<const MemberLocation> others) {
  for (const MemberLocation& other : others) {
    if (lower_case(member.host) != lower_case(other.host) || member.port != other.port ||
        member.bucket.has_value() != other.bucket.has_value())
      continue;
    std::string_view relation;
    if (member.path == other.path) {
      relation = "is listed twice, first as";
    } else if (is_inside(member.path, other.path)) {
      relation = "is inside the member";
    } else if (is_inside(other.path, member.path)) {
      relation = "holds the member";
    } else {
      continue;
    }
    throw ConfigError(fmt::format("the member {} {} {}; give each member a directory of its own",
                                  in_quotes(member.text()), relation, in_quotes(other.text())));
  }
}

}  // namespace regenfs::config
