#include "config/snapshots_key.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "config/text.h"

namespace regenfs::config {
namespace {

// In the order of SnapshotCounts.
constexpr std::array<std::string_view, std::tuple_size_v<SnapshotCounts>> kPeriodKeys = {
    "hourly", "daily", "weekly", "monthly", "yearly"};
constexpr std::array<std::string_view, 5> kWordsForNoSchedule = {"none", "no", "off", "false",
                                                                 "disabled"};
constexpr int kMostKept = 10'000;

void read_counts(const ValueReader& in, const YamlNode& map, Config& config) {
  if (map.kind != YamlNode::Kind::kMap) {
    in.fail(map,
            "snapshots must say how many to keep; write it like 'snapshots: {hourly: 24, "
            "daily: 30, monthly: 12}'");
  }
  const KeysByName entries = in.entries_of(map, kPeriodKeys);
  for (std::size_t period = 0; period < kPeriodKeys.size(); ++period) {
    const auto found = entries.find(kPeriodKeys.at(period));
    if (found == entries.end()) continue;
    const int count = in.whole_number(found->second.value, found->first);
    if (count > kMostKept) {
      in.fail(found->second.value,
              fmt::format("{} is {}, and must be at most {}", found->first, count, kMostKept));
    }
    config.snapshots.at(period) = count;
  }
}

}  // namespace

void read_snapshots(const ValueReader& in, const KeyAndValue& given, Config& config) {
  if (given.value.kind != YamlNode::Kind::kMap &&
      std::ranges::count(kWordsForNoSchedule, lower_case(trim(given.value.value))) > 0) {
    return;
  }
  read_counts(in, given.value, config);
}

std::string write_snapshots(const Config& config) {
  std::string counts;
  for (std::size_t period = 0; period < kPeriodKeys.size(); ++period) {
    if (config.snapshots.at(period) == 0) continue;
    counts += fmt::format("{}{}: {}", counts.empty() ? "" : ", ", kPeriodKeys.at(period),
                          config.snapshots.at(period));
  }
  return counts.empty() ? counts : " {" + counts + "}";
}

}  // namespace regenfs::config
