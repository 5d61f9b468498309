// What a provider bills for the bytes that leave it.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "fs/repair/record.h"

namespace regenfs::cli {

struct EgressPrice {
  double per_gigabyte = 0;  // Of 10^9 bytes, in whichever currency the user thinks in.

  // Throws UsageError.
  static EgressPrice parse(std::string_view text);

  double cost(std::uint64_t bytes) const { return static_cast<double>(bytes) / 1e9 * per_gigabyte; }
  // With two decimals, or as many more as a small cost needs.
  std::string cost_as_text(std::uint64_t bytes) const;
  // A sentence on what the traffic cost, and what a whole decode would have.
  std::string describe(const repair::Figures& figures) const;
};

}  // namespace regenfs::cli
