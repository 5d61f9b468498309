#include "config/yaml_splice.h"

#include <algorithm>

#include "config/text.h"

namespace regenfs::config {
namespace {

constexpr std::string_view kSpaces = " \t";

// What stands before `at` on its line.
std::string_view line_before(std::string_view text, std::size_t at) {
  const std::string_view before = text.substr(0, at);
  return before.substr(before.rfind('\n') + 1);
}

std::string spaces_up_to(std::string_view text, std::size_t at) {
  std::string spaces(line_before(text, at).size(), ' ');
  return spaces;
}

// Where the scalar or alias that holds `at` ends; `at` if there is none.
std::size_t skip_leaf(std::string_view text, const YamlNode& node, std::size_t at) {
  if (at < node.begin || at >= node.end) return at;
  const bool block_scalar = text[node.begin] == '|' || text[node.begin] == '>';
  if (block_scalar && at < line_end(text, node.begin)) return at;
  if (node.alias || node.kind == YamlNode::Kind::kScalar) return node.end;
  const auto child = std::ranges::upper_bound(node.children, at, {}, &YamlNode::end);
  return child == node.children.end() ? at : skip_leaf(text, *child, at);
}

// The comments from `begin` to `end` within `node`, each followed by a new line and `indent`.
std::string comments_between(std::string_view text, const YamlNode& node, std::size_t begin,
                             std::size_t end, std::string_view indent) {
  std::string comments;
  for (std::size_t at = text.find('#', begin); at < end; at = text.find('#', at)) {
    if (const std::size_t leaf_end = skip_leaf(text, node, at); leaf_end > at) {
      at = leaf_end;
    } else {
      comments.append(text.substr(at, line_end(text, at) - at)).append("\n").append(indent);
      at = line_end(text, at);
    }
  }
  return comments;
}

// Joins what stood on both sides of something removed, leaving no empty line or doubled space.
std::string close_gap(std::string_view left, std::string_view right) {
  right.remove_prefix(std::min(right.find_first_not_of(kSpaces), right.size()));
  const std::string_view before = line_before(left, left.size());
  const char next = right.empty() ? '\n' : right[0];
  if (trim(before).empty()) {
    if (next == '\n') {
      left.remove_suffix(before.size());
      right.remove_prefix(right.empty() ? 0 : 1);
    }
  } else if (std::string_view("\n#,]}").find(next) != std::string_view::npos) {
    left = left.substr(0, left.find_last_not_of(kSpaces) + 1);
    if (next == '#') return std::string(left).append("  ").append(right);
  }
  return std::string(left).append(right);
}

std::size_t children_per_entry(const YamlNode& collection) {
  return collection.kind == YamlNode::Kind::kMap ? 2 : 1;
}

// Where the dash, tag, anchor or text of children[index] begins.
std::size_t entry_begin(std::string_view text, const YamlNode& collection, std::size_t index) {
  if (index == 0) return skip_blanks(text, collection.begin + (collection.flow ? 1 : 0));
  const std::size_t next = skip_blanks(text, collection.children[index - 1].end);
  return collection.flow ? skip_blanks(text, next + 1) : next;
}

}  // namespace

std::string replace_node(std::string_view text, const YamlNode& node, std::string_view yaml) {
  // A list may start in its key's own column, and nothing else may.
  const bool block_list = node.kind == YamlNode::Kind::kList && !node.flow && !node.alias;
  const std::string_view padding = block_list ? "  " : node.begin == node.end ? " " : "";
  const std::size_t begin = node.begin - node.properties_bytes;
  const std::string indent = spaces_up_to(text, begin).append(padding);
  return std::string(text.substr(0, begin))
      .append(padding)
      .append(comments_between(text, node, begin, node.end, indent))
      .append(yaml)
      .append(text.substr(node.end));
}

std::string append_entry(std::string_view text, const YamlNode& collection, std::string_view yaml) {
  const std::size_t last = collection.children.size() - children_per_entry(collection);
  const std::size_t last_begin = entry_begin(text, collection, last);
  const std::size_t last_end = collection.children.back().end;
  const std::size_t end_of_line = line_end(text, last_end);
  const std::string_view before = line_before(text, last_begin);
  const bool on_own_line = trim(before).empty();
  std::string result(text);
  if (collection.flow && (!on_own_line || collection.end <= end_of_line)) {
    return result.insert(last_end, std::string(", ").append(yaml));
  }
  std::string line = "\n" + (on_own_line ? std::string(before) : spaces_up_to(text, last_begin));
  if (!collection.flow && collection.kind == YamlNode::Kind::kList) line += "- ";
  line += yaml;
  if (!collection.flow) return result.insert(end_of_line, line);
  if (trim(text.substr(last_end, end_of_line - last_end)).starts_with(',')) {
    return result.insert(end_of_line, line + ",");
  }
  return result.insert(end_of_line, line).insert(last_end, ",");
}

std::string remove_entry(std::string_view text, const YamlNode& collection, std::size_t index) {
  const std::size_t begin = entry_begin(text, collection, index);
  const std::size_t end = collection.children[index + children_per_entry(collection) - 1].end;
  std::string left(text.substr(0, begin));
  std::string right(text.substr(end));
  if (collection.flow) {
    if (const std::size_t comma = skip_blanks(right, 0); right[comma] == ',') {
      right.erase(comma, 1);
    } else if (index > 0) {
      left.erase(skip_blanks(text, collection.children[index - 1].end), 1);
    }
  }
  return close_gap(left + comments_between(text, collection, begin, end, spaces_up_to(text, begin)),
                   right);
}

}  // namespace regenfs::config
