#include "fs/salvage/report/report.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>

namespace regenfs::salvage {
namespace {

struct KindWords {
  std::string_view name;
  std::string_view meaning;
};

// In the order of LossKind.
constexpr std::array<KindWords, 9> kKindWords = {{
    {"rolled_back", "the latest changes to anything below this directory are gone"},
    {"entries_lost", "names may be missing from this directory"},
    {"removed", "too little was left of this link or device to keep it"},
    {"data_lost", "reading the lost bytes gives an I/O error"},
    {"data_older", "these bytes may be those of an earlier version of the file"},
    {"attributes", "size, mode, owner, times or extended attributes are old, guessed or missing"},
    {"name_older", "the name is from an earlier version; it may have been changed or deleted"},
    {"name_lost", "its name is lost, and this is its new one"},
    {"not_listed", "there was no room to list all that was lost below this directory"},
}};

constexpr std::string_view kSetbackWord = "setback";

// Writes backslashes and control characters as \xHH, so that any text fits in one field of a line.
std::string escape_field(std::string_view text) {
  std::string escaped;
  for (const char letter : text) {
    const auto code = static_cast<unsigned char>(letter);
    if (code < ' ' || code == 0x7f || letter == '\\') {
      escaped += fmt::format("\\x{:02x}", code);
    } else {
      escaped += letter;
    }
  }
  return escaped;
}

std::string unescape_field(std::string_view text) {
  constexpr std::size_t kEscapeBytes = 4;
  std::string plain;
  while (!text.empty()) {
    unsigned char code = 0;
    if (text.starts_with("\\x") && text.size() >= kEscapeBytes &&
        std::from_chars(text.data() + 2, text.data() + kEscapeBytes, code, 16).ec == std::errc{}) {
      plain += static_cast<char>(code);
      text.remove_prefix(kEscapeBytes);
    } else {
      plain += text.front();
      text.remove_prefix(1);
    }
  }
  return plain;
}

std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view taken = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(text.size(), taken.size() + 1));
  return taken;
}

std::string line_of(const Loss& loss) {
  return fmt::format("{}\t{}\t{}\n", name_of(loss.kind), loss.bytes, escape_field(loss.path));
}

}  // namespace

std::string_view name_of(LossKind kind) {
  return kKindWords.at(static_cast<std::size_t>(kind)).name;
}

std::string_view meaning_of(LossKind kind) {
  return kKindWords.at(static_cast<std::size_t>(kind)).meaning;
}

void SalvageReport::merge(const SalvageReport& other) {
  for (const std::string& setback : other.setbacks) {
    if (std::ranges::find(setbacks, setback) == setbacks.end()) setbacks.push_back(setback);
  }
  losses.insert(losses.end(), other.losses.begin(), other.losses.end());
  std::ranges::sort(losses);
  losses.erase(std::unique(losses.begin(), losses.end()), losses.end());
}

std::string encode_report(const SalvageReport& report, std::size_t limit_bytes) {
  std::string text = "# What `regenfs salvage` gave up. Each line has a kind, bytes and a path.\n";
  for (std::size_t index = 0; index < kKindWords.size(); ++index) {
    const auto kind = static_cast<LossKind>(index);
    if (std::ranges::find(report.losses, kind, &Loss::kind) == report.losses.end()) continue;
    text += fmt::format("# {}: {}\n", name_of(kind), meaning_of(kind));
  }
  for (const std::string& setback : report.setbacks) {
    text += fmt::format("{}\t0\t{}\n", kSetbackWord, escape_field(setback));
  }
  for (const Loss& loss : report.losses) {
    const std::string line = line_of(loss);
    if (text.size() + line.size() > limit_bytes) return text + line_of({"/", LossKind::kNotListed});
    text += line;
  }
  return text;
}

SalvageReport decode_report(std::string_view text) {
  SalvageReport report;
  while (!text.empty()) {
    std::string_view line = take_until(text, '\n');
    const std::string_view word = take_until(line, '\t');
    const std::string_view number = take_until(line, '\t');
    if (word == kSetbackWord) report.setbacks.push_back(unescape_field(line));
    const auto known = std::ranges::find(kKindWords, word, &KindWords::name);
    if (known == kKindWords.end() || !line.starts_with('/')) continue;
    Loss loss{unescape_field(line), static_cast<LossKind>(known - kKindWords.begin())};
    std::from_chars(number.data(), number.data() + number.size(), loss.bytes);
    report.losses.push_back(std::move(loss));
  }
  std::ranges::sort(report.losses);
  return report;
}

}  // namespace regenfs::salvage
