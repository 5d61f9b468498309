#include "fs/store/write/write_drag.h"

#include <fmt/format.h>

#include <algorithm>

namespace regenfs::store {
namespace {

// The longest break that does not end a drag, as a share of the threshold.
constexpr double kLongestBreak = 0.125;

}  // namespace

std::vector<WriteDrag::Finding> WriteDrag::note(
    Clock::time_point start, const std::map<std::uint64_t, Clock::time_point>& answers) {
  if (answers.empty()) return {};
  std::vector<Clock::time_point> times;
  for (const auto& [member, time] : answers) times.push_back(time);
  std::ranges::sort(times);
  const Clock::time_point most = std::max(start, times[times.size() / 2]);

  std::vector<Finding> findings;
  const std::lock_guard lock(mutex_);
  for (const auto& [member, answered] : answers) {
    if (answered <= most) continue;
    const Seconds lag = answered - most;
    Account& account = accounts_[member];
    const Seconds other_time = std::max(Seconds(0), Seconds(most - account.last));
    if (other_time >= account.excess) account = {.since = most};
    account.excess = std::min(std::max(account.excess - other_time, Seconds(0)) + lag,
                              threshold_ * kLongestBreak);
    account.last = answered;
    const Seconds lasted = answered - account.since;
    if (lasted < threshold_ || lag < other_time) continue;
    findings.push_back({member, lasted, !account.reported});
    account.reported = true;
  }
  return findings;
}

std::map<std::uint64_t, WriteDrag::Seconds> WriteDrag::dragging(Clock::time_point now) const {
  std::map<std::uint64_t, Seconds> found;
  const std::lock_guard lock(mutex_);
  for (const auto& [member, account] : accounts_) {
    if (account.reported && now - account.last < account.excess) {
      found[member] = account.last - account.since;
    }
  }
  return found;
}

std::string WriteDrag::describe(Seconds lasted) {
  const double seconds = lasted.count();
  return fmt::format(
      "it has held writes to under half of their speed for {}",
      seconds < 120 ? fmt::format("{:.3g} s", seconds) : fmt::format("{:.0f} min", seconds / 60));
}

}  // namespace regenfs::store
