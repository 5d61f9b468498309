#include "config/yaml_screen.h"

#include <fmt/format.h>

#include <algorithm>

#include "config/config_error.h"
#include "config/text.h"
#include "config/yaml_tree.h"

namespace regenfs::config {
namespace {

// yaml-cpp reads to the end of a run of brackets before it reports the first. This count takes
// in brackets that are quoted, so it is far above the limit on the tree's depth.
constexpr int kMaxOpenBrackets = 1000;

bool is_control(char letter) { return static_cast<unsigned char>(letter) < ' ' && letter != '\t'; }

}  // namespace

std::string screen_yaml(std::string_view text, const std::string& file) {
  const bool is_json = text.substr(skip_blanks(text, 0)).starts_with('{');
  std::string screened(text);
  int number = 0;
  int open_brackets = 0;
  for (std::size_t start = 0; start < text.size(); start = line_end(text, start) + 1) {
    ++number;
    const std::string_view line = text.substr(start, line_end(text, start) - start);
    if (const auto control = std::ranges::find_if(line, is_control); control != line.end()) {
      throw ConfigError(file, number,
                        fmt::format("the control character {} does not belong in a config; remove "
                                    "it, or check that this is the right file",
                                    in_quotes({control, 1})));
    }
    const std::string_view indent = line.substr(0, line.find_first_not_of(" \t"));
    const std::string_view content = line.substr(indent.size());
    screened.replace(start, indent.size(), indent.size(), ' ');
    if (content.empty() || content[0] == '#') continue;
    if (!is_json && indent.find('\t') != std::string_view::npos) {
      throw ConfigError(file, number, "this line is indented with a tab; use spaces");
    }
    if (content.starts_with("\u00a0") || content.starts_with("-\u00a0") ||
        content.find(":\u00a0") < content.find(' ')) {
      throw ConfigError(file, number,
                        "this line has a no-break space, as text from a web page may; type its "
                        "spaces again");
    }
    if (content.starts_with("```")) {
      throw ConfigError(file, number, "this line is a Markdown code fence; remove it");
    }
    for (const char letter : content) {
      if ((letter == ']' || letter == '}') && open_brackets > 0) --open_brackets;
      if ((letter == '[' || letter == '{') && ++open_brackets > kMaxOpenBrackets) {
        throw ConfigError(file, number, std::string(kTooDeep));
      }
    }
  }
  return screened;
}

}  // namespace regenfs::config
