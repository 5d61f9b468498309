#pragma once

#include <span>
#include <string>

#include "fs/volume/types.h"

namespace regenfs::cli {

std::string quotas_as_text(std::span<const volume::QuotaUsage> quotas);
std::string quotas_as_json(std::span<const volume::QuotaUsage> quotas);

}  // namespace regenfs::cli
