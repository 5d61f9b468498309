#include <fmt/format.h>

#include <algorithm>

#include "config/compression.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/report/pool_advice.h"
#include "fs/cli/report/snapshot_report.h"
#include "fs/cli/report/status_report.h"
#include "fs/cli/ui/format.h"
#include "fs/store/format/basics.h"

namespace regenfs::cli {
namespace {

using store::Health;
using store::MemberState;
using store::MemberStatus;

// Such as "nearly full", or empty.
std::string fullness_in_words(const StatusReport& report) {
  if (report.fullness() == Fullness::kOk) return "";
  return fmt::format("{}{}", report.room->estimated ? "probably " : "",
                     report.fullness() == Fullness::kFull ? "full" : "nearly full");
}

// Empty for a volume that has nothing to do with compression.
std::string describe_compression(const StatusReport& report) {
  const int level = report.config.compression_level.value_or(0);
  const bool known = report.room && report.room->compression_ratio;
  const double gain = known ? *report.room->compression_ratio : 1;
  if (level == 0 && gain == 1) return {};
  return config::compression_name(level) + (known ? fmt::format(", ratio {:.2f}", gain) : "");
}

std::string describe_room(const StatusReport& report) {
  const std::string fullness = fullness_in_words(report);
  std::string text = (fullness.empty() ? "" : fullness + ": ") + report.room->describe();
  if (report.room->estimated) {
    text += fmt::format("; {}, deleted data that is not collected yet counts as used",
                        report.status.encrypted ? "without the key" : "while a job has the volume");
  }
  return text;
}

std::string describe_mounts(const StatusReport& report) {
  std::string text = report.mount_point.empty() ? "" : "at " + report.mount_point;
  if (report.detached) text = "no longer " + text + ", but a container or a program still holds it";
  for (const std::filesystem::path& path : report.dead_mounts) {
    text += fmt::format("{}dead at {}", text.empty() ? "" : "; ", path.string());
  }
  if (!text.empty()) return text;
  return report.mountable == false ? "no, and it will not mount" : "no";
}

std::string verdict(const StatusReport& report) {
  const store::Status& status = report.status;
  if (report.health() == Health::kUnavailable) return report.problem();
  const std::string margin =
      status.can_lose <= 0
          ? "losing one more member would lose data"
          : fmt::format("{} can be lost",
                        counted(status.can_lose,
                                status.health == Health::kHealthy ? "member" : "more member"));
  return "all data can be read, and " + margin;
}

std::string describe_width(const store::Status& status) {
  std::string text = fmt::format("each segment lies on {} of the {} members", status.code->n(),
                                 count_members(status));
  if (status.incomplete_segments == 0) return text;
  return text + fmt::format("; {} {} fewer sound shards",
                            counted(status.incomplete_segments, "segment"),
                            status.incomplete_segments == 1 ? "has" : "have");
}

std::string describe_spread(const StatusReport& report) {
  std::string text =
      fmt::format("a spread rebuild of {} {}",
                  report.lacks_members() ? "the members that are away" : "the largest member",
                  report.status.spread_fits ? "would fit" : "would not fit");
  text += report.spare() == 0
              ? "; no room is kept for one"
              : fmt::format("; room is kept for {}", counted(report.spare(), "member"));
  if (const std::optional<double> seconds = report.config.auto_repair_seconds) {
    text += fmt::format("; a mount starts one after {}", format_duration(*seconds));
  }
  return text;
}

std::string describe_domains(const store::Status& status) {
  if (std::string shortfall = domain_shortfall(status); !shortfall.empty()) return shortfall;
  if (status.can_lose_domains <= 0)
    return "as the data lies now, losing a whole domain can lose some";
  return fmt::format("{} can be lost", counted(status.can_lose_domains, "whole domain"));
}

std::string describe_cache(const StatusReport& report) {
  const std::optional<store::CacheStatus>& cache = report.status.cache;
  if (!cache) {
    return fmt::format("up to {} at {}, from the next mount",
                       format_bytes(report.config.cache_bytes), report.config.cache_path.string());
  }
  std::string text = fmt::format("{} of {} at {}", format_bytes(cache->used_bytes),
                                 format_bytes(cache->size_bytes), cache->path);
  if (const std::uint64_t read = cache->hit_bytes + cache->miss_bytes; read > 0) {
    text += fmt::format("; it gave {:.0f}% of the {} read", 100 * ratio(cache->hit_bytes, read),
                        format_bytes(read));
  }
  if (cache->bad_blocks > 0) {
    text +=
        fmt::format("; {} came from the members again", counted(cache->bad_blocks, "bad block"));
  }
  return cache->problem.empty() ? text : text + "; it keeps nothing new: " + cache->problem;
}

std::string summary(const StatusReport& report) {
  const store::Status& status = report.status;
  std::string text;
  const auto line = [&](std::string_view title, const std::string& value) {
    text += fmt::format("{:9}{}\n", title, printable(value));
  };
  const std::string fullness = fullness_in_words(report);
  const char* const joint = report.health() == Health::kHealthy ? ", but " : ", and ";
  line("State", fmt::format("{}{}: {}", name_of(report.health()),
                            fullness.empty() ? "" : joint + fullness, verdict(report)));
  if (status.health != Health::kUnavailable && !status.problem.empty()) {
    line("Problem", status.problem);
  }
  if (status.abridged) {
    line("Note", "a member does not answer, so sizes and damage are as they were last seen");
  }
  line("Mounted", describe_mounts(report));
  if (!status.writable && !status.read_only_reason.empty()) {
    line("Writing", "not possible: " + status.read_only_reason);
  }
  if (!status.code) return text;
  line("Code", status.code->spec() + (status.encrypted ? ", encrypted" : ""));
  if (status.pool) line("Width", describe_width(status));
  if (report.health() != Health::kUnavailable) {
    if (has_domains(status)) line("Domains", describe_domains(status));
    if (status.pool) line("Spare", describe_spread(report));
  }
  if (status.old_code) {
    line("Reshape",
         fmt::format("from {}, {:.0f}% done, up to {} left to move", status.old_code->spec(),
                     100 - 100 * ratio(status.old_layout_bytes, status.used_bytes),
                     format_bytes(status.old_layout_bytes)));
  }
  if (status.used_bytes + status.free_bytes > 0) {
    line("Space", fmt::format("{} used, {} free", format_bytes(status.used_bytes),
                              format_bytes(status.free_bytes)));
  }
  if (report.room) line("Room", describe_room(report));
  if (report.snapshots && report.snapshots->count > 0) {
    line("Kept", describe_snapshots(*report.snapshots));
  }
  if (report.quotas && report.quotas->count > 0) {
    line("Quotas",
         fmt::format("{}, with {} full or nearly so; `{}` lists them", report.quotas->count,
                     report.quotas->nearly_full, command_line("quota", report.config)));
  }
  if (const std::string compression = describe_compression(report); !compression.empty()) {
    line("Compress", compression);
  }
  if (status.cache || !report.config.cache_path.empty()) line("Cache", describe_cache(report));
  line("Scrubbed",
       status.last_scrub_time == 0 ? "never" : store::format_time(status.last_scrub_time));
  for (const Meter& job : report.jobs) {
    line("Running",
         fmt::format("{}, {:.0f}% of {}", job.activity,
                     std::min(100.0, 100 * ratio(job.done, job.total)), format_bytes(job.total)));
  }
  return text;
}

std::string member_table(const store::Status& status) {
  std::vector<TableRow> rows = {{"Member", "State", "Holds", "Free", "Path"}};
  const bool with_domains = has_domains(status);
  if (with_domains) rows[0].insert(rows[0].end() - 1, "Domain");
  std::string notes;
  for (const MemberStatus& member : status.members) {
    const bool measured = member.total_bytes > 0 && member.state != MemberState::kMissing;
    const std::string number = member.number == 0 ? "-" : std::to_string(member.number);
    rows.push_back({number,
                    std::string(name_of(member.state)) + (member.leaving ? ", leaving" : "") +
                        (member.emptied ? ", emptied" : "") +
                        (member.slow.empty() ? "" : ", slow") +
                        (member.successor.empty() ? "" : ", being replaced"),
                    measured ? format_bytes(member.stored_bytes) : "-",
                    measured ? format_bytes(member.free_bytes) : "-", printable(member.location)});
    if (with_domains) {
      rows.back().insert(rows.back().end() - 1,
                         member.domain.empty() ? "-" : printable(member.domain));
    }
    const std::string name = member.number == 0 ? printable(member.location) : "Member " + number;
    if (!member.detail.empty()) notes += fmt::format("{}: {}\n", name, printable(member.detail));
    if (!member.slow.empty()) notes += fmt::format("{} is slow: {}\n", name, member.slow);
    const store::ErrorCounts& errors = member.errors;
    if (errors.read + errors.write + errors.checksum > 0) {
      notes += fmt::format("{}: {} read, {} write and {} checksum errors; {} mended\n", name,
                           errors.read, errors.write, errors.checksum, errors.mended);
    }
  }
  return format_table(rows, with_domains ? "rlrrll" : "rlrrl") +
         (notes.empty() ? "" : "\n" + notes);
}

}  // namespace

std::string status_as_text(const StatusReport& report) {
  std::string text = summary(report) + '\n' + member_table(report.status) + '\n';
  const std::vector<std::string> steps = next_steps(report);
  for (const std::string& step : steps) text += fmt::format("Next: {}\n", printable(step));
  return steps.empty() ? text + "Nothing needs to be done.\n" : text;
}

}  // namespace regenfs::cli
