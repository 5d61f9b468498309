// Values that are written alike in the config and on the command line. All throw ConfigError.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace regenfs::config {

// Bytes per second, at least 1, from text such as "50M", "1.5GiB/s", "20MB" or "200mbit".
// K, M, G, T and KiB, MiB, ... are powers of 1024; KB, MB, ... and kbit, mbit, ... of 1000.
std::uint64_t parse_rate(std::string_view text);

// Bytes, from text such as "4T" or "500GB", with the same units of bytes.
std::uint64_t parse_size(std::string_view text);

// Seconds, from a number alone, one with the unit ms, s, min, h, d or w, or a sum such as "1h30m".
double parse_seconds(std::string_view text);

// The name of a failure domain, without blanks at its ends.
std::string parse_domain(std::string_view text);

// Splits a command into at least one word by a shell's rules for blanks, quotes, backslashes and
// a leading "~/". Every other character, such as $, ; and |, is plain text.
std::vector<std::string> split_command(std::string_view text);

}  // namespace regenfs::config
