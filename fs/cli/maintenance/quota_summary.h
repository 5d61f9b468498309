// What `status` says of a volume's quotas. It names no directory, because users who may not read
// the files may run `status`.
#pragma once

#include <cstdint>
#include <optional>

#include "fs/volume/volume.h"

namespace regenfs::cli {

struct QuotaSummary {
  std::uint64_t count = 0;
  std::uint64_t nearly_full = 0;  // Those whose tree holds 95% of the limit or more.
};

// Nothing if the quotas cannot be read.
std::optional<QuotaSummary> summarise_quotas(volume::Volume& files);

}  // namespace regenfs::cli
