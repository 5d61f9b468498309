#include "fs/cli/report/activity_report.h"

#include <fmt/format.h>

#include <ctime>
#include <nlohmann/json.hpp>
#include <vector>

#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

using Json = nlohmann::ordered_json;

double per_second(std::uint64_t count, const IoSample& sample) {
  return sample.seconds > 0 ? static_cast<double>(count) / sample.seconds : 0;
}

std::string format_latency(double microseconds) {
  if (microseconds < 999.5) return fmt::format("{:.0f}us", microseconds);
  if (microseconds < 999'500) return fmt::format("{:.3g}ms", microseconds / 1e3);
  return fmt::format("{:.3g}s", microseconds / 1e6);
}

std::string format_quantile(const IoTotals& totals, double share) {
  const std::size_t bucket = totals.bucket_of_quantile(share);
  const bool beyond = bucket == kLatencyBoundsMicroseconds.size();
  return (beyond ? ">" : "") + format_latency(static_cast<double>(
                                   kLatencyBoundsMicroseconds.at(bucket - (beyond ? 1 : 0))));
}

bool moves_bytes(IoKind kind) { return kind == IoKind::kRead || kind == IoKind::kWrite; }

TableRow row_of(const std::string& name, const IoSource& source, const IoSample& sample) {
  TableRow row = {name};
  for (const IoKind kind : kIoKinds) {
    const IoTotals& totals = source.of(kind);
    const std::uint64_t operations = totals.operations();
    const double rate = per_second(operations, sample);
    row.push_back(source.counts(kind) ? fmt::format("{:.{}f}", rate, rate > 0 && rate < 10 ? 1 : 0)
                                      : "-");
    if (moves_bytes(kind)) {
      row.push_back(format_bytes(static_cast<std::uint64_t>(per_second(totals.bytes, sample))));
    }
    row.push_back(operations == 0 ? "-"
                                  : format_latency(ratio(totals.nanoseconds, operations) / 1e3));
    if (kind != IoKind::kOther)
      row.push_back(operations == 0 ? "-" : format_quantile(totals, 0.99));
  }
  row.push_back(printable(source.path));
  return row;
}

Json quantile_as_json(const IoTotals& totals, double share) {
  const std::size_t bucket = totals.bucket_of_quantile(share);
  if (totals.operations() == 0 || bucket == kLatencyBoundsMicroseconds.size()) return nullptr;
  return static_cast<double>(kLatencyBoundsMicroseconds.at(bucket)) / 1e6;
}

Json source_as_json(const IoSource& source, const IoSample& sample) {
  Json object;
  if (source.member != 0) object["member"] = source.member;
  object["path"] = source.path.empty() ? Json() : Json(printable(source.path, KeptText::kUtf8));
  for (const IoKind kind : kIoKinds) {
    if (!source.counts(kind)) continue;
    const IoTotals& totals = source.of(kind);
    const std::uint64_t operations = totals.operations();
    Json& entry = object[std::string(name_of(kind))];
    entry["operations"] = operations;
    entry["bytes"] = totals.bytes;
    entry["operations_per_second"] = per_second(operations, sample);
    entry["bytes_per_second"] = per_second(totals.bytes, sample);
    entry["mean_seconds"] =
        operations == 0 ? Json() : Json(ratio(totals.nanoseconds, operations) / 1e9);
    entry["p50_seconds"] = quantile_as_json(totals, 0.5);
    entry["p99_seconds"] = quantile_as_json(totals, 0.99);
    entry["histogram"] = totals.buckets;
  }
  return object;
}

}  // namespace

std::string iostat_as_text(const IoSample& sample) {
  std::vector<TableRow> rows = {
      {"", "Reads/s", "Read/s", "Wait", "p99", "Writes/s", "Written/s", "Wait", "p99", "Syncs/s",
       "Wait", "p99", "Other/s", "Wait", "Path"},
      row_of("mount", sample.mount, sample)};
  IoSource all{.member = -1};
  for (const IoSource& source : sample.members) {
    for (std::size_t i = 0; i < kIoKinds.size(); ++i) all.totals[i] += source.totals[i];
  }
  rows.push_back(row_of("members", all, sample));
  for (const IoSource& source : sample.members) {
    rows.push_back(row_of(fmt::format("  {}", source.member), source, sample));
  }
  return format_table(rows, "lrrrrrrrrrrrrrl");
}

std::string iostat_as_json(const IoSample& sample) {
  Json object;
  object["time"] = store::format_time(std::time(nullptr));
  object["seconds"] = sample.seconds;
  object["mounted"] = !sample.mount.path.empty();
  object["mount"] = source_as_json(sample.mount, sample);
  Json& members = object["members"] = Json::array();
  for (const IoSource& source : sample.members) members.push_back(source_as_json(source, sample));
  Json& bounds = object["histogram_bounds_seconds"] = Json::array();
  for (const std::uint64_t bound : kLatencyBoundsMicroseconds) {
    bounds.push_back(static_cast<double>(bound) / 1e6);
  }
  return object.dump() + '\n';
}

std::string history_as_text(std::span<const store::HistoryEntry> entries) {
  if (entries.empty()) return "Nothing has been recorded.\n";
  std::vector<TableRow> rows = {{"Time", "Event", "Member", ""}};
  for (const store::HistoryEntry& entry : entries) {
    rows.push_back({store::format_time(entry.time), printable(entry.event),
                    entry.member == 0 ? "" : std::to_string(entry.member),
                    printable(entry.message)});
  }
  return format_table(rows, "llrl");
}

std::string history_as_json(std::span<const store::HistoryEntry> entries) {
  Json array = Json::array();
  for (const store::HistoryEntry& entry : entries) {
    Json& object = array.emplace_back();
    object["time"] = store::format_time(entry.time);
    object["event"] = printable(entry.event, KeptText::kUtf8);
    object["member"] = entry.member == 0 ? Json() : Json(entry.member);
    object["message"] = printable(entry.message, KeptText::kUtf8);
  }
  return array.dump(2) + '\n';
}

}  // namespace regenfs::cli
