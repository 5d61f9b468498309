#include "fs/cli/report/status_report.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "fs/cli/open/settings.h"
#include "fs/cli/report/pool_advice.h"

namespace regenfs::cli {

using store::Health;

std::string_view name_of(Health health) {
  return std::array{"healthy", "degraded", "unavailable"}.at(static_cast<int>(health));
}

ExitCode exit_code_of(Health health) {
  return std::array{ExitCode::kDone, ExitCode::kDegraded, ExitCode::kFailed}.at(
      static_cast<int>(health));
}

Health StatusReport::health() const {
  return !dead_mounts.empty() && mount_point.empty() ? Health::kUnavailable : status.health;
}

std::string StatusReport::problem() const {
  const bool only_the_mount = status.problem.empty() && health() != status.health;
  return only_the_mount ? describe_dead_mount() : status.problem;
}

std::string StatusReport::describe_dead_mount() const {
  return fmt::format(
      "the mount at {} is dead, because its daemon has died; programs there get \"Transport "
      "endpoint is not connected\". All that was fsynced is safe on the members",
      dead_mounts.front().string());
}

int StatusReport::spare() const {
  return status.pool && status.code ? spare_members(config, count_members(status), status.code->n())
                                    : 0;
}

bool StatusReport::is_running(std::string_view activity) const {
  return std::ranges::count(jobs, activity, &Meter::activity) > 0;
}

bool StatusReport::rollback_waits() const {
  return snapshots && !snapshots->unfinished_rollback.empty() && !is_running("snapshot rollback");
}

ExitCode StatusReport::exit_code() const {
  const bool needs_care = rollback_waits() || fullness() != Fullness::kOk || !dead_mounts.empty();
  return std::max(exit_code_of(health()), needs_care ? ExitCode::kDegraded : ExitCode::kDone);
}

}  // namespace regenfs::cli
