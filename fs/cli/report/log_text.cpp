#include <fmt/format.h>

#include <map>
#include <utility>

#include "fs/cli/report/log_report.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/repair_log.h"
#include "fs/store/format/basics.h"

namespace regenfs::cli {
namespace {

// Every volume has a few, from its last commits.
constexpr std::uint64_t kSmallFramesWorthTelling = 16;

std::string load_table(const repair::Record& record) {
  const bool spread = !record.targets.empty();
  std::vector<TableRow> rows;
  const auto add_row = [&](TableRow row, std::string written, std::string remark) {
    if (spread) row.push_back(std::move(written));
    row.push_back(std::move(remark));
    rows.push_back(std::move(row));
  };
  add_row({spread ? "Member" : "Helper", "Symbols", "Sent", "Read from disk"}, "Written", "");
  for (const auto& [helper, written_bytes] : loads_of(record)) {
    add_row(
        {std::to_string(helper.member), std::to_string(helper.symbols),
         format_bytes(helper.transferred_bytes), format_bytes(helper.disk_read_bytes)},
        format_bytes(written_bytes),
        helper.damaged_frames == 0 ? "" : "damaged in " + counted(helper.damaged_frames, "frame"));
  }
  add_row(
      {"all", std::to_string(all_helpers(record).symbols),
       format_bytes(record.total.transferred_bytes), format_bytes(record.total.disk_read_bytes)},
      format_bytes(record.total.rebuilt_bytes), "");
  return format_table(rows, spread ? "rrrrrl" : "rrrrl");
}

std::string describe_traffic(const repair::Figures& figures) {
  if (figures.rebuilt_bytes == 0) return "Nothing was rebuilt.\n";
  return fmt::format("Rebuilt {} by moving {} ({:.2f} bytes per byte): {}.\n",
                     format_bytes(figures.rebuilt_bytes), format_bytes(figures.transferred_bytes),
                     ratio(figures.transferred_bytes, figures.rebuilt_bytes),
                     describe_saving(figures));
}

}  // namespace

repair::HelperTraffic all_helpers(const repair::Record& record) {
  repair::HelperTraffic sum;
  for (const repair::HelperTraffic& helper : record.helpers) {
    sum.symbols += helper.symbols;
    sum.transferred_bytes += helper.transferred_bytes;
    sum.disk_read_bytes += helper.disk_read_bytes;
  }
  return sum;
}

std::vector<MemberLoad> loads_of(const repair::Record& record) {
  std::map<int, MemberLoad> by_number;
  for (const repair::HelperTraffic& helper : record.helpers) by_number[helper.member].help = helper;
  for (const repair::TargetTraffic& target : record.targets) {
    by_number[target.member].help.member = target.member;
    by_number[target.member].written_bytes += target.rebuilt_bytes;
  }
  std::vector<MemberLoad> loads;
  loads.reserve(by_number.size());
  for (const auto& [number, load] : by_number) loads.push_back(load);
  return loads;
}

std::string describe_spread(const repair::Record& record) {
  const std::vector<MemberLoad> loads = loads_of(record);
  std::uint64_t all_bytes = 0;
  for (const MemberLoad& load : loads) all_bytes += load.disk_bytes();
  const MemberLoad& busiest = *std::ranges::max_element(loads, {}, &MemberLoad::disk_bytes);
  return fmt::format(
      "Spread onto {}. The busiest, member {}, read and wrote {:.2f} times the mean.",
      counted(record.targets.size(), "member"), busiest.help.member,
      ratio(busiest.disk_bytes(), all_bytes) * static_cast<double>(loads.size()));
}

std::string describe_small_frames(const repair::Record& record) {
  const double share = ratio(record.small_frame_bytes, record.total.rebuilt_bytes);
  if (record.small_frames < kSmallFramesWorthTelling || share < 0.05) return "";
  return fmt::format(
      "{:.0f}% of it lay in {} small frames, as fsync leaves them. Small frames cost more, because "
      "a helper reads whole pages for its short symbols. Garbage collection merges them.",
      100 * std::min(share, 1.0), record.small_frames);
}

std::string describe_sharing(const repair::Record& record) {
  if (record.shared_with.empty()) return "";
  return fmt::format(
      "{} of that is this member's equal share of traffic that also rebuilt {}. The helpers sent "
      "it once.",
      format_bytes(record.shared_bytes),
      store::name_members({record.shared_with.begin(), record.shared_with.end()}));
}

std::string describe_saving(const repair::Figures& figures) {
  const double saved_percent =
      100 - 100 * ratio(figures.transferred_bytes, figures.full_decode_bytes);
  const std::string whole = format_bytes(figures.full_decode_bytes);
  if (figures.full_decode_bytes == 0 || saved_percent < 1) {
    return fmt::format("no saving on the {} of a whole decode", whole);
  }
  return fmt::format("{:.0f}% less than the {} of a whole decode", saved_percent, whole);
}

std::string describe_repair(const repair::Record& record, std::optional<EgressPrice> price) {
  const repair::Figures& total = record.total;
  std::string text = fmt::format(
      "{}  member {}, {}\n{} in {}; {}; method: {}\n", store::format_time(record.time),
      record.member, printable(record.path), repair::name_of(record.result),
      format_duration(record.seconds), printable(total.code), repair::name_of(record.method));
  if (!record.reason.empty())
    text += fmt::format("{}: {}\n", reason_heading(record), printable(record.reason));
  if (!record.error.empty()) text += fmt::format("Error: {}\n", printable(record.error));
  if (!record.helpers.empty()) text += '\n' + load_table(record) + '\n';
  if (record.result == repair::Result::kFailed && record.lost_frames == 0 &&
      total.rebuilt_bytes > 0) {
    text += fmt::format(
        "Member {} is not repaired. Before the failure, {} was written and {} moved.\n",
        record.member, format_bytes(total.rebuilt_bytes), format_bytes(total.transferred_bytes));
  } else {
    text += describe_traffic(total);
  }
  if (!record.shared_with.empty()) text += describe_sharing(record) + '\n';
  if (price) text += price->describe(total) + '\n';
  if (!record.targets.empty()) text += describe_spread(record) + '\n';
  if (record.per_code.size() > 1) {
    for (const repair::Figures& figures : record.per_code) {
      text += fmt::format("  With {}: {}", printable(figures.code), describe_traffic(figures));
    }
  }
  if (const std::string remark = describe_small_frames(record); !remark.empty())
    text += remark + '\n';
  if (ratio(total.disk_read_bytes, total.transferred_bytes) > 1.25) {
    text += fmt::format(
        "The helpers read {}, more than they sent: the saving is on the link, not on their "
        "disks.\n",
        format_bytes(total.disk_read_bytes));
  }
  if (record.lost_frames > 0) {
    text += fmt::format("{} could not be rebuilt.\n", counted(record.lost_frames, "frame"));
  }
  return text;
}

std::string summarise_log(const LogDigest& log, std::optional<EgressPrice> price) {
  const repair::LogTotals& totals = log.totals();
  if (totals.lines == 0) return "No repair has been logged.\n";
  if (totals.lines == 1) return "";
  std::string text =
      fmt::format("\nAll {} repairs: {}", totals.lines, describe_traffic(totals.figures));
  if (log.codes().size() > 1) {
    for (const auto& [repairs, figures] : log.codes()) {
      text += fmt::format("  {} with {}: {}", counted(repairs, "repair"), printable(figures.code),
                          describe_traffic(figures));
    }
  }
  if (const std::string remark = describe_unfinished(totals); !remark.empty()) {
    text += remark + '\n';
  }
  return price ? text + price->describe(totals.figures) + '\n' : text;
}

std::string describe_unfinished(repair::LogTotals totals) {
  const std::uint64_t failed = totals.lines_by_result[repair::Result::kFailed];
  const std::uint64_t interrupted = totals.lines_by_result[repair::Result::kInterrupted];
  if (failed + interrupted == 0) return "";
  return fmt::format("Not finished: {} that failed, and {} cut short.", failed, interrupted);
}

std::string line_as_json(const repair::LogEntry& entry, std::optional<EgressPrice> price) {
  if (!price) return entry.json + '\n';
  const repair::Figures& total = entry.record.total;
  return fmt::format("{},\"egress_cost\":{:.9g},\"full_decode_egress_cost\":{:.9g}}}\n",
                     std::string_view(entry.json).substr(0, entry.json.rfind('}')),
                     price->cost(total.transferred_bytes), price->cost(total.full_decode_bytes));
}

}  // namespace regenfs::cli
