// A scrub of an open volume, and what follows from its findings. Nothing here prints.
#pragma once

#include <cstdint>

#include "fs/cli/maintenance/lost_data.h"
#include "fs/cli/open/open_volume.h"
#include "fs/repair/scrub.h"

namespace regenfs::cli {

struct ScrubFindings {
  repair::ScrubOutcome outcome;
  repair::ScrubbedMember total;  // The sums over all members.
  LostData lost;
  store::Health health = store::Health::kHealthy;  // As the scrub leaves the volume.
};

// Scrubs, names the files that lost data belongs to, and has the store forget losses that touch no
// file. The console is for progress, cancelling and the key.
ScrubFindings scrub_volume(OpenVolume& volume, bool dry_run, std::uint64_t limit_rate,
                           Console& console);

}  // namespace regenfs::cli
