#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "fs/cli/jobs/run_job.h"
#include "fs/cli/maintenance/lost_data.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/report/status_report.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/repair_log.h"
#include "fs/repair/scrub.h"

namespace regenfs::cli {
namespace {

using Json = nlohmann::ordered_json;

struct ScrubReport {
  repair::ScrubOutcome outcome;
  repair::ScrubbedMember total;
  LostData lost;
  store::Health health = store::Health::kHealthy;
};

void put_counts(const repair::ScrubbedMember& counts, Json& object) {
  object["read_bytes"] = counts.read_bytes;
  object["damaged"] = counts.damaged;
  object["mended"] = counts.mended;
}

std::string as_json(const ScrubReport& report, bool dry_run) {
  Json object;
  object["state"] = name_of(report.health);
  object["finished"] = report.outcome.finished;
  object["dry_run"] = dry_run;
  object["seconds"] = report.outcome.seconds;
  object["frames"] = report.outcome.frames;
  put_counts(report.total, object);
  Json& members = object["members"] = Json::array();
  for (const repair::ScrubbedMember& member : report.outcome.members) {
    Json& entry = members.emplace_back();
    entry["member"] = member.member;
    entry["path"] = repair::as_utf8(member.path);
    put_counts(member, entry);
  }
  object["data_lost"] = report.lost.may_touch_files();
  Json& paths = object["lost_paths"] = Json::array();
  for (const std::string& path : report.lost.paths) paths.push_back(repair::as_utf8(path));
  object["lost_paths_complete"] = report.lost.caveat.empty();
  return object.dump(2) + '\n';
}

std::string verdict(const ScrubReport& report, const JobContext& context) {
  const repair::ScrubbedMember& total = report.total;
  if (report.lost.may_touch_files()) return report.lost.describe();
  std::string text = total.damaged == 0
                         ? "No damage was found.\n"
                         : fmt::format("Found {}, and mended {}.\n",
                                       counted(total.damaged, "damaged part"), total.mended);
  if (!report.outcome.lost.empty())
    text += "What cannot be mended is no longer part of any file.\n";
  if (context.job.dry_run && total.damaged > 0) {
    text += fmt::format("To mend: {}\n", command_line("scrub", context.config));
  } else if (report.outcome.finished && report.health != store::Health::kHealthy) {
    text += fmt::format("The volume is degraded, and all data can be read. Next: {}\n",
                        command_line("repair", context.config));
  }
  return text;
}

std::string as_text(const ScrubReport& report, const JobContext& context) {
  std::vector<Row> rows = {{"Member", "Read", "Damaged", "Mended", "Path"}};
  for (const repair::ScrubbedMember& member : report.outcome.members) {
    rows.push_back({std::to_string(member.member), format_bytes(member.read_bytes),
                    std::to_string(member.damaged), std::to_string(member.mended),
                    printable(member.path)});
  }
  return fmt::format("Checked {} in {}, {} in all.\n\n{}\n{}",
                     counted(report.outcome.frames, "frame"),
                     format_duration(report.outcome.seconds), format_bytes(report.total.read_bytes),
                     format_table(rows, "rrrrl"), verdict(report, context));
}

}  // namespace

ExitCode run_scrub(const JobContext& context) {
  Console& console = context.console;
  repair::ScrubOptions options;
  options.dry_run = context.job.dry_run;
  options.limit_rate = context.job.limit_rate;
  options.progress = [&](const repair::Progress& progress) {
    console.show({"scrub", progress.done_bytes, progress.total_bytes});
    return !console.cancelled();
  };

  ScrubReport report{repair::scrub(context.volume.store(), options)};
  for (const repair::ScrubbedMember& member : report.outcome.members) {
    report.total.read_bytes += member.read_bytes;
    report.total.damaged += member.damaged;
    report.total.mended += member.mended;
  }
  report.lost = LostData::find(context.volume, report.outcome.lost, console);
  store::Store& store = context.volume.store();
  const bool harmless_losses = !report.outcome.lost.empty() && !report.lost.may_touch_files() &&
                               report.outcome.finished && !options.dry_run && store.writable();
  if (harmless_losses) store.forget_losses();
  report.health = store.status().health;
  if (report.lost.may_touch_files()) {
    report.health = store::Health::kUnavailable;
  } else if (report.health == store::Health::kHealthy && !harmless_losses &&
             report.total.mended < report.total.damaged) {
    report.health = store::Health::kDegraded;
  }

  console.print(context.job.format == Format::kJson ? as_json(report, options.dry_run)
                                                    : as_text(report, context));
  if (!report.outcome.finished) {
    throw std::runtime_error("the scrub was interrupted, so not everything has been checked");
  }
  return exit_code_of(report.health);
}

}  // namespace regenfs::cli
