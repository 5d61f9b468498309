#include <fmt/format.h>

#include "fs/cli/open/settings.h"
#include "fs/cli/report/scrub_report.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

std::string scrub_verdict(const ScrubFindings& findings, const config::Config& config,
                          bool dry_run) {
  const repair::ScrubbedMember& total = findings.total;
  if (findings.lost.may_touch_files()) return findings.lost.describe();
  std::string text = total.damaged == 0
                         ? "No damage was found.\n"
                         : fmt::format("Found {}, and mended {}.\n",
                                       counted(total.damaged, "damaged part"), total.mended);
  if (!findings.outcome.lost.empty())
    text += "What cannot be mended is no longer part of any file.\n";
  if (dry_run && total.damaged > 0) {
    text += fmt::format("To mend: {}\n", command_line("scrub", config));
  } else if (findings.outcome.finished && findings.health != store::Health::kHealthy) {
    text += fmt::format("The volume is degraded, and all data can be read. Next: {}\n",
                        command_line("repair", config));
  }
  return text;
}

}  // namespace

std::string scrub_as_text(const ScrubFindings& findings, const config::Config& config,
                          bool dry_run) {
  std::vector<TableRow> rows = {{"Member", "Read", "Damaged", "Mended", "Path"}};
  for (const repair::ScrubbedMember& member : findings.outcome.members) {
    rows.push_back({std::to_string(member.member), format_bytes(member.read_bytes),
                    std::to_string(member.damaged), std::to_string(member.mended),
                    printable(member.path)});
  }
  const std::uint64_t skipped_bytes = findings.outcome.skipped_bytes;
  const std::string resumed =
      skipped_bytes == 0
          ? ""
          : fmt::format("Resumed a scrub that had checked {}.\n", format_bytes(skipped_bytes));
  return resumed + fmt::format("Checked {} in {}, {} in all.\n\n{}\n{}",
                               counted(findings.outcome.frames, "frame"),
                               format_duration(findings.outcome.seconds),
                               format_bytes(findings.total.read_bytes), format_table(rows, "rrrrl"),
                               scrub_verdict(findings, config, dry_run));
}

}  // namespace regenfs::cli
