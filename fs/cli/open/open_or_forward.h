// Opens a volume, or hands the work to the process that already has it open.
#pragma once

#include <functional>
#include <optional>

#include "config/config.h"
#include "fs/cli/control/owning_process.h"
#include "fs/cli/ui/console.h"
#include "fs/cli/ui/errors.h"
#include "fs/store/interface/options.h"

namespace regenfs::cli {

// Returns nothing to have the search start again.
using WhenHeld = std::function<std::optional<ExitCode>(OwningProcess&)>;
// Opens or inspects the store with these options, whose locks it may wait for.
using WhenFree = std::function<ExitCode(const store::StoreOptions&)>;

// Waits for a process that is closing the volume, and for a while for one that it cannot talk to.
ExitCode open_or_forward(const config::Config& config, store::Access access, Console& console,
                         const WhenHeld& when_held, const WhenFree& when_free);

// A WhenHeld that fails, saying who has the volume and then `advice`.
WhenHeld refuse_when_held(std::string advice);

}  // namespace regenfs::cli
