// Going into the background, while the user still hears how the start went.
#pragma once

#include <functional>

#include "fs/cli/ui/console.h"
#include "fs/cli/ui/errors.h"

namespace regenfs::cli {

// The daemon's work. Its console leads to the user until it calls `ready`, and always to syslog.
using DaemonWork = std::function<ExitCode(Console& console, const std::function<void()>& ready)>;

// Forks, and returns once the child is ready or has failed. The process must have one thread.
ExitCode run_as_daemon(Console& console, const DaemonWork& work);

}  // namespace regenfs::cli
