// Turns bytes from anywhere, such as a file's name or another host's message, into text that is
// safe to show.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace regenfs {

// The bytes in the UTF-8 character that `text` starts with; 0 if it starts with none.
std::size_t utf8_character_bytes(std::string_view text);
bool is_utf8(std::string_view text);

// The characters that printable() leaves as they are. Bytes that are not UTF-8 never are.
enum class KeptText {
  kAscii,  // From the space to '~'.
  kLine,   // All but control characters, which could steer a terminal.
  kLines,  // The same, and newlines.
  kUtf8,   // All, for a format such as JSON that escapes control characters itself.
};

// What printable() writes in place of a character that it does not keep.
enum class StandIn {
  kHexBytes,  // \xNN for each byte.
  kQuestionMark,
};

std::string printable(std::string_view text, KeptText kept = KeptText::kLine,
                      StandIn stand_in = StandIn::kHexBytes);

}  // namespace regenfs
