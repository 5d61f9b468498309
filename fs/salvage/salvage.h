// Makes a volume with damage beyond the code healthy again, and names all that this gives up.
//
// In order: accept what the store must give up to open, repair, scrub, rebuild the tree in one
// commit, move live data out of the segments with losses, and hand over the report. A salvage that
// is killed anywhere can be run again, and then hands over the report of the killed one too.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "fs/repair/repair.h"
#include "fs/salvage/report/report.h"
#include "fs/store/store.h"
#include "fs/volume/volume.h"

namespace regenfs::salvage {

struct SalvageOutcome {
  SalvageReport report;
  std::vector<std::string> report_paths;  // Where the volume keeps it.
  std::uint64_t lost_pages = 0;           // Of metadata.
  std::uint64_t freed_segments = 0;
  bool sound = true;                        // Whether there was nothing to mend or to give up.
  bool tree_checked = false;                // False if that needed a key, and none was at hand.
  bool loses_every_file = false;            // No commit can be read. Going ahead takes `force`.
  std::vector<std::string> absent_members;  // As the user knows them. They may hold what is lost.
  store::Health health = store::Health::kHealthy;  // As the salvage leaves the volume.
};

enum class KeyNeed { kIfAtHand, kRequired };

// Every function may be left empty.
struct SalvageOptions {
  bool dry_run = false;
  bool force = false;            // Give things up even though members are away.
  std::uint64_t limit_rate = 0;  // For the repair and the scrub, in bytes per second.
  // The volume that is open on the store, if there is one. Its operations wait while the tree is
  // examined and replaced.
  volume::Volume* open_volume = nullptr;
  // Unlocks an encrypted store. It returns false, for kIfAtHand only, if there is no key.
  std::function<bool(KeyNeed)> unlock;
  // These replace repair::repair() and Volume::collect(), for a caller that logs or paces them.
  std::function<repair::RepairOutcome(const repair::RepairOptions&)> repair;
  std::function<volume::CollectResult(volume::Volume&, const volume::CollectOptions&)> collect;
  SalvageProgressHandler progress;
  // Hears of each setback before it becomes final, and of troubles that do not stop the salvage.
  std::function<void(const std::string&)> warn;
  // The volume cannot keep a report until it has been repaired. So the caller keeps the setbacks
  // somewhere else, from before they become final until it is called with an empty report. If the
  // salvage is killed meanwhile, the caller gives them to the next one.
  std::function<void(const SalvageReport&)> keep_setbacks;
  SalvageReport pending_setbacks;
  // Shows the outcome. Until that has returned, the volume marks its report as unfinished.
  std::function<void(const SalvageOutcome&)> deliver;
  std::function<volume::Timestamp()> clock;
};

// The store must have been opened with StoreOptions::salvage, unless it opens without. Throws
// kUsage, having given up nothing, if members are away and something would be given up without
// `force`.
SalvageOutcome salvage(store::Store& store, const SalvageOptions& options);

// What opening the store gives up, as the start of a report.
SalvageReport report_of_setbacks(store::Store& store);

}  // namespace regenfs::salvage
