// Collection at a limited rate, for gc, a reshape and a salvage.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "fs/cli/ui/console.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {

// Shows the progress, sleeps to keep to the rate from now on, and passes a cancellation on.
std::function<bool(const volume::CollectProgress&)> paced_progress(std::uint64_t limit_rate,
                                                                   const std::string& activity,
                                                                   Console& console);

// Moves at most `limit_rate` bytes a second, unless that is 0. Shows its progress as `activity`.
volume::CollectResult collect_at_rate(volume::Volume& files, volume::CollectOptions options,
                                      std::uint64_t limit_rate, const std::string& activity,
                                      Console& console);

}  // namespace regenfs::cli
