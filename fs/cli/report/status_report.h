// A volume's status in each of its formats.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/config.h"
#include "fs/cli/maintenance/condition.h"
#include "fs/cli/maintenance/io_sample.h"
#include "fs/cli/ui/console.h"
#include "fs/cli/ui/errors.h"
#include "fs/repair/repair_log.h"
#include "fs/store/interface/status.h"

namespace regenfs::cli {

struct StatusReport : VolumeCondition {
  const config::Config& config;
  std::string mount_point;  // Empty unless it is mounted.
  std::vector<Meter> jobs;
  std::vector<std::filesystem::path> dead_mounts;
  bool detached =
      false;  // Only a container or a program still holds the mount, after an unmount here.
  bool turned_read_only = false;  // It was mounted for writing, and takes no writes.
  std::optional<IoSample> io;     // Empty unless a process has the volume open.

  // The volume's, but unavailable if its only mount is dead.
  store::Health health() const;
  // Why it is unavailable. Otherwise empty.
  std::string problem() const;
  // What the first dead mount means to its users.
  std::string describe_dead_mount() const;
  Fullness fullness() const { return room ? room->fullness() : Fullness::kOk; }
  // How many members' worth of room is kept free for a spread.
  int spare() const;
  bool is_running(std::string_view activity) const;
  // Whether a rollback has stopped half way, which keeps the files read-only.
  bool rollback_waits() const;
  ExitCode exit_code() const;
};

std::string_view name_of(store::Health health);
ExitCode exit_code_of(store::Health health);

// What the administrator should do, most urgent first.
std::vector<std::string> next_steps(const StatusReport& report);

std::string status_as_text(const StatusReport& report);
// The line for Nagios and its kin, and the exit code, to which they give their own meaning.
struct PluginResult {
  std::string line;
  ExitCode code = ExitCode::kDone;
};
PluginResult status_for_nagios(const StatusReport& report);
PluginResult dead_mount_for_nagios(const StatusReport& report);
PluginResult failure_for_nagios(std::string_view reason);

std::string status_as_json(const StatusReport& report);
std::string status_as_prometheus(const StatusReport& report, const repair::LogTotals& log);

}  // namespace regenfs::cli
