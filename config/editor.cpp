// An edit is a series of splices in the user's text. The result is read back, and is written only
// if it means just what was asked.
#include <fmt/format.h>

#include <algorithm>

#include "config/compression.h"
#include "config/config.h"
#include "config/config_file.h"
#include "config/encoding.h"
#include "config/keys.h"
#include "config/reader.h"
#include "config/value_reader.h"
#include "config/writer.h"
#include "config/yaml_splice.h"

namespace regenfs::config {
namespace {

// The index among the map's children of the key `name`.
std::optional<std::size_t> find_key(const YamlNode& map, std::string_view name) {
  for (std::size_t i = 0; i < map.children.size(); i += 2) {
    if (key_name(map.children[i]) == name) return i;
  }
  return std::nullopt;
}

class Editor {
 public:
  Editor(std::string_view bytes, std::filesystem::path path)
      : path_(std::move(path)),
        file_(decode(bytes, path_)),
        root_(parse_yaml(file_.text, path_)),
        wanted_(read_config(root_, path_)) {}

  // Returns the config as it then reads.
  Config apply(const Edit& changes) {
    if (changes.move) move(changes.move->from, changes.move->to, changes.domain);
    for (const MemberLocation& member : changes.add) add(member, changes.domain);
    for (const MemberLocation& member : changes.remove) {
      if (std::ranges::find(changes.add, member) == changes.add.end()) remove(member);
    }
    if (changes.code) set_code(*changes.code);
    if (changes.spare) set_spare(*changes.spare);
    if (changes.compression_level) set_compression(*changes.compression_level);
    for (std::size_t i = 0; i < wanted_.members.size(); ++i) {
      check_apart(wanted_.members[i], std::span(wanted_.members).first(i));
    }
    Config result = read_config(root_, path_);
    if (yaml_document(result) != yaml_document(wanted_)) refuse_layout();
    return result;
  }

  bool changed() const { return changed_; }
  std::string bytes() const { return encode(file_.text, file_.encoding, path_); }

 private:
  [[noreturn]] void refuse_layout() const {
    throw ConfigError(path_, 0,
                      "the config cannot be changed safely as it is laid out; write its members "
                      "and code without anchors or aliases, and try again");
  }

  void set_text(std::string text) {
    file_.text = std::move(text);
    changed_ = true;
    try {
      root_ = parse_yaml(file_.text, path_);
    } catch (const ConfigError&) {
      refuse_layout();
    }
  }

  const YamlNode& setting(std::string_view name) const {
    const std::optional<std::size_t> key = find_key(root_, name);
    if (!key || root_.children[*key + 1].alias) refuse_layout();
    return root_.children[*key + 1];
  }

  // Its children answer to wanted_.members, one for one.
  const YamlNode& member_list() const {
    const YamlNode& list = setting("members");
    if (list.children.size() != wanted_.members.size()) refuse_layout();
    return list;
  }

  std::optional<std::size_t> find_member(const MemberLocation& member) const {
    const auto found = std::ranges::find(wanted_.members, member);
    if (found == wanted_.members.end()) return std::nullopt;
    return found - wanted_.members.begin();
  }

  void add(const MemberLocation& member, const std::string& domain) {
    if (const std::optional<std::size_t> index = find_member(member)) {
      if (domain.empty() || wanted_.domain_of(member.text()) == domain) return;
      const YamlNode& item = member_list().children[*index];
      if (item.kind == YamlNode::Kind::kMap) {
        set_key(item, "domain", yaml_scalar(domain));
      } else {
        set_text(replace_node(
            file_.text, item,
            fmt::format("{{path: {}, domain: {}}}", yaml_scalar(item.value), yaml_scalar(domain))));
      }
    } else {
      set_text(append_entry(file_.text, member_list(), yaml_member(member, domain)));
      wanted_.members.push_back(member);
    }
    if (!domain.empty()) wanted_.domains[member.text()] = domain;
  }

  void remove(const MemberLocation& member) {
    const std::optional<std::size_t> index = find_member(member);
    if (!index) return;
    if (wanted_.members.size() == 1) {
      throw ConfigError(path_, 0, "this would leave no members; keep or add at least one");
    }
    set_text(remove_entry(file_.text, member_list(), *index));
    wanted_.domains.erase(member.text());
    std::erase(wanted_.members, member);
  }

  void move(const MemberLocation& from, const MemberLocation& to, const std::string& domain) {
    const std::optional<std::size_t> index = find_member(from);
    if (!index || from == to) return add(to, domain);
    const YamlNode& item = member_list().children[*index];
    if (item.kind == YamlNode::Kind::kMap) {
      set_key(item, "path", yaml_scalar(to.text()));
    } else {
      set_text(replace_node(file_.text, item, yaml_scalar(to.text())));
    }
    if (const auto kept = wanted_.domains.extract(from.text())) {
      wanted_.domains[to.text()] = kept.mapped();
    }
    wanted_.members[*index] = to;
  }

  void set_spare(int spare) {
    if (wanted_.spare == spare) return;
    set_key(root_, "spare", std::to_string(spare));
    wanted_.spare = spare;
  }

  void set_compression(int level) {
    if (wanted_.compression_level == level) return;
    set_key(root_, "compression", compression_name(level));
    wanted_.compression_level = level;
  }

  void set_code(const codec::Spec& code) {
    const auto old_entries = wanted_.code ? yaml_code_entries(*wanted_.code) : CodeEntries();
    const auto new_entries = yaml_code_entries(code);
    if (old_entries == new_entries) return;
    wanted_.code = code;
    const std::string line = yaml_code_line(code, root_.flow);
    if (!find_key(root_, "code")) {
      set_text(append_entry(file_.text, root_, "code: " + line));
    } else if (setting("code").kind != YamlNode::Kind::kMap) {
      set_text(replace_node(file_.text, setting("code"), line));
    } else {
      for (const auto& entry : old_entries) {
        if (std::ranges::count(new_entries, entry.first, &CodeEntry::first) > 0) continue;
        if (const auto key = find_key(setting("code"), entry.first)) {
          set_text(remove_entry(file_.text, setting("code"), *key));
        }
      }
      for (const auto& entry : new_entries) {
        if (std::ranges::count(old_entries, entry) > 0) continue;
        set_key(setting("code"), entry.first, entry.second);
      }
    }
  }

  void set_key(const YamlNode& map, std::string_view name, std::string_view yaml) {
    if (map.alias) refuse_layout();
    const std::optional<std::size_t> key = find_key(map, name);
    set_text(key ? replace_node(file_.text, map.children[*key + 1], yaml)
                 : append_entry(file_.text, map, fmt::format("{}: {}", name, yaml)));
  }

  using CodeEntry = std::pair<std::string, std::string>;
  using CodeEntries = std::vector<CodeEntry>;

  std::filesystem::path path_;
  DecodedText file_;
  YamlNode root_;  // Always the tree of file_.text.
  Config wanted_;
  bool changed_ = false;
};

}  // namespace

Config edit(const std::filesystem::path& path, const Edit& changes) {
  const std::filesystem::path file = real_path(path);
  // An edit that changes nothing needs no right to write.
  Editor unlocked(read_file(file), file);
  Config result = unlocked.apply(changes);
  if (!unlocked.changed()) return result;
  rewrite_file(file, [&](std::string_view bytes) {
    Editor editor(bytes, file);
    result = editor.apply(changes);
    return editor.bytes();
  });
  return result;
}

Config preview_edit(const std::filesystem::path& path, const Edit& changes) {
  const std::filesystem::path file = real_path(path);
  Editor editor(read_file(file), file);
  Config result = editor.apply(changes);
  if (editor.changed()) check_rewritable(file, editor.bytes());
  return result;
}

}  // namespace regenfs::config
