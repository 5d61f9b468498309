#include <fmt/format.h>

#include "fs/cli/open/settings.h"
#include "fs/cli/report/snapshot_report.h"
#include "fs/cli/ui/format.h"
#include "fs/store/format/basics.h"

namespace regenfs::cli {

std::uint64_t SnapshotListing::unique_bytes(const volume::Snapshot& snapshot) const {
  const auto found = space.unique_bytes.find(snapshot.generation);
  return found == space.unique_bytes.end() ? 0 : found->second;
}

std::string snapshots_as_text(const SnapshotListing& listing, const config::Config& config) {
  if (listing.snapshots.empty()) {
    return fmt::format("There are no snapshots. `{} NAME` takes one.\n",
                       command_line("snapshot create", config));
  }
  std::vector<TableRow> rows = {{"Name", "Taken", "Unique", "Kind"}};
  for (const volume::Snapshot& snapshot : listing.snapshots) {
    std::string kind = snapshot.kind == volume::Snapshot::Kind::kScheduled ? "scheduled" : "named";
    if (snapshot.damaged) kind += ", damaged";
    rows.push_back({printable(snapshot.name), store::format_time(snapshot.time.seconds),
                    format_bytes(listing.unique_bytes(snapshot)), kind});
  }
  return format_table(rows, "llrl") + fmt::format(
                                          "\nUnique is what deleting that snapshot alone frees. "
                                          "Deleting all of them frees {}.\n",
                                          format_bytes(listing.space.held_bytes));
}

std::string describe_snapshots(const SnapshotSummary& summary) {
  return fmt::format("{}, holding {} that no current file uses", counted(summary.count, "snapshot"),
                     format_bytes(summary.held_bytes));
}

void add_snapshot_steps(const StatusReport& report, std::vector<std::string>& steps) {
  if (!report.snapshots) return;
  const SnapshotSummary& summary = *report.snapshots;
  const std::string remove = command_line("snapshot delete", report.config);
  if (report.rollback_waits()) {
    steps.push_back(fmt::format(
        "The rollback to snapshot {} is not complete, so files can be read but not changed. It "
        "goes on when the volume is mounted or `{}` runs. If the volume is full, delete another "
        "snapshot with `{} NAME`.",
        shell_word(summary.unfinished_rollback), command_line("gc", report.config), remove));
  }
  if (report.fullness() == Fullness::kOk || summary.count == 0) return;
  std::string step =
      fmt::format("Snapshots hold {}, and deleting a file frees nothing while a snapshot has it. ",
                  format_bytes(summary.held_bytes));
  // Bytes that several snapshots share come free only with the last of them.
  if (summary.largest_bytes * summary.count * 2 > summary.held_bytes) {
    step += fmt::format("`{} {}` frees {}", remove, shell_word(summary.largest),
                        format_bytes(summary.largest_bytes));
  } else {
    step += fmt::format("Start with the oldest: `{} {}`", remove, shell_word(summary.oldest));
  }
  steps.push_back(
      fmt::format("{}; `{}` shows them all.", step, command_line("snapshot list", report.config)));
}

}  // namespace regenfs::cli
