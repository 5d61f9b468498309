#pragma once

#include <string>
#include <string_view>

namespace regenfs::config {

inline constexpr std::string_view kTooDeep =
    "values are nested too deeply; no setting needs more than four levels";

// Refuses, with its line, text that yaml-cpp would misread, explain badly or be slow over.
// Returns text of the same length for it to parse, with spaces in place of harmless tabs.
std::string screen_yaml(std::string_view text, const std::string& file);

}  // namespace regenfs::config
