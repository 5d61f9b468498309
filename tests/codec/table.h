// The codes whose figures are known from the papers, for every suite that wants "each code".
#pragma once

#include <array>
#include <cctype>
#include <ostream>
#include <string>
#include <string_view>

namespace regenfs::test {

struct TableRow {
  std::string_view spec;
  int alpha = 0;
  int beta = 0;
  int data_symbols = 0;
  // Our alpha, beta and M are this many times the paper's: a Clay inner code has more symbols than
  // the smallest MSR code, and in return its helpers read only what they send.
  int multiple = 1;

  // The SPEC as a test's name.
  std::string name() const {
    std::string text;
    for (const char c : spec) {
      if (c != '=') text += std::isalnum(static_cast<unsigned char>(c)) != 0 ? c : '_';
    }
    return text;
  }
};

inline std::ostream& operator<<(std::ostream& out, const TableRow& row) { return out << row.spec; }

inline constexpr auto kTable = std::to_array<TableRow>({
    {"pm-mbr:n=6,k=3,d=4", 4, 1, 9},
    {"pm-msr:n=6,k=3,d=4", 2, 1, 6},
    {"pm-msr:n=8,k=3,d=7", 5, 1, 15},
    {"pm-msr:n=12,k=6,d=10", 5, 1, 30},
    {"miser:n=6,k=3,d=5", 3, 1, 9},
    {"layered:n=9,k=7,d=8,r=3", 4, 1, 23},
    {"layered:n=7,k=5,d=6,r=3", 3, 1, 13},
    {"layered:n=13,k=11,d=12,r=4", 4, 1, 38},
    {"layered:n=6,k=4,d=5,r=3", 5, 2, 18},
    {"layered:n=9,k=6,d=8,r=3", 4, 1, 21},
    {"layered:n=9,k=7,d=8,r=4,design=complete", 56, 21, 357},
    {"layered:n=9,k=8,d=8,r=3", 4, 1, 24},
    {"layered:n=4,k=3,d=3,r=3", 3, 2, 8},
    {"layered:n=5,k=3,d=3,r=4", 12, 8, 30},
    {"layered:n=7,k=4,d=5,r=4", 20, 8, 66},
    {"layered:n=5,k=3,d=4,r=2", 4, 1, 9},
    {"layered:n=6,k=5,d=5,r=2+3", 3, 1, 11},
    {"layered:n=6,k=5,d=5,r=3+4", 4, 2, 17},
    {"layered:n=6,k=5,d=5,r=4+5", 15, 10, 69},
    {"layered:n=6,k=5,d=5,r=5+6", 6, 5, 29},
    {"layered:n=12,k=11,d=11,r=3+4", 4, 1, 35},
    {"layered-msr:n=5,k=3,d=3,r=4", 8, 5, 20, 2},
    {"layered-msr:n=8,k=6,d=6,r=4", 14, 4, 56, 2},
    {"layered-msr:n=8,k=6,d=7,r=4", 14, 3, 56, 2},
    {"layered-msr:n=7,k=4,d=6,r=5", 45, 10, 126, 3},
    {"layered-msr:n=6,k=3,d=4,r=4,construction=2", 20, 9, 54, 2},
    {"clay:n=6,k=4,d=5", 8, 4, 32},
    {"clay:n=8,k=4,d=5", 16, 8, 64},
    {"clay:n=14,k=10,d=13", 256, 64, 2560},
});

// The variants that kTable leaves out.
inline constexpr auto kVariants = std::to_array<TableRow>({
    {"reed-solomon:n=9,k=7,d=7", 1, 1, 7},
    {"reed-solomon:n=2,k=1,d=1", 1, 1, 1},
    {"miser:n=8,k=3,d=7", 5, 1, 15},
    {"clay:n=7,k=4,d=6", 27, 9, 108},
    {"layered:n=9,k=7,d=8,r=3,outer=gabidulin", 4, 1, 23, 3},
    {"layered:n=6,k=3,d=4,r=4,outer=gabidulin", 10, 5, 27, 8},
    {"layered:n=5,k=2,d=3,r=5,outer=gabidulin", 1, 1, 2, 2},
    {"layered-msr:n=6,k=3,d=4,r=5", 45, 21, 108},
});

}  // namespace regenfs::test
