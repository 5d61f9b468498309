#include "config/yaml_tree.h"

#include <fmt/format.h>
#include <yaml-cpp/binary.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include <algorithm>
#include <map>
#include <sstream>

#include "config/config_error.h"
#include "config/text.h"
#include "config/yaml_screen.h"

namespace regenfs::config {
namespace {

using Kind = YamlNode::Kind;

constexpr std::size_t kMaxDepth = 16;
constexpr std::size_t kMaxNodes = 100'000;
constexpr std::size_t kMaxValueBytes = 2 << 20;
constexpr int kMaxDocuments = 8;  // All but one must be empty.

class YamlTreeBuilder : public YAML::EventHandler {
 public:
  YamlTreeBuilder(std::string_view text, const std::string& file) : text_(text), file_(file) {
    for (std::size_t at = 0; at <= text.size(); at = line_end(text, at) + 1) {
      line_starts_.push_back(at);
    }
  }

  YamlNode take_root() { return std::move(root_); }

  void OnDocumentStart(const YAML::Mark& mark) override {
    // yaml-cpp finds empty documents for ever at text that no node can start with.
    if (++documents_ > kMaxDocuments) refuse_stray_text(mark.pos);
  }

  void OnDocumentEnd() override { anchors_.clear(); }

  // The mark of an absent value is that of whatever follows it, so it is of no use.
  void OnNull(const YAML::Mark& /*mark*/, YAML::anchor_t anchor) override {
    std::size_t at = skip_blanks(text_, cursor_);
    at = is_one_of(at, ":-,") ? at + 1 : cursor_;
    YamlNode node{.begin = at, .end = at};
    while (is_one_of(at, " \t")) ++at;
    for (const std::string_view word : {"~", "null", "Null", "NULL"}) {
      if (text_.substr(at).starts_with(word)) node = {.begin = at, .end = at + word.size()};
    }
    add(std::move(node), anchor);
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchors_.find(anchor);
    if (found == anchors_.end()) fail(mark.pos, "this alias refers to itself; write the value out");
    count_copy(found->second, open_.size(), mark.pos);
    YamlNode node = found->second;
    node.begin = mark.pos;
    node.end = word_end(node.begin);
    node.properties_bytes = 0;
    node.alias = true;
    add(std::move(node), YAML::NullAnchor);
  }

  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& value) override {
    YamlNode node{.kind = Kind::kScalar, .value = value, .begin = skip_properties(mark.pos)};
    node.properties_bytes = node.begin - mark.pos;
    if (is_one_of(node.begin, "\"'")) {
      node.end = quoted_end(node.begin);
    } else if (is_one_of(node.begin, "|>")) {
      node.end = unquoted_end(line_end(text_, node.begin), value);
    } else {
      node.plain = true;
      node.value = trim(value);
      node.end = unquoted_end(node.begin, value);
      node.folded = line_at(node.begin) != line_at(node.end);
    }
    if (tag == "tag:yaml.org,2002:binary") {
      const std::vector<unsigned char> bytes = YAML::DecodeBase64(value);
      node.value.assign(bytes.begin(), bytes.end());
      node.binary = true;
      node.plain = node.folded = false;
    } else if (tag.size() > 1 && tag[0] == '!') {
      fail(node.begin, fmt::format("the tag {} has no meaning here; remove it", in_quotes(tag)));
    }
    add(std::move(node), anchor);
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    open(Kind::kList, "[", mark, anchor);
  }

  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    open(Kind::kMap, "{", mark, anchor);
  }

  void OnSequenceEnd() override { close(); }
  void OnMapEnd() override { close(); }

  // The line, if it is `line` or the one above, on which a no-break space follows a colon.
  int no_break_space_near(int line) const {
    for (std::size_t at = text_.find(":\u00a0"); at != std::string_view::npos;
         at = text_.find(":\u00a0", at + 1)) {
      if (line_at(at) == line || line_at(at) == line - 1) return line_at(at);
    }
    return 0;
  }

  // yaml-cpp notices a missing bracket only at the end of the file.
  int unclosed_bracket_line() const {
    for (auto open = open_.rbegin(); open != open_.rend(); ++open) {
      if (open->node.flow) return line_at(open->node.begin);
    }
    return 0;
  }

 private:
  struct OpenCollection {
    YamlNode node;
    YAML::anchor_t anchor;
  };

  int line_at(std::size_t at) const {
    return static_cast<int>(std::ranges::upper_bound(line_starts_, at) - line_starts_.begin());
  }

  [[noreturn]] void fail(std::size_t at, const std::string& message) const {
    throw ConfigError(file_, line_at(at), message);
  }

  [[noreturn]] void refuse_stray_text(std::size_t at) const {
    fail(at,
         "this is not part of the settings above; indent all keys alike, and remove any '---' "
         "or stray punctuation");
  }

  bool is_one_of(std::size_t at, std::string_view letters) const {
    return at < text_.size() && letters.find(text_[at]) != std::string_view::npos;
  }

  std::size_t word_end(std::size_t at) const {
    return std::min(text_.find_first_of(" \t\n,[]{}", at), text_.size());
  }

  std::size_t skip_properties(std::size_t at) const {
    while (is_one_of(at, "&!")) at = skip_blanks(text_, word_end(at));
    return std::min(at, text_.size());
  }

  // yaml-cpp lets a quote that is never closed swallow the rest of the file.
  std::size_t quoted_end(std::size_t begin) const {
    const char quote = text_[begin];
    for (std::size_t at = begin + 1; at < text_.size(); ++at) {
      if (text_.substr(at).starts_with(quote == '"' ? "\\" : "''")) {
        ++at;
      } else if (text_[at] == quote) {
        return at + 1;
      }
    }
    fail(begin, fmt::format("the quote is never closed; add a {} after the value", quote));
  }

  // Without quotes, the text and the value differ in white space only.
  std::size_t unquoted_end(std::size_t at, std::string_view value) const {
    for (const char letter : value) {
      if (letter == ' ' || letter == '\t' || letter == '\n') continue;
      while (is_one_of(at, " \t\n")) ++at;
      if (at < text_.size()) ++at;
    }
    return at;
  }

  void count(const YamlNode& node, std::size_t depth, std::size_t at) {
    if (depth > kMaxDepth) fail(at, std::string(kTooDeep));
    value_bytes_ += node.value.size();
    if (++nodes_ > kMaxNodes || value_bytes_ > kMaxValueBytes) {
      fail(at, fmt::format("the config, with its aliases written out, holds more than {} values or "
                           "{} MiB; remove what is not needed",
                           kMaxNodes, kMaxValueBytes >> 20));
    }
  }

  void count_copy(const YamlNode& node, std::size_t depth, std::size_t at) {
    count(node, depth, at);
    for (const YamlNode& child : node.children) count_copy(child, depth + 1, at);
  }

  void open(Kind kind, std::string_view bracket, const YAML::Mark& mark, YAML::anchor_t anchor) {
    YamlNode node{.kind = kind, .begin = skip_properties(mark.pos)};
    if (open_.size() > kMaxDepth) fail(node.begin, std::string(kTooDeep));
    node.flow = is_one_of(node.begin, bracket);
    cursor_ = node.begin + (node.flow ? 1 : 0);
    open_.push_back({std::move(node), anchor});
  }

  void close() {
    OpenCollection last = std::move(open_.back());
    open_.pop_back();
    last.node.end = cursor_;
    if (last.node.flow) {
      std::size_t at = skip_blanks(text_, cursor_);
      if (is_one_of(at, ",")) at = skip_blanks(text_, at + 1);
      last.node.end = std::min(at + 1, text_.size());
    }
    add(std::move(last.node), last.anchor);
  }

  void add(YamlNode node, YAML::anchor_t anchor) {
    if (!node.alias) count(node, open_.size(), node.begin);
    node.line = line_at(node.begin);
    cursor_ = node.end;
    if (anchor != YAML::NullAnchor) anchors_[anchor] = node;
    if (!open_.empty()) {
      open_.back().node.children.push_back(std::move(node));
    } else if (node.kind != Kind::kNull) {
      if (root_.kind != Kind::kNull) refuse_stray_text(node.begin);
      root_ = std::move(node);
    }
  }

  std::string_view text_;
  std::string file_;
  std::vector<std::size_t> line_starts_;
  std::size_t cursor_ = 0;  // Just after the last thing that was placed.
  std::vector<OpenCollection> open_;
  std::map<YAML::anchor_t, YamlNode> anchors_;
  YamlNode root_;
  int documents_ = 0;
  std::size_t nodes_ = 0;
  std::size_t value_bytes_ = 0;
};

std::string_view advice_for(std::string_view problem) {
  if (problem == YAML::ErrorMsg::MAP_VALUE) {
    return "check the indentation and the ':' after each key, and put quotes around a value that "
           "holds ': '";
  }
  if (problem.starts_with(YAML::ErrorMsg::INVALID_ESCAPE) ||
      problem == YAML::ErrorMsg::INVALID_HEX) {
    return "put 'single quotes' around a value that holds a backslash";
  }
  return "check the indentation, quotes and brackets here and on the line above";
}

}  // namespace

std::size_t line_end(std::string_view text, std::size_t at) {
  return std::min(text.find('\n', at), text.size());
}

std::size_t skip_blanks(std::string_view text, std::size_t at) {
  for (;; at = line_end(text, at)) {
    at = std::min(text.find_first_not_of(" \t\n", at), text.size());
    if (at == text.size() || text[at] != '#') return at;
  }
}

YamlNode parse_yaml(std::string_view text, const std::string& file) {
  std::istringstream stream(screen_yaml(text, file));
  YamlTreeBuilder builder(text, file);
  try {
    YAML::Parser parser(stream);
    while (parser.HandleNextDocument(builder)) {
    }
  } catch (const YAML::Exception& error) {
    if (const int line = builder.no_break_space_near(error.mark.line + 1); line > 0) {
      throw ConfigError(file, line,
                        "a no-break space follows the colon, as in text from a web page; type "
                        "the space again");
    }
    if (const int line = builder.unclosed_bracket_line(); line > 0) {
      throw ConfigError(file, line,
                        "the bracket here is not closed, or what it holds is not valid YAML; put "
                        "commas between the items and a bracket after them");
    }
    const std::string cause = in_quotes(error.msg);
    throw ConfigError(file, error.mark.line + 1,
                      fmt::format("this is not valid YAML ({}); {}",
                                  cause.substr(1, cause.size() - 2), advice_for(error.msg)));
  }
  return builder.take_root();
}

}  // namespace regenfs::config
