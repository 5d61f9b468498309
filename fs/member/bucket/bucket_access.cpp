#include "fs/member/bucket/bucket_access.h"

#include <fmt/format.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <map>
#include <system_error>

#include "config/config_error.h"
#include "config/member_location.h"
#include "config/text.h"
#include "fs/member/member_error.h"

namespace regenfs::member::bucket {
namespace {

using ProfileValues = std::map<std::string, std::string>;

MemberError unusable(const std::string& why) { return {MemberError::Kind::kUnreachable, why}; }

std::string variable(const char* name) {
  const char* const value = std::getenv(name);
  return std::string(config::trim(value == nullptr ? "" : value));
}

std::string first_given(std::initializer_list<std::string> choices) {
  const auto* const found = std::ranges::find_if_not(choices, &std::string::empty);
  return found == choices.end() ? "" : *found;
}

// Without a comment after it, or quotes around it.
std::string_view bare_value(std::string_view value) {
  for (const std::string_view comment : {" #", "\t#", " ;", "\t;"})
    value = value.substr(0, value.find(comment));
  value = config::trim(value);
  const bool quoted =
      value.size() >= 2 && value.front() == value.back() && (value[0] == '"' || value[0] == '\'');
  return quoted ? value.substr(1, value.size() - 2) : value;
}

// Adds the keys of [profile] or [profile NAME] that `values` lacks. The file need not exist.
void read_profile(const std::string& path, const std::string& profile, ProfileValues& values) {
  std::ifstream file(path);
  if (!file && errno != ENOENT && errno != ENOTDIR) {
    throw unusable(fmt::format("cannot read {}: {}", path, std::generic_category().message(errno)));
  }
  bool inside = false;
  for (std::string text; std::getline(file, text);) {
    if (text.starts_with("\xef\xbb\xbf")) text.erase(0, 3);
    const std::string_view line = config::trim(text);
    if (line.starts_with('[')) {
      std::string_view name = config::trim(line.substr(1, line.find(']') - 1));
      if (name.starts_with("profile ")) name = bare_value(name.substr(name.find(' ')));
      inside = name == profile;
    } else if (const std::size_t sign = line.find_first_of("=:"); inside && sign != line.npos) {
      values.emplace(config::lower_case(config::trim(line.substr(0, sign))),
                     bare_value(line.substr(sign + 1)));
    }
  }
}

std::string shared_file(const char* variable_name, const std::string& usual) {
  return config::resolve_path(first_given({variable(variable_name), usual}));
}

BucketCredentials find_credentials(const config::BucketLocation& location,
                                   const std::string& profile, const std::string& file,
                                   ProfileValues& values) {
  BucketCredentials found{variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY"),
                          variable("AWS_SESSION_TOKEN"), "the environment"};
  if (location.profile.empty() && found.key_id.empty() != found.secret.empty()) {
    throw unusable(
        fmt::format("the credentials in the environment lack {}",
                    found.secret.empty() ? "AWS_SECRET_ACCESS_KEY" : "AWS_ACCESS_KEY_ID"));
  }
  if (!location.profile.empty() || found.key_id.empty()) {
    found = {values["aws_access_key_id"], values["aws_secret_access_key"],
             values["aws_session_token"],
             fmt::format("the profile {} of {}", config::in_quotes(profile), file)};
  }
  if (found.key_id.empty() || found.secret.empty()) {
    throw unusable(fmt::format(
        "there are no credentials; {}put aws_access_key_id and aws_secret_access_key in {}",
        location.profile.empty() ? "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or " : "",
        found.source));
  }
  const auto is_plain = [](char letter) { return letter > ' ' && letter < '\x7f'; };
  if (!std::ranges::all_of(found.key_id + found.session_token, is_plain)) {
    throw unusable(
        fmt::format("the credentials in {} hold a blank or a special character", found.source));
  }
  return found;
}

bool is_address(const std::string& host) {
  return host.starts_with('[') || host.find_first_not_of("0123456789.") == std::string::npos;
}

void set_address(BucketAccess& access, const config::BucketLocation& location,
                 const std::optional<config::BucketEndpoint>& given) {
  using Addressing = config::BucketLocation::Addressing;
  const config::BucketEndpoint endpoint = given.value_or(
      config::BucketEndpoint{.host = fmt::format("s3.{}.amazonaws.com{}", access.region,
                                                 access.region.starts_with("cn-") ? ".cn" : "")});
  // A certificate for *.host does not cover a name with a dot.
  const bool fits_a_host = location.name.find_first_of("._") == std::string::npos &&
                           config::lower_case(location.name) == location.name;
  access.virtual_host = location.addressing == Addressing::kAutomatic
                            ? !given && fits_a_host
                            : location.addressing == Addressing::kVirtualHost;
  if (access.virtual_host && is_address(endpoint.host)) {
    throw unusable("addressing=virtual needs an endpoint with a host name, not an IP address");
  }
  const char* const scheme = endpoint.tls ? "https" : "http";
  access.server = fmt::format("{}://{}{}", scheme, access.virtual_host ? location.name + "." : "",
                              endpoint.authority());
  access.url = access.server + endpoint.path + (access.virtual_host ? "" : "/" + location.name);
  access.loopback = ("." + endpoint.host).ends_with(".localhost") || endpoint.host == "[::1]" ||
                    (is_address(endpoint.host) && endpoint.host.starts_with("127."));
}

}  // namespace

std::string BucketCredentials::redact(std::string text) const {
  constexpr std::string_view kStandIn = "[hidden]";
  for (const std::string* hidden : {&session_token, &secret, &key_id}) {
    for (std::size_t at = 0; !hidden->empty() && (at = text.find(*hidden, at)) != text.npos;
         at += kStandIn.size()) {
      text.replace(at, hidden->size(), kStandIn);
    }
  }
  return text;
}

BucketAccess BucketAccess::find(const config::BucketLocation& location) try {
  const std::string profile = first_given({location.profile, variable("AWS_PROFILE"), "default"});
  ProfileValues values;
  std::string file;
  try {
    file = shared_file("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials");
    read_profile(file, profile, values);
    read_profile(shared_file("AWS_CONFIG_FILE", "~/.aws/config"), profile, values);
  } catch (const std::runtime_error&) {
    // A service may have no home that it can read, and be given all that it needs otherwise.
    if (!location.profile.empty() || variable("AWS_ACCESS_KEY_ID").empty()) throw;
  }
  BucketAccess access{
      .bucket = location.name,
      .region = first_given({location.region, variable("AWS_REGION"),
                             variable("AWS_DEFAULT_REGION"), values["region"], "us-east-1"}),
      .ca_bundle = first_given({variable("AWS_CA_BUNDLE"), values["ca_bundle"]}),
      .credentials = find_credentials(location, profile, file, values)};
  if (!config::is_region_name(access.region)) {
    throw unusable(fmt::format("{} is no region; give one like eu-west-1 with &region=",
                               config::in_quotes(access.region)));
  }
  if (!access.ca_bundle.empty()) access.ca_bundle = config::resolve_path(access.ca_bundle);
  std::optional<config::BucketEndpoint> endpoint = location.endpoint;
  const std::string elsewhere = first_given(
      {variable("AWS_ENDPOINT_URL_S3"), variable("AWS_ENDPOINT_URL"), values["endpoint_url"]});
  if (!endpoint && !elsewhere.empty()) endpoint = config::BucketEndpoint::parse(elsewhere);
  set_address(access, location, endpoint);
  return access;
} catch (const config::ConfigError& error) {
  throw unusable(fmt::format("the AWS settings cannot be used: {}", error.what()));
}

void anchor_aws_paths() {
  for (const char* name : {"AWS_CA_BUNDLE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE"}) {
    const std::string path = variable(name);
    if (path.empty() || path.starts_with('~')) continue;
    std::error_code error;
    const std::filesystem::path whole = std::filesystem::absolute(path, error);
    if (!error) setenv(name, whole.c_str(), 1);
  }
}

}  // namespace regenfs::member::bucket
