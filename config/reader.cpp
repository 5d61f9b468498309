#include "config/reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <map>

#include "config/text.h"
#include "config/values.h"
#include "fs/util/text.h"

namespace regenfs::config {
namespace {

using Kind = YamlNode::Kind;

constexpr std::size_t kMaxMembers = 256;
constexpr std::array<std::string_view, 9> kKeys = {
    "members", "code",        "repair_log", "min_write_members", "member_timeout",
    "rsh",     "remote_path", "on_event",   "key_file"};
constexpr std::array<std::string_view, 9> kCodeKeys = {
    "family", "n", "k", "d", "r", "design", "outer", "construction", "blocks"};

std::string describe(const YamlNode& node) {
  if (node.kind == Kind::kScalar) return in_quotes(node.value);
  if (node.kind == Kind::kList) return "a list";
  return node.kind == Kind::kMap ? "'key: value'" : "empty";
}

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

class Reader {
 public:
  explicit Reader(std::filesystem::path path) : path_(std::move(path)) {}

  Config read(const YamlNode& root) const {
    if (root.kind != Kind::kMap) {
      fail(root, fmt::format("{}; a config starts with 'members:', and then has a line "
                             "'  - /path/to/member' for each",
                             root.kind == Kind::kNull ? "the file is empty"
                                                      : "there is no 'key: value' setting here"));
    }
    const Entries entries = entries_of(root, kKeys);
    if (!entries.contains("members")) {
      fail(root, "there are no members; add 'members:' and a line '  - /path/to/member' for each");
    }
    Config config{.path = path_, .members = members(*entries.at("members").value)};
    config.repair_log = std::filesystem::path(path_).replace_extension(".repair.jsonl");
    for (const auto& [name, entry] : entries) read_setting(name, entry, config);
    if (const auto log = entries.find("repair_log"); log != entries.end()) {
      if (config.repair_log == path_ || config.repair_log == config.key_file) {
        fail(*log->second.key,
             "repair_log names the config or the key file; give the log a file of its own");
      }
    }
    return config;
  }

 private:
  struct Entry {
    const YamlNode* key;
    const YamlNode* value;
  };
  using Entries = std::map<std::string, Entry>;

  [[noreturn]] void fail(const YamlNode& node, const std::string& message) const {
    throw ConfigError(path_, node.line, message);
  }

  // Gives the errors of `parse` the file and line of `node`.
  template <typename Parse>
  auto at(const YamlNode& node, const Parse& parse) const {
    try {
      return parse();
    } catch (const ConfigError& error) {
      fail(node, error.what());
    } catch (const codec::CodeError& error) {
      fail(node, error.what());
    }
  }

  // A key without a value counts as not given.
  Entries entries_of(const YamlNode& map, std::span<const std::string_view> known) const {
    Entries entries;
    for (std::size_t i = 0; i < map.children.size(); i += 2) {
      const YamlNode& key = map.children[i];
      if (key.kind != Kind::kScalar) fail(key, "a key must be a word; " + suggest("", known));
      const std::string name = key_name(key);
      if (std::ranges::find(known, name) == known.end()) refuse_key(key, known);
      const auto [first, added] = entries.emplace(name, Entry{&key, &map.children[i + 1]});
      if (!added) {
        fail(key, fmt::format("the key '{}' is already on line {}; keep one of them", name,
                              first->second.key->line));
      }
    }
    std::erase_if(entries,
                  [](const auto& entry) { return entry.second.value->kind == Kind::kNull; });
    return entries;
  }

  [[noreturn]] void refuse_key(const YamlNode& key, std::span<const std::string_view> known) const {
    const std::string name = key_name(key);
    std::string advice = suggest(name, known);
    if (name.find_first_of(":=") != std::string::npos) {
      advice = "write 'key: value', with a space after the colon";
    } else if (std::ranges::find(kCodeKeys, name) != kCodeKeys.end()) {
      advice = "indent it under 'code:'";
    } else if (std::ranges::find(kKeys, name) != kKeys.end()) {
      advice = "it is no part of the code, so remove its indentation";
    }
    fail(key, fmt::format("unknown key {}; {}", in_quotes(key.value), advice));
  }

  const std::string& text(const YamlNode& node, std::string_view what,
                          std::string_view example) const {
    if (node.kind != Kind::kScalar) {
      fail(node, fmt::format("{} must be a single value, not {}; write it like {}{}", what,
                             describe(node), example,
                             node.kind == Kind::kMap ? ", in quotes if it holds ': '" : ""));
    }
    if (!node.binary && !is_utf8(node.value)) {
      fail(node, describe(node) + " is not UTF-8; save the config as UTF-8");
    }
    if (node.value.find('\0') != std::string::npos) {
      fail(node, describe(node) + " holds a NUL byte; remove it");
    }
    return node.value;
  }

  const std::string& path_text(const YamlNode& node, std::string_view what) const {
    const std::string& path = text(node, what, "/path/to/it");
    if (node.folded) {
      fail(node, fmt::format("{} runs on into the next line, as {}; check that line's indentation",
                             what, describe(node)));
    }
    if (const std::string_view typo = likely_typo_in_path(path); node.plain && !typo.empty()) {
      fail(node,
           fmt::format("the path {} {}; remove it, or put \" \" around the path if it is meant",
                       describe(node), typo));
    }
    return path;
  }

  std::filesystem::path local_path(const YamlNode& node, std::string_view what) const {
    const std::string& path = path_text(node, what);
    return at(node, [&] { return resolve_path(path, path_.parent_path()); });
  }

  int whole_number(const YamlNode& node, std::string_view what) const {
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

  std::vector<MemberLocation> members(const YamlNode& list) const {
    if (list.kind != Kind::kList || list.children.empty()) {
      fail(list, fmt::format("members must be a list of directories, not {}; give each a line "
                             "'  - /path/to/member', with a space after the dash",
                             list.kind == Kind::kList ? "empty" : describe(list)));
    }
    if (list.children.size() > kMaxMembers) {
      fail(list,
           fmt::format("there are {} members; list at most {}", list.children.size(), kMaxMembers));
    }
    std::vector<MemberLocation> locations;
    for (const YamlNode& item : list.children) {
      const std::string& path = path_text(item, "a member");
      locations.push_back(at(item, [&] {
        MemberLocation location = MemberLocation::parse(path, path_.parent_path());
        check_apart(location, locations);
        return location;
      }));
    }
    return locations;
  }

  std::vector<std::vector<int>> blocks(const YamlNode& list) const {
    const auto check_list = [&](const YamlNode& node) {
      if (node.kind == Kind::kList && !node.children.empty()) return;
      fail(node, "blocks must be lists of member numbers; write it like [[1, 2, 3], [1, 4, 5]]");
    };
    check_list(list);
    std::vector<std::vector<int>> design;
    for (const YamlNode& block : list.children) {
      check_list(block);
      design.emplace_back();
      for (const YamlNode& point : block.children) {
        design.back().push_back(whole_number(point, "a member of a block"));
      }
    }
    return design;
  }

  codec::Spec code(const YamlNode& node) const {
    constexpr std::string_view kExample = "layered:k=7,d=8,r=3";
    if (node.kind != Kind::kMap) {
      const std::string& spec = text(node, "code", kExample);
      return at(node, [&] { return codec::Spec::parse(spec); });
    }
    for (std::size_t i = 0; i < node.children.size(); i += 2) {
      if (key_name(node.children[i]).find(',') == std::string::npos) continue;
      fail(node,
           fmt::format("a code on one line has no space after its colon, as in {}", kExample));
    }
    Entries entries = entries_of(node, kCodeKeys);
    const auto family = entries.extract("family");
    if (!family) fail(node, "the code has no family; add one, such as 'family: layered'");
    const std::string& name = word(*family.mapped().value, "family");
    codec::Spec spec = at(*family.mapped().value, [&] { return codec::Spec::parse(name); });
    for (const auto& [key, entry] : entries) {
      const YamlNode& value = *entry.value;
      if (key == "blocks") {
        spec.blocks = blocks(value);
      } else if (is_number(key, value)) {
        spec.keys[key] = std::to_string(whole_number(value, key));
      } else {
        const std::string pair = fmt::format("{}:{}={}", spec.family, key, word(value, key));
        spec.keys.merge(at(value, [&] { return codec::Spec::parse(pair); }).keys);
      }
    }
    return spec;
  }

  // r may also be two block sizes, as in 3+4.
  static bool is_number(const std::string& key, const YamlNode& value) {
    if (key == "r") return value.value.find('+', 1) == std::string::npos;
    return key != "design" && key != "outer";
  }

  const std::string& word(const YamlNode& node, std::string_view what) const {
    const std::string& value = text(node, what, fmt::format("'{}: word'", what));
    if (value.find_first_of(":,=") != std::string::npos) {
      fail(node, fmt::format("{} must be one word, not {}; give each key a line of its own", what,
                             describe(node)));
    }
    return value;
  }

  std::vector<std::string> command(const YamlNode& node, std::string_view what) const {
    constexpr std::string_view kExample = "'program argument' or [program, argument]";
    std::vector<std::string> words;
    if (node.kind == Kind::kList) {
      for (const YamlNode& item : node.children) {
        words.push_back(text(item, fmt::format("a word of {}", what), "\"word\""));
      }
    } else if (const std::string& line = text(node, what, kExample); !trim(line).empty()) {
      words = at(node, [&] { return split_command(line); });
    }
    if (words.empty()) return words;
    if (words[0].empty()) fail(node, fmt::format("{} names no program; put one first", what));
    if (words[0].find('/') != std::string::npos) {
      words[0] = at(node, [&] { return resolve_path(words[0], path_.parent_path()); });
    }
    return words;
  }

  int write_quorum(const YamlNode& node, std::size_t members) const {
    const int number = whole_number(node, "min_write_members");
    if (number < 1 || static_cast<std::size_t>(number) > members) {
      fail(node, fmt::format("min_write_members is {}, with {} members; change it or remove it",
                             number, members));
    }
    return number;
  }

  double timeout_seconds(const YamlNode& node) const {
    const std::string& time = text(node, "member_timeout", "30s");
    const double seconds = at(node, [&] { return parse_seconds(time); });
    if (seconds < 0.001) fail(node, "member_timeout must be at least 1ms; write it like 30s");
    return seconds;
  }

  void read_setting(const std::string& name, const Entry& entry, Config& config) const {
    const YamlNode& value = *entry.value;
    if (name == "code") {
      config.code = code(value);
      config.code_line = entry.key->line;
    } else if (name == "repair_log") {
      config.repair_log = local_path(value, name);
    } else if (name == "min_write_members") {
      config.min_write_members = write_quorum(value, config.members.size());
    } else if (name == "member_timeout") {
      config.member_timeout_seconds = timeout_seconds(value);
    } else if (name == "rsh") {
      config.rsh = command(value, name);
    } else if (name == "remote_path") {
      config.remote_path = path_text(value, name);
    } else if (name == "on_event") {
      config.on_event = command(value, name);
    } else if (name == "key_file") {
      config.key_file = local_path(value, name);
    }
  }

  std::filesystem::path path_;
};

}  // namespace

Config read_config(const YamlNode& root, const std::filesystem::path& path) {
  return Reader(path).read(root);
}

std::string key_name(const YamlNode& key) {
  std::string name = lower_case(trim(key.value));
  std::ranges::replace(name, '-', '_');
  std::ranges::replace(name, ' ', '_');
  return name;
}

}  // namespace regenfs::config
