// What `init` says of the volume that it has made.
#pragma once

#include <cstdint>

#include "config/config.h"
#include "fs/cli/ui/console.h"
#include "fs/store/interface/options.h"
#include "fs/store/interface/status.h"

namespace regenfs::cli {

struct NewVolume {
  store::Status status;
  std::uint64_t capacity_bytes = 0;  // As `df` will show it.
};

// The code, the capacity, and what the width and the domains fail to give. If the members differ in
// size, they are probed once more.
void describe_new_volume(const NewVolume& made, const config::Config& config,
                         const store::StoreOptions& options, Console& console);

}  // namespace regenfs::cli
