// A scrub of an open volume, and what follows from its findings. Nothing here prints.
#pragma once

#include <cstdint>

#include "fs/cli/maintenance/lost_data.h"
#include "fs/cli/open/open_volume.h"
#include "fs/repair/scrub.h"

namespace regenfs::cli {

struct ScrubOrder {
  bool dry_run = false;  // Always starts at the beginning.
  bool restart = false;  // Or else it goes on where an unfinished scrub stopped.
  std::uint64_t limit_rate = 0;
};

struct ScrubFindings {
  repair::ScrubOutcome outcome;
  repair::ScrubbedMember total;  // The sums over all members.
  LostData lost;
  store::Health health = store::Health::kHealthy;  // As the scrub leaves the volume.
};

// Scrubs, names the files that lost data belongs to, and has the store forget losses that touch no
// file. The console is for progress, cancelling and the key.
ScrubFindings scrub_volume(OpenVolume& volume, const ScrubOrder& order, Console& console);

}  // namespace regenfs::cli
