// The repair log in each of its formats.
#pragma once

#include <algorithm>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/config.h"
#include "fs/cli/report/egress_price.h"
#include "fs/cli/report/log_digest.h"
#include "fs/repair/record.h"

namespace regenfs::cli {

// The sums over a record's helpers.
repair::HelperTraffic all_helpers(const repair::Record& record);
// Such as "71% less than the 700 MiB of a whole decode".
std::string describe_saving(const repair::Figures& figures);

// What one member did in a repair, as a helper, a target or both.
struct MemberLoad {
  repair::HelperTraffic help;
  std::uint64_t written_bytes = 0;

  std::uint64_t disk_bytes() const { return help.disk_read_bytes + written_bytes; }
};

// By member number.
std::vector<MemberLoad> loads_of(const repair::Record& record);
// How evenly a spread fell on the members, as a sentence. The record must have targets.
std::string describe_spread(const repair::Record& record);
// Says that small frames made the repair dearer. Empty if they were too few to matter.
std::string describe_small_frames(const repair::Record& record);
// Says with which members' repairs it shared traffic. Empty if with none.
std::string describe_sharing(const repair::Record& record);
// Counts the repairs that failed or were interrupted. Empty if there are none.
std::string describe_unfinished(repair::LogTotals totals);

// A table of the helpers, and the saving.
std::string describe_repair(const repair::Record& record, std::optional<EgressPrice> price = {});
// What follows the repairs themselves: the totals, by code if there are several.
std::string summarise_log(const LogDigest& log, std::optional<EgressPrice> price);
// The line as it stands in the log, with its cost added if there is a price, and a newline.
std::string line_as_json(const repair::LogEntry& entry, std::optional<EgressPrice> price);
std::string log_as_html(const LogDigest& log, const config::Config& config,
                        std::optional<EgressPrice> price);
// An SVG document. The log must not be empty.
std::string draw_repairs_by_code(const LogDigest& log);

// Each member that occurs in the log gets columns, so all records are noted before any is written.
class LogCsv {
 public:
  LogCsv(const config::Config& config, std::optional<EgressPrice> price)
      : codes_(config), price_(price) {}

  void note_columns(const repair::Record& record);
  std::string heading() const;
  std::string row(const repair::Record& record);

 private:
  LoggedCodes codes_;
  std::optional<EgressPrice> price_;
  std::set<int> helpers_;
  std::set<int> targets_;
  bool ascii_ = true;
};

// Introduces a record's reason. A member helps with its own repair only when it is being copied.
inline const char* reason_heading(const repair::Record& record) {
  const bool copied = std::ranges::any_of(record.helpers, [&](const repair::HelperTraffic& helper) {
    return helper.member == record.member && helper.damaged_frames > 0;
  });
  return copied ? "Not all was copied, because" : "Decoded because";
}

}  // namespace regenfs::cli
