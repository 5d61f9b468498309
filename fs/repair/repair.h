// Brings members that are missing, stale or damaged up to date. It may run beside a volume that is
// in use, but only one repair, scrub or reshape step may run on a store at a time.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "fs/repair/progress.h"
#include "fs/repair/record.h"
#include "fs/store/store.h"

namespace regenfs::repair {

struct RepairOptions {
  std::optional<int> member;      // Only this one. If it seems well, all it holds is checked.
  std::optional<std::string> to;  // Its new location.
  std::vector<int> helpers;       // Empty means any.
  std::uint64_t limit_rate = 0;   // Bytes per second sent by all helpers together; 0 for no limit.
  bool force = false;
  bool keep_filesystem_check = false;  // Even with `force`.
  // Of a pool: rebuild the missing shards on the members that are up to date, and touch no other.
  bool spread = false;
  // Commits the volume's changes, if it is in use. Only then can a pool's open segment be repaired.
  std::function<void()> commit;
  // Only remote members that can be reached again and still have their label.
  bool returning_only = false;
  // Called once all checks have passed, before anything is changed. It may throw.
  std::function<void()> on_start;
  // Called when the config must name `to` in place of the member's old location. For a member that
  // is in service, that is when `to` is whole; otherwise it is at the start. It may throw.
  std::function<void()> on_move;
  // Asked if `on_move` has thrown for a member in service: whether the config names `to` even so.
  std::function<bool()> is_moved;
  ProgressHandler progress;
  std::vector<int> more_members;  // Treated like `member`, which must be set.

  bool names(int number) const {
    return member == number || std::ranges::count(more_members, number) > 0;
  }
};

struct RepairOutcome {
  std::vector<Record> records;     // Empty if there was nothing to do.
  std::vector<store::Piece> lost;  // Data that no member can give back.
  std::string retired_location;    // The directory of a replaced member, which is no longer used.
  std::string why_keep_retired;    // Empty if that directory may be wiped.
  bool gave_up_commit = false;     // `force` has discarded a commit that awaited absent members.
};

// Throws StoreError only if it could not start, with nothing changed: kUsage for a wrong request
// or one that needs `force`, kNoSpace, or kUnavailable. Later failures are in the records.
RepairOutcome repair(store::Store& store, const RepairOptions& options);

}  // namespace regenfs::repair
