#include "codec/src/request/request.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>

namespace regenfs::codec {
namespace {

constexpr std::string_view kHexDigits = "0123456789abcdef";

std::string join(std::initializer_list<std::string_view> words) {
  std::string text;
  for (const std::string_view word : words) text.append(text.empty() ? "" : ", ").append(word);
  return text;
}

std::string normalised(std::string_view text) {
  std::string result;
  for (const char c : text) {
    if (c == ' ' || c == '\t' || c == '\n' || c == '\r') continue;
    if (c >= 'A' && c <= 'Z') {
      result += static_cast<char>(c - 'A' + 'a');
    } else {
      result += c == '_' ? '-' : c;
    }
  }
  return result;
}

}  // namespace

Spec Spec::parse(std::string_view text) {
  const std::string plain = normalised(text);
  const std::size_t colon = plain.find(':');
  Spec spec;
  spec.family = plain.substr(0, colon);
  if (spec.family.empty() || spec.family.find_first_of("=,") != std::string::npos) {
    throw CodeError(fmt::format(
        "the code {} names no family; write family:key=value,..., such as layered:k=7,d=8,r=3",
        quoted(text)));
  }
  if (colon == std::string::npos || colon + 1 == plain.size()) return spec;
  for (const std::string_view item : split(std::string_view(plain).substr(colon + 1), ',')) {
    const std::vector<std::string_view> sides = split(item, '=');
    if (sides.size() != 2 || sides[0].empty() || sides[1].empty()) {
      throw CodeError(fmt::format("{} in the code {} is not of the form key=value, such as k=4",
                                  quoted(item), quoted(text)));
    }
    if (!spec.keys.emplace(sides[0], sides[1]).second) {
      throw CodeError(
          fmt::format("the code {} gives {} twice; keep one", quoted(text), quoted(sides[0])));
    }
  }
  return spec;
}

void CodeRequest::allow_keys(std::initializer_list<std::string_view> keys) const {
  for (const auto& [key, value] : spec.keys) {
    if (std::ranges::find(keys, key) == keys.end()) {
      throw CodeError(
          fmt::format("{} has no key {}; its keys are {}", spec.family, quoted(key), join(keys)));
    }
  }
  if (!spec.blocks.empty() && std::ranges::find(keys, "design") == keys.end()) {
    throw CodeError(
        fmt::format("{} takes no blocks; remove them, or use layered or layered-msr", spec.family));
  }
}

int CodeRequest::integer(const std::string& key, std::optional<int> fallback) const {
  if (has(key)) return parse_integer(spec.keys.at(key), key);
  if (fallback) return *fallback;
  throw CodeError(fmt::format("{} needs a value for {}; add {}=NUMBER", spec.family, key, key));
}

std::string CodeRequest::choice(const std::string& key,
                                std::initializer_list<std::string_view> choices) const {
  if (!has(key)) return std::string(*choices.begin());
  std::string value = normalised(spec.keys.at(key));
  if (std::ranges::find(choices, value) != choices.end()) return value;
  throw CodeError(fmt::format("{} cannot be {}; use one of {}", key, quoted(value), join(choices)));
}

const std::string& CodeRequest::fact(const std::string& name) const {
  if (!facts || !facts->contains(name)) throw CodeError(fmt::format("it lacks its {}", name));
  return facts->at(name);
}

Parameters read_parameters(const CodeRequest& request) {
  const int n = request.integer("n");
  if (n < 2 || n > kMaxNodes) {
    throw CodeError(fmt::format("n={} is out of range; a code has 2 to {} members", n, kMaxNodes));
  }
  const int k = request.integer("k");
  if (k < 1 || k >= n) {
    throw CodeError(fmt::format(
        "k={} is out of range; with n={}, the members that recover the data number 1 to {}", k, n,
        n - 1));
  }
  const int d = request.integer("d", n - 1);
  if (d < k || d >= n) {
    throw CodeError(fmt::format(
        "d={} is out of range; with n={} and k={}, the helpers of a repair number {} to {}", d, n,
        k, k, n - 1));
  }
  return {n, k, d};
}

std::string format_spec(std::string_view family, const Parameters& parameters) {
  return fmt::format("{}:n={},k={},d={}", family, parameters.n, parameters.k, parameters.d);
}

void check_size(int n, std::int64_t alpha) {
  if (alpha <= kMaxStoredSymbols / n) return;
  throw LimitError(
      fmt::format("this code needs alpha = {} symbols per member, past the limit of {} for n={} "
                  "(n * alpha <= {})",
                  alpha, kMaxStoredSymbols / n, n, kMaxStoredSymbols));
}

int parse_integer(std::string_view text, std::string_view what) {
  int value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) {
    throw CodeError(fmt::format("{} must be a small whole number, not {}", what, quoted(text)));
  }
  return value;
}

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  while (true) {
    const std::size_t end = text.find(separator);
    parts.push_back(text.substr(0, end));
    if (end == std::string_view::npos) return parts;
    text.remove_prefix(end + 1);
  }
}

std::string quoted(std::string_view text) {
  constexpr std::size_t kLongest = 80;
  std::string result = "'";
  for (const char c : text.substr(0, kLongest)) result += c >= ' ' && c <= '~' ? c : '?';
  return result + (text.size() > kLongest ? "...'" : "'");
}

std::string to_hex(std::span<const Element> bytes) {
  std::string text;
  for (const Element byte : bytes) text += {kHexDigits[byte / 16], kHexDigits[byte % 16]};
  return text;
}

ElementRow from_hex(std::string_view text, std::size_t expected_bytes) {
  if (text.size() != 2 * expected_bytes ||
      text.find_first_not_of(kHexDigits) != std::string_view::npos) {
    throw CodeError(fmt::format("{} is not {} bytes in hexadecimal", quoted(text), expected_bytes));
  }
  ElementRow bytes(expected_bytes);
  for (std::size_t i = 0; i < expected_bytes; ++i) {
    bytes[i] =
        static_cast<Element>(kHexDigits.find(text[2 * i]) * 16 + kHexDigits.find(text[2 * i + 1]));
  }
  return bytes;
}

}  // namespace regenfs::codec
