// Turns a text file's bytes into UTF-8 with "\n" line ends, and back.
#pragma once

#include <string>
#include <string_view>

namespace regenfs::config {

struct Encoding {
  std::string charset = "UTF-8";  // As iconv names it.
  std::string byte_order_mark;
  std::string newline = "\n";
};

struct DecodedText {
  std::string text;
  Encoding encoding;
};

// Knows UTF-16 and UTF-32 by a byte-order mark or by their zero bytes. All else passes as UTF-8
// unchecked, so that a comment may be in any code page. `file` is for messages.
DecodedText decode(std::string_view bytes, const std::string& file);

std::string encode(std::string_view text, const Encoding& encoding, const std::string& file);

}  // namespace regenfs::config
