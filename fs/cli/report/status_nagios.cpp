#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "fs/cli/report/status_report.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

enum class PluginState : std::uint8_t { kOk, kWarning, kCritical, kUnknown };

// A bar would start the performance data, and a newline would end the summary.
PluginResult result_of(PluginState state, std::string text, const std::string& performance) {
  constexpr std::size_t kLongestText = 800;  // Older NRPE passes on 1 KiB.
  constexpr std::array kNames = {"OK", "WARNING", "CRITICAL", "UNKNOWN"};
  std::ranges::replace(text, '|', '/');
  std::ranges::replace(text, '\n', ' ');
  return {fmt::format("REGENFS {} - {}{}{}\n", kNames.at(static_cast<std::size_t>(state)),
                      printable(text.substr(0, kLongestText)), performance.empty() ? "" : " | ",
                      performance),
          static_cast<ExitCode>(state)};
}

std::string summary_of(const StatusReport& report) {
  const store::Status& status = report.status;
  std::string text = fmt::format("{}: ", name_of(report.health()));
  text += report.health() == store::Health::kUnavailable
              ? report.problem()
              : "can lose " + counted(std::max(status.can_lose, 0), "member");
  for (const store::MemberStatus& member : status.members) {
    if (member.number == 0) continue;
    if (member.state != store::MemberState::kOk) {
      text += fmt::format("; member {} is {}", member.number, name_of(member.state));
    } else if (!member.slow.empty()) {
      text += fmt::format("; member {} is slow", member.number);
    }
  }
  if (report.fullness() != Fullness::kOk) {
    text += fmt::format("; {}, {}", report.fullness() == Fullness::kFull ? "full" : "nearly full",
                        report.room->describe());
  }
  if (report.mount_point.empty()) return text + "; not mounted";
  if (report.detached) text += "; unmounted here, but still in use";
  if (!status.writable) text += "; read-only";
  return report.dead_mounts.empty() ? text : text + "; another mount of it is dead";
}

}  // namespace

PluginResult status_for_nagios(const StatusReport& report) {
  PluginState state = PluginState::kOk;
  if (report.exit_code() != ExitCode::kDone) state = PluginState::kWarning;
  if (report.exit_code() == ExitCode::kFailed || report.turned_read_only ||
      (report.fullness() == Fullness::kFull && !report.room->estimated)) {
    state = PluginState::kCritical;
  }
  std::string performance = fmt::format("can_lose={};;;0", std::max(report.status.can_lose, 0));
  if (const std::optional<Room>& room = report.room) {
    performance += fmt::format(" available={}B;;;0;{}", room->available_bytes, room->total_bytes);
  }
  return result_of(state, summary_of(report), performance);
}

PluginResult dead_mount_for_nagios(const StatusReport& report) {
  return result_of(PluginState::kCritical, "unavailable: " + report.describe_dead_mount(), "");
}

PluginResult failure_for_nagios(std::string_view reason) {
  return result_of(PluginState::kUnknown, std::string(reason), "");
}

}  // namespace regenfs::cli
