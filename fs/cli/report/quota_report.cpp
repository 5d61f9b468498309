#include "fs/cli/report/quota_report.h"

#include <nlohmann/json.hpp>
#include <vector>

#include "fs/cli/ui/format.h"

namespace regenfs::cli {

std::string quotas_as_text(std::span<const volume::QuotaUsage> quotas) {
  std::vector<TableRow> rows = {{"Limit", "Used", "Left", "Directory"}};
  for (const volume::QuotaUsage& quota : quotas) {
    const std::uint64_t used_bytes = quota.used_bytes.value_or(0);
    const std::string left =
        used_bytes > quota.limit_bytes ? "over" : format_bytes(quota.limit_bytes - used_bytes);
    rows.push_back({format_bytes(quota.limit_bytes),
                    quota.used_bytes ? format_bytes(used_bytes) : "not counted yet",
                    quota.used_bytes ? left : "-", printable(quota.path)});
  }
  return format_table(rows, "rrrl");
}

std::string quotas_as_json(std::span<const volume::QuotaUsage> quotas) {
  nlohmann::ordered_json list = nlohmann::ordered_json::array();
  for (const volume::QuotaUsage& quota : quotas) {
    nlohmann::ordered_json object = {{"path", printable(quota.path, KeptText::kUtf8)},
                                     {"limit_bytes", quota.limit_bytes},
                                     {"used_bytes", nullptr}};
    if (quota.used_bytes) object["used_bytes"] = *quota.used_bytes;
    list.push_back(object);
  }
  return list.dump() + "\n";
}

}  // namespace regenfs::cli
