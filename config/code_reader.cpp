#include "config/code_reader.h"

#include <fmt/format.h>

#include <string>
#include <vector>

namespace regenfs::config {
namespace {

std::vector<std::vector<int>> blocks(const ValueReader& in, const YamlNode& list) {
  const auto check_list = [&](const YamlNode& node) {
    if (node.kind == YamlNode::Kind::kList && !node.children.empty()) return;
    in.fail(node, "blocks must be lists of member numbers; write it like [[1, 2, 3], [1, 4, 5]]");
  };
  check_list(list);
  std::vector<std::vector<int>> design;
  for (const YamlNode& block : list.children) {
    check_list(block);
    design.emplace_back();
    for (const YamlNode& point : block.children) {
      design.back().push_back(in.whole_number(point, "a member of a block"));
    }
  }
  return design;
}

// r may also be two block sizes, as in 3+4.
bool is_number(const std::string& key, const YamlNode& value) {
  if (key == "r") return value.value.find('+', 1) == std::string::npos;
  return key != "design" && key != "outer";
}

const std::string& word(const ValueReader& in, const YamlNode& node, std::string_view what) {
  const std::string& value = in.text(node, what, fmt::format("'{}: word'", what));
  if (value.find_first_of(":,=") != std::string::npos) {
    in.fail(node, fmt::format("{} must be one word, not {}; give each key a line of its own", what,
                              describe(node)));
  }
  return value;
}

}  // namespace

codec::Spec read_spec(const ValueReader& in, const YamlNode& node) {
  constexpr std::string_view kExample = "layered:k=7,d=8,r=3";
  if (node.kind != YamlNode::Kind::kMap) {
    const std::string& spec = in.text(node, "code", kExample);
    return in.at(node, [&] { return codec::Spec::parse(spec); });
  }
  for (std::size_t i = 0; i < node.children.size(); i += 2) {
    if (key_name(node.children[i]).find(',') == std::string::npos) continue;
    in.fail(node,
            fmt::format("a code on one line has no space after its colon, as in {}", kExample));
  }
  KeysByName entries = in.entries_of(node, kCodeKeys);
  const auto family = entries.extract("family");
  if (!family) in.fail(node, "the code has no family; add one, such as 'family: layered'");
  const std::string& name = word(in, family.mapped().value, "family");
  codec::Spec spec = in.at(family.mapped().value, [&] { return codec::Spec::parse(name); });
  for (const auto& [key, entry] : entries) {
    const YamlNode& value = entry.value;
    if (key == "blocks") {
      spec.blocks = blocks(in, value);
    } else if (is_number(key, value)) {
      spec.keys[key] = std::to_string(in.whole_number(value, key));
    } else {
      const std::string pair = fmt::format("{}:{}={}", spec.family, key, word(in, value, key));
      spec.keys.merge(in.at(value, [&] { return codec::Spec::parse(pair); }).keys);
    }
  }
  return spec;
}

}  // namespace regenfs::config
