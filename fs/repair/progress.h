#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "fs/repair/record.h"

namespace regenfs::repair {

// In bytes on the members.
struct Progress {
  std::uint64_t done_bytes = 0;
  std::uint64_t total_bytes = 0;
  std::vector<Record> records;  // A repair's figures so far, each marked as interrupted.
};

// Called on the working thread at the start, then about five times a second. False stops the work.
using ProgressHandler = std::function<bool(const Progress&)>;

}  // namespace regenfs::repair
