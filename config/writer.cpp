#include "config/writer.h"

#include <fmt/format.h>
#include <yaml-cpp/binary.h>

#include "config/text.h"
#include "fs/util/text.h"

namespace regenfs::config {
namespace {

bool needs_quotes(std::string_view value) {
  const std::string lower = lower_case(value);
  return lower.empty() || lower == "null" || lower == "-" || lower.ends_with(':') ||
         lower.starts_with(':') || lower.starts_with('@') ||
         lower.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789/._-+=:@") !=
             std::string::npos;
}

void append_item(std::string& list, std::string_view item, std::string_view separator = ", ") {
  list.append(list.empty() ? "" : separator).append(item);
}

std::string yaml_blocks(const std::vector<std::vector<int>>& blocks) {
  std::string list;
  for (const std::vector<int>& block : blocks) {
    std::string points;
    for (const int point : block) append_item(points, std::to_string(point));
    append_item(list, fmt::format("[{}]", points));
  }
  return fmt::format("[{}]", list);
}

std::vector<std::pair<std::string, std::string>> keys_in_order(const codec::Spec& code) {
  std::vector<std::pair<std::string, std::string>> keys;
  auto rest = code.keys;
  for (const char* const name : {"n", "k", "d", "r"}) {
    if (const auto key = rest.extract(name)) keys.emplace_back(name, key.mapped());
  }
  keys.insert(keys.end(), rest.begin(), rest.end());
  return keys;
}

}  // namespace

std::string yaml_scalar(std::string_view value) {
  if (!needs_quotes(value)) return std::string(value);
  if (!is_utf8(value)) {
    const auto* const bytes = reinterpret_cast<const unsigned char*>(value.data());
    return fmt::format("!!binary \"{}\"", YAML::EncodeBase64(bytes, value.size()));
  }
  std::string quoted = "\"";
  for (const char letter : value) {
    if (static_cast<unsigned char>(letter) < ' ' || letter == 0x7f) {
      quoted += fmt::format("\\x{:02x}", static_cast<int>(letter));
    } else {
      if (letter == '"' || letter == '\\') quoted += '\\';
      quoted += letter;
    }
  }
  return quoted + '"';
}

std::string yaml_member(const MemberLocation& member, std::string_view domain) {
  if (domain.empty()) return yaml_scalar(member.text());
  return fmt::format("{{path: {}, domain: {}}}", yaml_scalar(member.text()), yaml_scalar(domain));
}

std::string yaml_words(const std::vector<std::string>& words) {
  std::string list;
  for (const std::string& word : words) append_item(list, yaml_scalar(word));
  return fmt::format("[{}]", list);
}

std::vector<std::pair<std::string, std::string>> yaml_code_entries(const codec::Spec& code) {
  auto entries = keys_in_order(code);
  entries.emplace(entries.begin(), "family", code.family);
  for (auto& entry : entries) entry.second = yaml_scalar(entry.second);
  if (!code.blocks.empty()) entries.emplace_back("blocks", yaml_blocks(code.blocks));
  return entries;
}

std::string yaml_code_line(const codec::Spec& code, bool within_brackets) {
  std::string list;
  if (!code.blocks.empty()) {
    for (const auto& [key, value] : yaml_code_entries(code)) {
      append_item(list, fmt::format("{}: {}", key, value));
    }
    return fmt::format("{{{}}}", list);
  }
  for (const auto& [key, value] : keys_in_order(code)) {
    append_item(list, fmt::format("{}={}", key, value), ",");
  }
  const std::string spec = list.empty() ? code.family : fmt::format("{}:{}", code.family, list);
  return within_brackets ? yaml_scalar(spec) : spec;
}

}  // namespace regenfs::config
