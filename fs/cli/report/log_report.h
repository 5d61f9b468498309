// The repair log in each of its formats.
#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <vector>

#include "config/config.h"
#include "fs/repair/record.h"

namespace regenfs::cli {

// Adds up the figures of `records`.
repair::Figures total_of(std::span<const repair::Record> records);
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

// A table of the helpers, and the saving.
std::string describe_repair(const repair::Record& record);
std::string log_as_text(std::span<const repair::Record> records);
std::string log_as_csv(std::span<const repair::Record> records);
// One page that needs no other file and runs no script.
std::string log_as_html(std::span<const repair::Record> records, const config::Config& config);

// Introduces a record's reason. A member helps with its own repair only when it is being copied.
inline const char* reason_heading(const repair::Record& record) {
  const bool copied = std::ranges::any_of(record.helpers, [&](const repair::HelperTraffic& helper) {
    return helper.member == record.member && helper.damaged_frames > 0;
  });
  return copied ? "Not all was copied, because" : "Decoded because";
}

}  // namespace regenfs::cli
