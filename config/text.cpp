#include "config/text.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <numeric>
#include <utility>
#include <vector>

#include "fs/util/text.h"

namespace regenfs::config {
namespace {

std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    std::size_t diagonal = row[0]++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      const std::size_t replaced = diagonal + (letter == to[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({replaced, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

}  // namespace

std::string lower_case(std::string_view text) {
  std::string result(text);
  for (char& letter : result) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return result;
}

std::string_view trim(std::string_view text) {
  constexpr std::string_view kBlanks = " \t\r\n";
  const std::size_t first = text.find_first_not_of(kBlanks);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(kBlanks) - first + 1);
}

std::optional<int> parse_count(std::string_view text) {
  int value = 0;
  const char* const end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, value);
  if (error != std::errc() || stop != end || text.starts_with('-')) return std::nullopt;
  return value;
}

std::string in_quotes(std::string_view text) {
  constexpr std::size_t kMaxShownBytes = 200;
  std::string shown;
  while (!text.empty() && shown.size() < kMaxShownBytes) {
    const std::size_t bytes = std::max<std::size_t>(utf8_character_bytes(text), 1);
    shown += printable(text.substr(0, bytes));
    text.remove_prefix(bytes);
  }
  return "'" + shown + (text.empty() ? "'" : "...'");
}

std::string suggest(std::string_view word, std::span<const std::string_view> choices) {
  constexpr std::size_t kMaxComparedBytes = 64;
  word = word.substr(0, kMaxComparedBytes);
  std::string_view nearest;
  std::size_t least = (word.size() + 2) / 3 + (word.size() > 1 ? 1 : 0);
  std::string all;
  for (const std::string_view choice : choices) {
    const bool overlaps = std::min(word.size(), choice.size()) > 2 &&
                          (choice.find(word) != std::string_view::npos || word.starts_with(choice));
    const std::size_t distance = overlaps ? 1 : edit_distance(word, choice);
    if (distance < least) {
      least = distance;
      nearest = choice;
    }
    all += fmt::format("{}{}", all.empty() ? "" : ", ", choice);
  }
  return nearest.empty() ? "use one of " + all : fmt::format("did you mean '{}'?", nearest);
}

}  // namespace regenfs::config
