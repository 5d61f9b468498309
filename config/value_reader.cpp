#include "config/value_reader.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "config/member_location.h"
#include "config/text.h"
#include "config/values.h"
#include "fs/util/text.h"

namespace regenfs::config {
namespace {

// What suggests that an unquoted path is not the one that was meant; empty if nothing does.
std::string_view likely_typo_in_path(std::string_view path) {
  for (const std::string_view quote :
       {"\u201c", "\u201d", "\u201e", "\u2018", "\u2019", "\u00ab"}) {
    if (path.starts_with(quote)) return "starts with a typographic quote";
  }
  for (const std::string_view blank : {"\u00a0", "\u200b", "\u202f", "\u3000", "\ufeff"}) {
    if (path.starts_with(blank) || path.ends_with(blank)) return "has an invisible character";
  }
  if (path.ends_with(',') || path.find(", /") != std::string_view::npos) return "has a comma";
  if (path.ends_with('"') || path.ends_with('\'')) return "ends with a quote";
  return {};
}

}  // namespace

std::string key_name(const YamlNode& key) {
  std::string name = lower_case(trim(key.value));
  std::ranges::replace(name, '-', '_');
  std::ranges::replace(name, ' ', '_');
  return name;
}

std::string describe(const YamlNode& node) {
  if (node.kind == YamlNode::Kind::kScalar) return in_quotes(node.value);
  if (node.kind == YamlNode::Kind::kList) return "a list";
  return node.kind == YamlNode::Kind::kMap ? "'key: value'" : "empty";
}

void ValueReader::fail(const YamlNode& node, const std::string& message) const {
  throw ConfigError(file_, node.line, message);
}

KeysByName ValueReader::entries_of(const YamlNode& map,
                                   std::span<const std::string_view> known) const {
  KeysByName entries;
  for (std::size_t i = 0; i < map.children.size(); i += 2) {
    const YamlNode& key = map.children[i];
    if (key.kind != YamlNode::Kind::kScalar)
      fail(key, "a key must be a word; " + suggest("", known));
    const std::string name = key_name(key);
    if (std::ranges::find(known, name) == known.end()) refuse_key(key, known);
    const auto [first, added] = entries.emplace(name, KeyAndValue{name, key, map.children[i + 1]});
    if (!added) {
      fail(key, fmt::format("the key '{}' is already on line {}; keep one of them", name,
                            first->second.key.line));
    }
  }
  std::erase_if(entries,
                [](const auto& entry) { return entry.second.value.kind == YamlNode::Kind::kNull; });
  return entries;
}

void ValueReader::refuse_key(const YamlNode& key, std::span<const std::string_view> known) const {
  const std::string name = key_name(key);
  std::string advice = suggest(name, known);
  if (name.find_first_of(":=") != std::string::npos) {
    advice = "write 'key: value', with a space after the colon";
  } else if (const std::string_view misplaced = misplaced_key_advice_(name); !misplaced.empty()) {
    advice = misplaced;
  }
  fail(key, fmt::format("unknown key {}; {}", in_quotes(key.value), advice));
}

const std::string& ValueReader::text(const YamlNode& node, std::string_view what,
                                     std::string_view example) const {
  if (node.kind != YamlNode::Kind::kScalar) {
    fail(node,
         fmt::format("{} must be a single value, not {}; write it like {}{}", what, describe(node),
                     example,
                     node.kind == YamlNode::Kind::kMap ? ", in quotes if it holds ': '" : ""));
  }
  if (!node.binary && !is_utf8(node.value)) {
    fail(node, describe(node) + " is not UTF-8; save the config as UTF-8");
  }
  if (node.value.find('\0') != std::string::npos) {
    fail(node, describe(node) + " holds a NUL byte; remove it");
  }
  return node.value;
}

const std::string& ValueReader::path_text(const YamlNode& node, std::string_view what) const {
  const std::string& path = text(node, what, "/path/to/it");
  if (node.folded) {
    fail(node, fmt::format("{} runs on into the next line, as {}; check that line's indentation",
                           what, describe(node)));
  }
  if (const std::string_view typo = likely_typo_in_path(path); node.plain && !typo.empty()) {
    fail(node, fmt::format("the path {} {}; remove it, or put \" \" around the path if it is meant",
                           describe(node), typo));
  }
  return path;
}

std::filesystem::path ValueReader::local_path(const YamlNode& node, std::string_view what) const {
  const std::string& path = path_text(node, what);
  return at(node, [&] { return resolve_path(path, file_.parent_path()); });
}

int ValueReader::whole_number(const YamlNode& node, std::string_view what) const {
  std::string_view digits = trim(text(node, what, "3"));
  if (digits.starts_with('+')) digits.remove_prefix(1);
  if (digits.ends_with(".0")) digits.remove_suffix(2);
  const std::optional<int> number = parse_count(digits);
  if (!number) {
    fail(node, fmt::format("{} must be a small whole number, not {}; write it like 3", what,
                           describe(node)));
  }
  return *number;
}

std::vector<std::string> ValueReader::command(const YamlNode& node, std::string_view what) const {
  constexpr std::string_view kExample = "'program argument' or [program, argument]";
  std::vector<std::string> words;
  if (node.kind == YamlNode::Kind::kList) {
    for (const YamlNode& item : node.children) {
      words.push_back(text(item, fmt::format("a word of {}", what), "\"word\""));
    }
  } else if (const std::string& line = text(node, what, kExample); !trim(line).empty()) {
    words = at(node, [&] { return split_command(line); });
    // The program would not be found, which for on_event would show only when it is needed.
    if (node.plain && words[0].find("\u00a0") != std::string::npos) {
      fail(node, fmt::format("the program {} of {} has a no-break space, as text from a web page "
                             "may; type its spaces again, or write a list if the name is meant",
                             in_quotes(words[0]), what));
    }
  }
  if (words.empty()) return words;
  if (words[0].empty()) fail(node, fmt::format("{} names no program; put one first", what));
  if (words[0].find('/') != std::string::npos) {
    words[0] = at(node, [&] { return resolve_path(words[0], file_.parent_path()); });
  }
  return words;
}

}  // namespace regenfs::config
