// Small operations on what people type. Letter case and blanks are those of ASCII.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace regenfs::config {

std::string lower_case(std::string_view text);
std::string_view trim(std::string_view text);

// Decimal digits and nothing else, if they fit.
std::optional<int> parse_count(std::string_view text);

// `text` in quotes for a message: cut short if long, with unprintable bytes as \xNN.
std::string in_quotes(std::string_view text);

// "did you mean ...?" if one of `choices` is near to `word`, and otherwise a list of them all.
std::string suggest(std::string_view word, std::span<const std::string_view> choices);

}  // namespace regenfs::config
