#include "fs/cli/jobs/auto_repair.h"

#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "fs/cli/jobs/unattended.h"
#include "fs/cli/maintenance/logged_repair.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

constexpr double kLooksPerDelay = 10;
constexpr double kShortestIntervalSeconds = 0.25;
constexpr double kLongestIntervalSeconds = 60;
constexpr double kLongestRetryPauseSeconds = 900;

}  // namespace

AutoRepair::AutoRepair(OpenVolume& volume, double delay_seconds)
    : volume_(volume),
      delay_(delay_seconds),
      interval_(std::clamp(delay_seconds / kLooksPerDelay, kShortestIntervalSeconds,
                           kLongestIntervalSeconds)),
      thread_([this] { work(); }) {}

AutoRepair::~AutoRepair() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  stop_requested_.notify_one();
  thread_.join();
}

void AutoRepair::work() {
  while (true) {
    try {
      std::vector<int> overdue = find_overdue();
      const bool may_try = Clock::now() - failed_at_ >= retry_pause_ && volume_.slot().free();
      if (!overdue.empty() && may_try && !stopping_) spread(std::move(overdue));
    } catch (const std::exception& error) {
      back_off(error.what());
    }
    std::unique_lock lock(mutex_);
    if (stop_requested_.wait_for(lock, interval_, [&] { return stopping_.load(); })) return;
  }
}

std::vector<int> AutoRepair::find_overdue() {
  const std::vector<int> away = volume_.store().probe_members();
  const Clock::time_point now = Clock::now();
  bool changed = std::erase_if(absences_, [&](const auto& numbered) {
                   return std::ranges::count(away, numbered.first) == 0;
                 }) > 0;
  std::vector<int> overdue;
  for (const int number : away) {
    const auto [entry, is_new] = absences_.try_emplace(number, Absence{now});
    changed = changed || is_new;
    if (!entry->second.emptied && now - entry->second.since >= delay_) overdue.push_back(number);
  }
  if (changed) {
    retry_pause_ = {};
    last_failure_.clear();
  }
  return overdue;
}

void AutoRepair::spread(std::vector<int> overdue) {
  Unattended console(volume_.journal(), stopping_);
  JobSlot::Turn turn(volume_.slot(), "repair", console, JobSlot::Sharing::kBackground);
  const store::Status before = volume_.store().status(store::Look::kAsOpened);
  if (!before.pool) {
    throw std::runtime_error(fmt::format("the volume is no pool; `{} NEW_PATH` makes it one",
                                         command_line("add", volume_.config())));
  }
  drop_emptied(before, overdue);
  if (overdue.empty()) return;
  for (const int number : overdue) {
    if (std::exchange(absences_.at(number).announced, true)) continue;
    console.tell(Severity::kNote,
                 fmt::format("member {} has been away for {}, so its share is being rebuilt on the "
                             "other members",
                             number, format_duration(delay_.count())));
  }

  const repair::RepairOutcome outcome =
      repair_and_log(volume_, volume_.config().repair_log, {.spread = true}, turn);
  if (turn.cancelled()) return;
  drop_emptied(volume_.store().status(store::Look::kAsOpened), overdue);
  if (overdue.empty()) return;
  const auto failed = std::ranges::find_if(
      outcome.records, [](const repair::Record& record) { return !record.error.empty(); });
  throw std::runtime_error(failed != outcome.records.end() ? failed->error
                                                           : "some of it could not be rebuilt");
}

void AutoRepair::drop_emptied(const store::Status& status, std::vector<int>& members) {
  for (const store::MemberStatus& member : status.members) {
    const auto absence = absences_.find(member.number);
    if (!member.emptied || absence == absences_.end()) continue;
    absence->second.emptied = true;
    std::erase(members, member.number);
  }
}

void AutoRepair::back_off(const std::string& reason) {
  failed_at_ = Clock::now();
  retry_pause_ = std::clamp(2 * retry_pause_, 2 * interval_, Seconds(kLongestRetryPauseSeconds));
  if (std::exchange(last_failure_, reason) != reason) {
    volume_.journal().warn("auto_repair cannot spread a missing member's share yet: " + reason);
  }
}

}  // namespace regenfs::cli
