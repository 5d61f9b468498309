#include "fs/cli/maintenance/quota_summary.h"

namespace regenfs::cli {

std::optional<QuotaSummary> summarise_quotas(volume::Volume& files) try {
  QuotaSummary summary;
  for (const volume::QuotaUsage& quota : files.quotas()) {
    ++summary.count;
    if (quota.used_bytes >= quota.limit_bytes - quota.limit_bytes / 20) ++summary.nearly_full;
  }
  return summary;
} catch (const store::StoreError&) {
  return std::nullopt;
}

}  // namespace regenfs::cli
