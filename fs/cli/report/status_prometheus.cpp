#include <fmt/format.h>

#include <algorithm>
#include <ctime>
#include <functional>
#include <span>

#include "fs/cli/report/status_report.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

using store::MemberStatus;

std::string label(std::string_view name, std::string_view value) {
  std::string text = fmt::format("{}=\"", name);
  for (const char byte : printable(value)) {
    if (byte == '\\' || byte == '"') text += '\\';
    text += byte;
  }
  return text + '"';
}

// Prometheus's text format. Every sample names its volume, so that several can share a collector.
class Metrics {
 public:
  explicit Metrics(const StatusReport& report)
      : members_(report.status.members), volume_(label("config", report.config.path.string())) {}

  void family(std::string_view name, std::string_view help) {
    name_ = fmt::format("regenfs_{}", name);
    text_ += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help,
                         name.ends_with("_total") ? "counter" : "gauge");
  }
  void sample(std::uint64_t value, const std::string& labels = "") {
    text_ +=
        fmt::format("{}{{{}{}{}}} {}\n", name_, volume_, labels.empty() ? "" : ",", labels, value);
  }
  void histogram_family(std::string_view name, std::string_view help) {
    name_ = fmt::format("regenfs_{}", name);
    text_ += fmt::format("# HELP {0} {1}\n# TYPE {0} histogram\n", name_, help);
  }
  void histogram(const IoTotals& totals, const std::string& labels) {
    const std::string all = volume_ + "," + labels;
    std::uint64_t count = 0;
    for (std::size_t i = 0; i < kLatencyBuckets; ++i) {
      count += totals.buckets[i];
      const std::string bound =
          i + 1 == kLatencyBuckets
              ? "+Inf"
              : fmt::format("{}", static_cast<double>(kLatencyBoundsMicroseconds[i]) / 1e6);
      text_ += fmt::format("{}_bucket{{{},le=\"{}\"}} {}\n", name_, all, bound, count);
    }
    text_ += fmt::format("{0}_sum{{{1}}} {2}\n{0}_count{{{1}}} {3}\n", name_, all,
                         static_cast<double>(totals.nanoseconds) / 1e9, count);
  }
  void single(std::string_view name, std::string_view help, std::uint64_t value) {
    family(name, help);
    sample(value);
  }
  void fraction(std::string_view name, std::string_view help, double value) {
    family(name, help);
    text_ += fmt::format("{}{{{}}} {:.3f}\n", name_, volume_, value);
  }
  void for_members(const std::function<std::uint64_t(const MemberStatus&)>& value,
                   const std::string& labels = "") {
    for (const MemberStatus& member : members_) {
      sample(value(member),
             fmt::format("member=\"{}\",{}{}{}", member.number, label("path", member.location),
                         labels.empty() ? "" : ",", labels));
    }
  }

  void for_member_domains() {
    for (const MemberStatus& member : members_) {
      sample(1, fmt::format("member=\"{}\",{},{}", member.number, label("path", member.location),
                            label("domain", member.domain)));
    }
  }

  const std::string& text() const { return text_; }

 private:
  const std::vector<MemberStatus>& members_;
  std::string volume_;
  std::string name_;
  std::string text_;
};

void add_volume(const StatusReport& report, Metrics& metrics) {
  using enum store::Health;
  const store::Status& status = report.status;
  metrics.family("info", "The volume's identity and code.");
  metrics.sample(1, label("volume_id", status.volume_id) + "," +
                        label("code", status.code ? status.code->spec() : ""));
  metrics.family("state", "1 for the state that the volume is in.");
  for (const store::Health health : {kHealthy, kDegraded, kUnavailable}) {
    metrics.sample(report.health() == health, label("state", name_of(health)));
  }
  metrics.single("can_lose", "Further members that the least protected data can lose.",
                 std::max(status.can_lose, 0));
  metrics.single("can_lose_domains", "The same in whole failure domains.",
                 std::max(status.can_lose_domains, 0));
  metrics.single("width", "The members that each segment lies on.",
                 status.code ? status.code->n() : 0);
  metrics.single("pool", "Whether the volume is a pool.", status.pool);
  metrics.single("spread_fits", "Whether a pool has the room for a spread rebuild.",
                 status.spread_fits);
  metrics.single("incomplete_segments", "A pool's segments with fewer than n sound shards.",
                 status.incomplete_segments);
  metrics.single("mounted", "Whether the volume is mounted.", !report.mount_point.empty());
  metrics.single("dead_mounts", "Mounts of the volume whose daemon has died.",
                 report.dead_mounts.size());
  metrics.single("unmountable", "Whether a mount is known to fail.", report.mountable == false);
  metrics.single("damaged", "Whether damage is known that is not mended.", report.damaged());
  metrics.single("abridged", "Whether sizes and damage are old, because a member is stalled.",
                 status.abridged);
  metrics.single("writable", "Whether the volume can be written.", status.writable);
  metrics.single("turned_read_only", "Whether a mount that was made for writing takes no writes.",
                 report.turned_read_only);
  metrics.single("used_bytes", "Data in the log, with garbage.", status.used_bytes);
  metrics.single("free_bytes", "Data that the members have room for.", status.free_bytes);
  metrics.single("reshaping", "Whether a reshape is under way.", status.old_code != nullptr);
  metrics.single("reshape_remaining_bytes", "Data in the old layout.", status.old_layout_bytes);
  metrics.single("status_timestamp_seconds", "When these metrics were made.", std::time(nullptr));
  metrics.single("last_scrub_timestamp_seconds", "When the last whole scrub ended; 0 for never.",
                 status.last_scrub_time);
}

void add_room(const Room& room, Metrics& metrics) {
  using enum Fullness;
  metrics.family("room_state", "1 for how full the volume is.");
  for (const Fullness fullness : {kOk, kNearlyFull, kFull}) {
    metrics.sample(room.fullness() == fullness, label("state", name_of(fullness)));
  }
  metrics.single("room_available_bytes", "What programs can still write, as df shows it.",
                 room.available_bytes);
  metrics.single("room_size_bytes", "The volume's size, as df shows it.", room.total_bytes);
  metrics.single("room_estimated", "Whether garbage counts as used, for want of the file tree.",
                 room.estimated);
  if (room.compression_ratio) {
    metrics.fraction("compression_ratio", "The files' bytes over what they take compressed.",
                     *room.compression_ratio);
  }
}

void add_cache(const store::CacheStatus& cache, Metrics& metrics) {
  metrics.single("cache_size_bytes", "The most that the cache may take.", cache.size_bytes);
  metrics.single("cache_used_bytes", "What the cache takes.", cache.used_bytes);
  metrics.single("cache_hit_bytes_total", "Read from the cache.", cache.hit_bytes);
  metrics.single("cache_miss_bytes_total", "Sought in the cache in vain.", cache.miss_bytes);
  metrics.single("cache_bad_blocks_total", "Cached blocks that were damaged.", cache.bad_blocks);
  metrics.single("cache_failing", "Whether the cache keeps nothing new.", !cache.problem.empty());
}

void add_members(Metrics& metrics) {
  using enum store::MemberState;
  metrics.family("member_state", "1 for the state that the member is in.");
  for (const store::MemberState state : {kOk, kMissing, kStale, kDamaged, kForeign, kRebuilding}) {
    metrics.for_members([&](const MemberStatus& member) { return member.state == state; },
                        label("state", name_of(state)));
  }
  metrics.family("member_info", "The member's failure domain; empty if it fails on its own.");
  metrics.for_member_domains();
  metrics.family("member_emptied", "Whether the member's share has been rebuilt on the others.");
  metrics.for_members(&MemberStatus::emptied);
  metrics.family("member_slow", "Whether the member is much slower than the others.");
  metrics.for_members([](const MemberStatus& member) { return !member.slow.empty(); });
  metrics.family("member_stored_bytes", "What the member holds.");
  metrics.for_members(&MemberStatus::stored_bytes);
  metrics.family("member_free_bytes", "Free space on the member's filesystem.");
  metrics.for_members(&MemberStatus::free_bytes);
  metrics.family("member_size_bytes", "Size of the member's filesystem.");
  metrics.for_members(&MemberStatus::total_bytes);
  metrics.family("member_errors_total", "Errors since the volume was mounted.");
  for (const auto& kind : {std::pair{"read", &store::ErrorCounts::read},
                           std::pair{"write", &store::ErrorCounts::write},
                           std::pair{"checksum", &store::ErrorCounts::checksum}}) {
    metrics.for_members([&](const MemberStatus& member) { return member.errors.*kind.second; },
                        label("kind", kind.first));
  }
  metrics.family("member_mended_total", "Damage mended since the volume was mounted.");
  metrics.for_members([](const MemberStatus& member) { return member.errors.mended; });
}

void add_io(std::span<const IoSource> sources, const std::string& name, std::string_view whose,
            Metrics& metrics) {
  const auto labels = [](const IoSource& source, IoKind kind) {
    std::string operation = label("operation", name_of(kind));
    if (source.member == 0) return operation;
    return fmt::format("member=\"{}\",{},{}", source.member, label("path", source.path), operation);
  };
  metrics.family(name + "_bytes_total", fmt::format("Bytes read and written {}.", whose));
  for (const IoSource& source : sources) {
    for (const IoKind kind : {IoKind::kRead, IoKind::kWrite}) {
      metrics.sample(source.of(kind).bytes, labels(source, kind));
    }
  }
  metrics.histogram_family(name + "_duration_seconds",
                           fmt::format("Time of operations {}.", whose));
  for (const IoSource& source : sources) {
    for (const IoKind kind : kIoKinds) {
      if (source.counts(kind)) metrics.histogram(source.of(kind), labels(source, kind));
    }
  }
}

void add_repairs(repair::LogTotals log, Metrics& metrics) {
  using enum repair::Result;
  metrics.family("repairs_total", "Lines in the repair log.");
  for (const repair::Result result : {kOk, kInterrupted, kFailed}) {
    metrics.sample(log.lines_by_result[result], label("result", repair::name_of(result)));
  }
  metrics.single("repair_rebuilt_bytes_total", "Written to members by repairs.",
                 log.figures.rebuilt_bytes);
  metrics.single("repair_transferred_bytes_total", "Sent by helpers.",
                 log.figures.transferred_bytes);
  metrics.single("repair_disk_read_bytes_total", "Read by helpers from their disks.",
                 log.figures.disk_read_bytes);
  metrics.single("repair_full_decode_bytes_total", "What whole decodes would have moved.",
                 log.figures.full_decode_bytes);
}

}  // namespace

std::string status_as_prometheus(const StatusReport& report, const repair::LogTotals& log) {
  Metrics metrics(report);
  add_volume(report, metrics);
  if (report.room) add_room(*report.room, metrics);
  if (report.snapshots) {
    metrics.single("snapshots", "How many snapshots are kept.", report.snapshots->count);
    metrics.single("snapshot_held_bytes", "Data that only snapshots have.",
                   report.snapshots->held_bytes);
  }
  if (report.quotas) {
    metrics.single("quotas", "How many directory trees have a quota.", report.quotas->count);
    metrics.single("quotas_nearly_full", "How many of them hold 95% of their limit or more.",
                   report.quotas->nearly_full);
  }
  if (report.status.cache) add_cache(*report.status.cache, metrics);
  add_members(metrics);
  if (report.io) {
    add_io({&report.io->mount, 1}, "io", "in the mount", metrics);
    add_io(report.io->members, "member_io", "on the member", metrics);
  }
  add_repairs(log, metrics);
  return metrics.text();
}

}  // namespace regenfs::cli
