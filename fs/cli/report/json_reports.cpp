// The reports on a volume that are JSON. They share a file because nlohmann-json is slow to
// compile.
#include <cmath>
#include <nlohmann/json.hpp>

#include "config/compression.h"
#include "fs/cli/report/json_ratio.h"
#include "fs/cli/report/pool_advice.h"
#include "fs/cli/report/salvage_report.h"
#include "fs/cli/report/scrub_report.h"
#include "fs/cli/report/snapshot_report.h"
#include "fs/cli/report/status_report.h"
#include "fs/store/format/basics.h"

namespace regenfs::cli {
namespace {

using Json = nlohmann::ordered_json;

Json text_or_null(const std::string& text) {
  return text.empty() ? Json() : Json(repair::as_utf8(text));
}

Json member_as_json(const store::MemberStatus& member) {
  Json object;
  object["member"] = member.number;
  object["path"] = repair::as_utf8(member.location);
  object["state"] = name_of(member.state);
  object["detail"] = text_or_null(member.detail);
  object["slow"] = !member.slow.empty();
  object["slow_detail"] = text_or_null(member.slow);
  object["domain"] = text_or_null(member.domain);
  object["emptied"] = member.emptied;
  object["listed"] = member.listed;
  object["leaving"] = member.leaving;
  object["successor"] = text_or_null(member.successor);
  object["stored_bytes"] = member.stored_bytes;
  object["free_bytes"] = member.free_bytes;
  object["total_bytes"] = member.total_bytes;
  object["read_errors"] = member.errors.read;
  object["write_errors"] = member.errors.write;
  object["checksum_errors"] = member.errors.checksum;
  object["mended"] = member.errors.mended;
  return object;
}

Json cache_as_json(const StatusReport& report) {
  const store::CacheStatus cache = report.status.cache.value_or(
      store::CacheStatus{report.config.cache_path, report.config.cache_bytes});
  if (cache.path.empty()) return nullptr;
  const bool in_use = report.status.cache.has_value();
  return {{"path", repair::as_utf8(cache.path)},
          {"size_bytes", cache.size_bytes},
          {"in_use", in_use},
          {"used_bytes", in_use ? Json(cache.used_bytes) : Json()},
          {"hit_bytes", cache.hit_bytes},
          {"miss_bytes", cache.miss_bytes},
          {"bad_blocks", cache.bad_blocks},
          {"problem", text_or_null(cache.problem)}};
}

void put_counts(const repair::ScrubbedMember& counts, Json& object) {
  object["read_bytes"] = counts.read_bytes;
  object["damaged"] = counts.damaged;
  object["mended"] = counts.mended;
}

}  // namespace

std::string status_as_json(const StatusReport& report) {
  const store::Status& status = report.status;
  Json object;
  object["state"] = name_of(report.health());
  object["problem"] = text_or_null(report.problem());
  object["damaged"] = report.damaged();
  object["abridged"] = status.abridged;
  object["volume_id"] = text_or_null(status.volume_id);
  object["code"] = text_or_null(status.code ? status.code->spec() : "");
  object["encrypted"] = status.encrypted;
  object["mounted"] = !report.mount_point.empty();
  object["mount_point"] = text_or_null(report.mount_point);
  object["detached"] = report.detached;
  object["mountable"] = report.mountable ? Json(*report.mountable) : Json();
  object["dead_mounts"] = Json::array();
  for (const std::filesystem::path& path : report.dead_mounts)
    object["dead_mounts"].push_back(text_or_null(path.string()));
  object["writable"] = status.writable;
  object["read_only_reason"] = text_or_null(status.read_only_reason);
  object["can_lose"] = status.can_lose;
  object["can_lose_domains"] = status.can_lose_domains;
  object["domain_problem"] = text_or_null(domain_shortfall(status));
  object["pool"] = status.pool;
  object["width"] = status.code ? Json(status.code->n()) : Json();
  object["spare"] = report.spare();
  object["spread_fits"] = status.spread_fits;
  object["incomplete_segments"] = status.incomplete_segments;
  object["used_bytes"] = status.used_bytes;
  object["free_bytes"] = status.free_bytes;
  object["room"] = nullptr;
  if (report.room) {
    object["room"] = {{"state", name_of(report.fullness())},
                      {"available_bytes", report.room->available_bytes},
                      {"total_bytes", report.room->total_bytes},
                      {"estimated", report.room->estimated}};
  }
  object["compression"] = config::compression_name(report.config.compression_level.value_or(0));
  const std::optional<double> compression =
      report.room ? report.room->compression_ratio : std::nullopt;
  object["compression_ratio"] =
      compression ? ratio_as_json(std::round(*compression * 100) / 100) : Json();
  object["snapshots"] = nullptr;
  if (report.snapshots) {
    object["snapshots"] = {
        {"count", report.snapshots->count},
        {"held_bytes", report.snapshots->held_bytes},
        {"unfinished_rollback", text_or_null(report.snapshots->unfinished_rollback)}};
  }
  object["quotas"] = nullptr;
  if (report.quotas) {
    object["quotas"] = {{"count", report.quotas->count},
                        {"nearly_full", report.quotas->nearly_full}};
  }
  object["cache"] = cache_as_json(report);
  object["last_scrub"] =
      text_or_null(status.last_scrub_time == 0 ? "" : store::format_time(status.last_scrub_time));
  object["reshape"] = nullptr;
  if (status.old_code) {
    object["reshape"]["old_code"] = status.old_code->spec();
    object["reshape"]["remaining_bytes"] = status.old_layout_bytes;
  }
  Json& jobs = object["jobs"] = Json::array();
  for (const Meter& job : report.jobs) {
    jobs.push_back(
        {{"command", job.activity}, {"done_bytes", job.done}, {"total_bytes", job.total}});
  }
  Json& members = object["members"] = Json::array();
  for (const store::MemberStatus& member : status.members)
    members.push_back(member_as_json(member));
  Json& next = object["next"] = Json::array();
  for (const std::string& step : next_steps(report)) next.push_back(repair::as_utf8(step));
  return object.dump(2) + '\n';
}

std::string scrub_as_json(const ScrubFindings& findings, bool dry_run) {
  Json object;
  object["state"] = name_of(findings.health);
  object["finished"] = findings.outcome.finished;
  object["dry_run"] = dry_run;
  object["seconds"] = findings.outcome.seconds;
  object["frames"] = findings.outcome.frames;
  object["skipped_bytes"] = findings.outcome.skipped_bytes;
  put_counts(findings.total, object);
  Json& members = object["members"] = Json::array();
  for (const repair::ScrubbedMember& member : findings.outcome.members) {
    Json& entry = members.emplace_back();
    entry["member"] = member.member;
    entry["path"] = repair::as_utf8(member.path);
    put_counts(member, entry);
  }
  object["data_lost"] = findings.lost.may_touch_files();
  Json& paths = object["lost_paths"] = Json::array();
  for (const std::string& path : findings.lost.paths) paths.push_back(repair::as_utf8(path));
  object["lost_paths_complete"] = findings.lost.caveat.empty();
  return object.dump(2) + '\n';
}

std::string salvage_as_json(const salvage::SalvageOutcome& outcome, bool dry_run) {
  const auto texts = [](const std::vector<std::string>& list) {
    Json array = Json::array();
    for (const std::string& text : list) array.push_back(repair::as_utf8(text));
    return array;
  };
  Json object;
  object["state"] = name_of(outcome.health);
  object["dry_run"] = dry_run;
  object["sound"] = outcome.sound;
  object["tree_checked"] = outcome.tree_checked;
  object["lost_pages"] = outcome.lost_pages;
  object["freed_segments"] = outcome.freed_segments;
  object["absent_members"] = texts(outcome.absent_members);
  object["report_paths"] = texts(outcome.report_paths);
  object["setbacks"] = texts(outcome.report.setbacks);
  // A million losses as one JSON value would take ten times the memory of their text.
  std::string text = object.dump(2);
  text.resize(text.rfind('\n'));
  text += ",\n  \"losses\": [";
  for (const salvage::Loss& loss : outcome.report.losses) {
    const Json entry = {
        {"path", repair::as_utf8(loss.path)}, {"kind", name_of(loss.kind)}, {"bytes", loss.bytes}};
    text += &loss == &outcome.report.losses.front() ? "\n    " : ",\n    ";
    text += entry.dump();
  }
  return text + (outcome.report.losses.empty() ? "]\n}\n" : "\n  ]\n}\n");
}

std::string snapshots_as_json(const SnapshotListing& listing) {
  Json list = Json::array();
  for (const volume::Snapshot& snapshot : listing.snapshots) {
    list.push_back({{"name", repair::as_utf8(snapshot.name)},
                    {"time", store::format_time(snapshot.time.seconds)},
                    {"unique_bytes", listing.unique_bytes(snapshot)},
                    {"scheduled", snapshot.kind == volume::Snapshot::Kind::kScheduled},
                    {"damaged", snapshot.damaged}});
  }
  return list.dump(2) + '\n';
}

std::string check_as_json(const CheckFindings& findings) {
  Json object;
  object["consistent"] = findings.consistent();
  object["needs_absent_members"] = !findings.has_verdict;
  Json& list = object["problems"] = Json::array();
  for (const std::string& problem : findings.problems) list.push_back(repair::as_utf8(problem));
  return object.dump(2) + '\n';
}

}  // namespace regenfs::cli
