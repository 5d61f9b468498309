// A YAML document as a tree of bounded size, whose nodes know where they stand in the text.
//
// yaml-cpp parses, but its own tree hides repeated keys, lets aliases form cycles and does not
// say where a node ends.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace regenfs::config {

struct YamlNode {
  enum class Kind { kNull, kScalar, kList, kMap };

  Kind kind = Kind::kNull;
  std::string value;               // Of a scalar.
  std::vector<YamlNode> children;  // A map's are each key followed by its value.

  int line = 0;
  std::size_t begin = 0;  // Offsets in the text, without any tag or anchor.
  std::size_t end = 0;
  std::size_t properties_bytes = 0;  // From a scalar's tag or anchor to `begin`.

  bool plain = false;   // A scalar without quotes.
  bool folded = false;  // A plain scalar that runs over several lines.
  bool binary = false;  // A scalar written as !!binary; `value` is decoded.
  bool flow = false;    // A list in [ ] or a map in { }.
  bool alias = false;   // Written as *name; the children stand where the anchor is.
};

// `text` is as decode() gives it, and `file` is for messages. Throws ConfigError.
YamlNode parse_yaml(std::string_view text, const std::string& file);

// The first offset from `at` that is in neither white space nor a comment.
std::size_t skip_blanks(std::string_view text, std::size_t at);

// The offset of the first line break from `at`, or the size of `text`.
std::size_t line_end(std::string_view text, std::size_t at);

}  // namespace regenfs::config
