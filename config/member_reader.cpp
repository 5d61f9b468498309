#include "config/member_reader.h"

#include <fmt/format.h>

#include <string>

#include "config/text.h"
#include "config/values.h"

namespace regenfs::config {
namespace {

constexpr std::size_t kMaxMembers = 256;
constexpr std::string_view kExample = "{path: /mnt/disk1/pool, domain: shelf1}";

void read_location(const ValueReader& in, const YamlNode& node, Config& config) {
  const std::string& path = in.path_text(node, "a member");
  config.members.push_back(in.at(node, [&] {
    MemberLocation location = MemberLocation::parse(path, in.file().parent_path());
    check_apart(location, config.members);
    return location;
  }));
}

void read_domain(const ValueReader& in, const YamlNode& node, Config& config) {
  const std::string& text = in.text(node, "a domain", "shelf1");
  if (trim(text).empty()) return;
  if (node.folded) {
    in.fail(node, fmt::format("the domain runs on into the next line, as {}; check that line's "
                              "indentation",
                              describe(node)));
  }
  const std::string domain = in.at(node, [&] { return parse_domain(text); });
  // Two spellings of one host would pass for two hosts, which protects less than it seems to.
  for (const auto& [location, other] : config.domains) {
    if (other == domain || lower_case(other) != lower_case(domain)) continue;
    in.fail(node, fmt::format("the domains {} and {} differ only in letter case; spell them alike",
                              in_quotes(other), in_quotes(domain)));
  }
  config.domains[config.members.back().text()] = domain;
}

void read_member(const ValueReader& in, const YamlNode& item, Config& config) {
  if (item.kind != YamlNode::Kind::kMap) {
    read_location(in, item, config);
    return;
  }
  for (std::size_t i = 0; i < item.children.size(); i += 2) {
    const YamlNode& key = item.children[i];
    if (key.value.find('/') == std::string::npos || key_name(key).starts_with("path")) continue;
    in.fail(key, fmt::format("a member must be a single value, in quotes if it holds ': ', or be "
                             "written like {}",
                             kExample));
  }
  const KeysByName entries = in.entries_of(item, kMemberKeys);
  const auto path = entries.find("path");
  if (path == entries.end()) {
    in.fail(item, fmt::format("this member has no path; write it like {}, with one dash for both",
                              kExample));
  }
  read_location(in, path->second.value, config);
  if (const auto domain = entries.find("domain"); domain != entries.end()) {
    read_domain(in, domain->second.value, config);
  }
}

}  // namespace

void read_members(const ValueReader& in, const KeyAndValue& given, Config& config) {
  const YamlNode& list = given.value;
  if (list.kind != YamlNode::Kind::kList || list.children.empty()) {
    in.fail(list, fmt::format("members must be a list of directories, not {}; give each a line "
                              "'  - /path/to/member', with a space after the dash",
                              list.kind == YamlNode::Kind::kList ? "empty" : describe(list)));
  }
  if (list.children.size() > kMaxMembers) {
    in.fail(list, fmt::format("there are {} members; list at most {}", list.children.size(),
                              kMaxMembers));
  }
  for (const YamlNode& item : list.children) read_member(in, item, config);
}

}  // namespace regenfs::config
