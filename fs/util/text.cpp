#include "fs/util/text.h"

#include <fmt/format.h>

#include <algorithm>

namespace regenfs {
namespace {

bool is_control(std::string_view character) {
  const auto first = static_cast<unsigned char>(character[0]);
  return first < ' ' || first == 0x7f ||
         (first == 0xc2 && static_cast<unsigned char>(character[1]) < 0xa0);
}

bool is_kept(std::string_view character, KeptText kept) {
  return kept == KeptText::kUtf8 || !is_control(character) ||
         (kept == KeptText::kLines && character == "\n");
}

}  // namespace

std::size_t utf8_character_bytes(std::string_view text) {
  if (text.empty()) return 0;
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return 1;
  const std::size_t bytes = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
  if (lead < 0xc2 || lead > 0xf4 || text.size() < bytes) return 0;
  char32_t point = lead & (0x7fU >> bytes);
  for (const char next : text.substr(1, bytes - 1)) {
    if ((next & 0xc0) != 0x80) return 0;
    point = (point << 6) | (next & 0x3f);
  }
  const bool overlong = (bytes == 3 && point < 0x800) || (bytes == 4 && point < 0x10000);
  const bool surrogate = point >= 0xd800 && point <= 0xdfff;
  return overlong || surrogate || point > 0x10ffff ? 0 : bytes;
}

bool is_utf8(std::string_view text) {
  while (const std::size_t bytes = utf8_character_bytes(text)) text.remove_prefix(bytes);
  return text.empty();
}

std::string printable(std::string_view text, KeptText kept, StandIn stand_in) {
  std::string shown;
  while (!text.empty()) {
    const std::size_t bytes =
        utf8_character_bytes(kept == KeptText::kAscii ? text.substr(0, 1) : text);
    const std::string_view character = text.substr(0, std::max<std::size_t>(bytes, 1));
    text.remove_prefix(character.size());
    if (bytes > 0 && is_kept(character, kept)) {
      shown += character;
    } else if (stand_in == StandIn::kQuestionMark) {
      shown += '?';
    } else {
      for (const unsigned char byte : character) shown += fmt::format("\\x{:02x}", byte);
    }
  }
  return shown;
}

}  // namespace regenfs
