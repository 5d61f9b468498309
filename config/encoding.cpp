#include "config/encoding.h"

#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cstdint>

#include "config/config_error.h"

namespace regenfs::config {
namespace {

using namespace std::string_view_literals;

struct Charset {
  const char* name;
  std::string_view mark;
  std::string_view ascii_shape;  // An ASCII character, with 'a' for the byte that is not zero.
};

// UTF-32LE starts as UTF-16LE does, so it comes first.
constexpr std::array<Charset, 5> kCharsets = {{
    {"UTF-32LE", "\xff\xfe\0\0"sv, "a\0\0\0"sv},
    {"UTF-32BE", "\0\0\xfe\xff"sv, "\0\0\0a"sv},
    {"UTF-16LE", "\xff\xfe"sv, "a\0"sv},
    {"UTF-16BE", "\xfe\xff"sv, "\0a"sv},
    {"UTF-8", "\xef\xbb\xbf"sv, "a"sv},
}};

Encoding detect_charset(std::string_view bytes) {
  for (const Charset& charset : kCharsets) {
    Encoding encoding{.charset = charset.name};
    while (bytes.substr(encoding.byte_order_mark.size()).starts_with(charset.mark)) {
      encoding.byte_order_mark += charset.mark;
    }
    if (!encoding.byte_order_mark.empty()) return encoding;
  }
  std::string shape(bytes.substr(0, 4));
  for (char& byte : shape) byte = byte == '\0' ? '\0' : 'a';
  for (const Charset& charset : kCharsets) {
    if (shape.starts_with(charset.ascii_shape)) return {.charset = charset.name};
  }
  return {};
}

std::string convert(std::string input, const std::string& from, const std::string& to,
                    const std::string& file) {
  if (from == to) return input;
  std::string output(input.size() * 4, '\0');
  iconv_t converter = iconv_open(to.c_str(), from.c_str());
  if (reinterpret_cast<std::intptr_t>(converter) == -1) {
    throw ConfigError(
        file, 0,
        fmt::format("this system cannot convert {} to {}; save the file as UTF-8", from, to));
  }
  char* in = input.data();
  char* out = output.data();
  std::size_t in_left_bytes = input.size();
  std::size_t out_left_bytes = output.size();
  iconv(converter, &in, &in_left_bytes, &out, &out_left_bytes);
  iconv_close(converter);
  output.resize(output.size() - out_left_bytes);
  if (in_left_bytes > 0) {
    throw ConfigError(file, static_cast<int>(std::ranges::count(output, '\n')) + 1,
                      fmt::format("this is not {} text; save the config as UTF-8", from));
  }
  return output;
}

std::string replace_all(std::string_view text, std::string_view from, std::string_view to) {
  std::string result;
  for (std::size_t at = 0; (at = text.find(from)) != std::string_view::npos;) {
    result.append(text.substr(0, at)).append(to);
    text.remove_prefix(at + from.size());
  }
  return result.append(text);
}

}  // namespace

DecodedText decode(std::string_view bytes, const std::string& file) {
  Encoding encoding = detect_charset(bytes);
  bytes.remove_prefix(encoding.byte_order_mark.size());
  const std::string text = convert(std::string(bytes), encoding.charset, "UTF-8", file);
  if (const std::size_t end = text.find_first_of("\r\n"); end != std::string::npos) {
    encoding.newline = text.substr(end, text.compare(end, 2, "\r\n") == 0 ? 2 : 1);
  }
  return {replace_all(replace_all(text, "\r\n", "\n"), "\r", "\n"), encoding};
}

std::string encode(std::string_view text, const Encoding& encoding, const std::string& file) {
  return encoding.byte_order_mark +
         convert(replace_all(text, "\n", encoding.newline), "UTF-8", encoding.charset, file);
}

}  // namespace regenfs::config
