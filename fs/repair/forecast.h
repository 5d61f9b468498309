// What a repair would do, for `repair --dry-run`. Changes nothing.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fs/repair/repair.h"

namespace regenfs::repair {

struct MemberForecast {
  enum class Work { kRebuild, kCatchUp, kCopy, kMend, kSpread };

  int member = 0;
  std::string path;
  Work work = Work::kRebuild;
  std::string obstacle;  // Why it could not be repaired. Empty if it could.
};

struct RepairForecast {
  std::vector<MemberForecast> members;
  // What would be checked or written, on all members together. The repair writes no more, unless
  // the volume changes or it finds new damage.
  std::uint64_t most_bytes = 0;
};

// Throws what repair() would throw before it starts.
RepairForecast forecast_repair(store::Store& store, const RepairOptions& options);

}  // namespace regenfs::repair
