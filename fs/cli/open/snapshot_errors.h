#pragma once

#include "fs/cli/ui/errors.h"
#include "fs/volume/volume_error.h"

namespace regenfs::cli {

// Runs an operation on snapshots. A name that is malformed, taken or unknown becomes a UsageError.
template <typename Operation>
auto explaining_refusals(const Operation& operation) {
  try {
    return operation();
  } catch (const volume::VolumeError& error) {
    const std::errc code = error.code();
    if (code == std::errc::invalid_argument || code == std::errc::file_exists ||
        code == std::errc::no_such_file_or_directory) {
      throw UsageError(error.what());
    }
    throw;
  }
}

}  // namespace regenfs::cli
