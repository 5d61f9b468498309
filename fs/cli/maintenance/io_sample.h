// The I/O counters of a volume at one moment.
#pragma once

#include <array>
#include <string>
#include <string_view>
#include <vector>

#include "fs/cli/open/open_volume.h"
#include "fs/util/io_counters.h"

namespace regenfs::cli {

// "read", "write", "sync" or "other".
std::string_view name_of(IoKind kind);

struct IoSource {
  int member = 0;    // 0 for the mount.
  std::string path;  // The member's location, or the mount point if there is one.
  std::array<IoTotals, kIoKinds.size()> totals;

  const IoTotals& of(IoKind kind) const { return totals.at(static_cast<std::size_t>(kind)); }
  // Members count only reads, writes and syncs.
  bool counts(IoKind kind) const { return member == 0 || kind != IoKind::kOther; }
};

struct IoSample {
  double seconds = 0;  // That the counts cover.
  IoSource mount;
  std::vector<IoSource> members;

  // Since the volume was opened. Asks no member.
  static IoSample of(OpenVolume& volume);
  IoSample since(const IoSample& earlier) const;
};

}  // namespace regenfs::cli
