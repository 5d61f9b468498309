#pragma once

#include <compare>
#include <cstdint>

namespace regenfs::tree {

// Time since 1970-01-01 UTC.
struct Timestamp {
  std::int64_t seconds = 0;
  std::uint32_t nanoseconds = 0;

  auto operator<=>(const Timestamp&) const = default;
};

}  // namespace regenfs::tree
