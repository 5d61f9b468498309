#include "config/values.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <optional>

#include "config/config_error.h"
#include "config/member_location.h"
#include "config/text.h"
#include "fs/util/text.h"

namespace regenfs::config {
namespace {

constexpr std::string_view kDigits = "0123456789.";

struct Quantity {
  double number = 0;
  std::string unit;
};

std::optional<Quantity> split_quantity(std::string_view text) {
  text = trim(text);
  const std::string_view digits = text.substr(0, text.find_first_not_of(kDigits));
  const char* const end = digits.data() + digits.size();
  double number = 0;
  const auto [stop, error] = std::from_chars(digits.data(), end, number);
  if (error != std::errc() || stop != end) return std::nullopt;
  return Quantity{number, lower_case(trim(text.substr(digits.size())))};
}

std::optional<double> bytes_in_unit(std::string_view unit) {
  if (unit.ends_with("/s")) unit.remove_suffix(2);
  const std::size_t prefix = std::string_view("kmgt").find(unit.empty() ? ' ' : unit[0]);
  const int power = prefix == std::string_view::npos ? 0 : static_cast<int>(prefix) + 1;
  if (power > 0) unit.remove_prefix(1);
  if (unit.empty() || (power > 0 && (unit == "i" || unit == "ib"))) return std::pow(1024.0, power);
  if (unit == "b") return std::pow(1000.0, power);
  if (unit == "bit") return std::pow(1000.0, power) / 8;
  return std::nullopt;
}

std::optional<double> seconds_in_unit(std::string_view unit) {
  if (unit == "ms") return 0.001;
  if (unit.size() > 2 && unit.ends_with('s')) unit.remove_suffix(1);
  if (unit == "s" || unit == "sec" || unit == "second") return 1;
  if (unit == "m" || unit == "min" || unit == "minute") return 60;
  if (unit == "h" || unit == "hr" || unit == "hour") return 3600;
  if (unit == "d" || unit == "day") return 24 * 3600;
  if (unit == "w" || unit == "week") return 7 * 24 * 3600;
  return std::nullopt;
}

// Each number needs a unit, and each unit must be smaller than the one before.
std::optional<double> sum_of_times(std::string_view text) {
  double seconds = 0;
  double last_unit = HUGE_VAL;
  do {
    const std::size_t next = text.find_first_of(kDigits, text.find_first_not_of(kDigits));
    const auto quantity = split_quantity(text.substr(0, next));
    const auto unit = quantity ? seconds_in_unit(quantity->unit) : std::nullopt;
    if (!unit || *unit >= last_unit) return std::nullopt;
    seconds += quantity->number * *unit;
    last_unit = *unit;
    text.remove_prefix(std::min(next, text.size()));
  } while (!text.empty());
  return seconds;
}

constexpr std::string_view kWordSeparators = " \t\r\n";

// Takes from `rest` all up to the quote that closes `quote`.
std::string take_quoted(std::string_view& rest, char quote, std::string_view command) {
  constexpr std::string_view kEscapable = "\"\\$`";
  std::string result;
  for (; !rest.empty() && rest[0] != quote; rest.remove_prefix(1)) {
    if (quote == '"' && rest[0] == '\\' && rest.find_first_of(kEscapable, 1) == 1) {
      rest.remove_prefix(1);
    }
    result += rest[0];
  }
  if (rest.empty()) {
    throw ConfigError(fmt::format("the command {} lacks a closing {}", in_quotes(command), quote));
  }
  rest.remove_prefix(1);
  return result;
}

std::string take_word(std::string_view& rest, std::string_view command) {
  std::string word;
  if (rest.starts_with("~/")) {
    word = resolve_path("~").string();
    rest.remove_prefix(1);
  }
  while (!rest.empty() && kWordSeparators.find(rest[0]) == std::string_view::npos) {
    const char next = rest[0];
    rest.remove_prefix(1);
    if (next == '"' || next == '\'') {
      word += take_quoted(rest, next, command);
    } else if (next == '\\' && !rest.empty()) {
      word += rest[0];
      rest.remove_prefix(1);
    } else {
      word += next;
    }
  }
  return word;
}

}  // namespace

std::uint64_t parse_rate(std::string_view text) {
  constexpr double kMaxRate = 1e18;
  const auto quantity = split_quantity(text);
  const auto unit = quantity ? bytes_in_unit(quantity->unit) : std::nullopt;
  if (!unit) {
    throw ConfigError(in_quotes(text) +
                      " is not a rate; write bytes per second, such as 50M, 1.5GiB/s or 200mbit");
  }
  const double rate = quantity->number * *unit;
  if (rate < 1 || rate > kMaxRate) {
    throw ConfigError(fmt::format("the rate {} is too {}; for no limit, leave it out",
                                  in_quotes(text), rate < 1 ? "low" : "high"));
  }
  return static_cast<std::uint64_t>(std::llround(rate));
}

std::uint64_t parse_size(std::string_view text) {
  constexpr double kMaxBytes = 1e18;
  const auto quantity = split_quantity(text);
  const bool of_bytes =
      quantity && !quantity->unit.ends_with("/s") && !quantity->unit.ends_with("bit");
  const auto unit = of_bytes ? bytes_in_unit(quantity->unit) : std::nullopt;
  if (!unit)
    throw ConfigError(in_quotes(text) + " is not a size; write it like 4T, 1.5TiB or 500GB");
  const double bytes = quantity->number * *unit;
  if (bytes > kMaxBytes) throw ConfigError("the size " + in_quotes(text) + " is too large");
  return static_cast<std::uint64_t>(std::llround(bytes));
}

double parse_seconds(std::string_view text) {
  constexpr double kYearSeconds = 365.0 * 24 * 3600;
  const auto quantity = split_quantity(text);
  const std::optional<double> seconds =
      quantity && quantity->unit.empty() ? quantity->number : sum_of_times(trim(text));
  if (!seconds) {
    throw ConfigError(in_quotes(text) +
                      " is not a length of time; write it like 30, 2.5s, 500ms, 2min or 1h");
  }
  if (*seconds > kYearSeconds) {
    throw ConfigError(in_quotes(text) + " is more than a year; give a shorter time");
  }
  return *seconds;
}

std::string parse_domain(std::string_view text) {
  constexpr std::size_t kMaxDomainBytes = 255;
  text = trim(text);
  const auto holds_any = [&](std::initializer_list<std::string_view> parts) {
    return std::ranges::any_of(
        parts, [&](std::string_view part) { return text.find(part) != std::string_view::npos; });
  };
  std::string_view fault;
  if (text.empty()) {
    fault = "is empty";
  } else if (text.size() > kMaxDomainBytes) {
    fault = "is longer than 255 bytes";
  } else if (printable(text) != text ||
             holds_any({"\u00a0", "\u200b", "\u202f", "\u3000", "\ufeff"})) {
    fault = "has an invisible character, or is not UTF-8";
  } else if (holds_any({",", "{", "}"})) {
    fault = "has a comma or a brace";
  } else if (holds_any({"\u201c", "\u201d", "\u201e", "\u2018", "\u00ab"})) {
    fault = "has a typographic quote";
  } else {
    return std::string(text);
  }
  throw ConfigError(
      fmt::format("the domain {} {}; give it a plain name, such as nas2", in_quotes(text), fault));
}

std::vector<std::string> split_command(std::string_view text) {
  if (text.find('\0') != std::string_view::npos) {
    throw ConfigError(fmt::format("the command {} holds a NUL byte; remove it", in_quotes(text)));
  }
  std::vector<std::string> words;
  std::string_view rest = text;
  while (!trim(rest).empty()) {
    rest.remove_prefix(rest.find_first_not_of(kWordSeparators));
    words.push_back(take_word(rest, text));
  }
  if (words.empty() || words[0].empty()) throw ConfigError("the command is empty; name a program");
  return words;
}

}  // namespace regenfs::config
