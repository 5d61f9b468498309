// Figures and foreign text, made fit for people to read.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/util/text.h"

namespace regenfs::cli {

// "512 B", "1.50 MiB", "120 GiB".
std::string format_bytes(std::uint64_t bytes);
// "0.4 s", "12 s", "3 min 20 s", "2 h 5 min".
std::string format_duration(double seconds);
// "1 file", "2 files".
std::string counted(std::uint64_t count, std::string_view noun);
// 0 if there is no whole.
double ratio(std::uint64_t part, std::uint64_t whole);

// A number such as "0.09" or "1e-14", if `text` is one that is finite and not negative.
std::optional<double> parse_number(std::string_view text);

// `text` as one printable word that a shell reads back.
std::string shell_word(std::string_view text);

// Lines of columns. `alignment` has an 'l' or an 'r' for each column.
using TableRow = std::vector<std::string>;
std::string format_table(const std::vector<TableRow>& rows, std::string_view alignment);

}  // namespace regenfs::cli
