#include "fs/cli/maintenance/snapshot_retention.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <set>

namespace regenfs::cli {
namespace {

using volume::Snapshot;

// The numbers of the hour, day, week, month and year, in UTC. A week starts on Monday.
std::array<std::int64_t, std::tuple_size_v<config::SnapshotCounts>> periods_of(
    volume::Timestamp time) {
  namespace chrono = std::chrono;
  const chrono::sys_seconds at{chrono::seconds(time.seconds)};
  const chrono::sys_days day = chrono::floor<chrono::days>(at);
  const chrono::year_month_day date(day);
  const std::int64_t year = static_cast<int>(date.year());
  return {chrono::floor<chrono::hours>(at).time_since_epoch().count(),
          day.time_since_epoch().count(),
          (day - (chrono::weekday(day) - chrono::Monday)).time_since_epoch().count(),
          12 * year + static_cast<unsigned>(date.month()), year};
}

std::vector<Snapshot> only_scheduled(std::vector<Snapshot> snapshots) {
  std::erase_if(snapshots, [](const Snapshot& snapshot) {
    return snapshot.kind != Snapshot::Kind::kScheduled;
  });
  return snapshots;
}

// Runs `action`, and ignores a refusal for one of `reasons`.
template <typename Action>
void unless_refused(const std::set<std::errc>& reasons, const Action& action) {
  try {
    action();
  } catch (const volume::VolumeError& error) {
    if (!reasons.contains(error.code())) throw;
  }
}

}  // namespace

bool snapshot_is_due(const std::vector<Snapshot>& snapshots, const config::SnapshotCounts& counts,
                     volume::Timestamp now) {
  const std::vector<Snapshot> scheduled = only_scheduled(snapshots);
  for (std::size_t kind = 0; kind < counts.size(); ++kind) {
    if (counts.at(kind) == 0) continue;
    if (scheduled.empty()) return true;
    if (periods_of(scheduled.back().time).at(kind) != periods_of(now).at(kind)) return true;
  }
  return false;
}

std::vector<std::string> expired_snapshots(const std::vector<Snapshot>& snapshots,
                                           const config::SnapshotCounts& counts) {
  if (counts == config::SnapshotCounts{}) return {};
  const std::vector<Snapshot> scheduled = only_scheduled(snapshots);
  config::SnapshotCounts left = counts;
  std::vector<std::string> expired;
  for (std::size_t place = scheduled.size(); place-- > 0;) {
    const auto periods = periods_of(scheduled[place].time);
    // The newest is what tells whether another is due.
    bool kept = place + 1 == scheduled.size();
    for (std::size_t kind = 0; kind < counts.size(); ++kind) {
      const bool first =
          place == 0 || periods_of(scheduled[place - 1].time).at(kind) != periods.at(kind);
      if (!first || left.at(kind) == 0) continue;
      --left.at(kind);
      kept = true;
    }
    if (!kept) expired.push_back(scheduled[place].name);
  }
  std::ranges::reverse(expired);
  return expired;
}

void follow_schedule(volume::Volume& files, const config::SnapshotCounts& counts) {
  volume::Snapshots snapshots = files.snapshots();
  const auto prune = [&] {
    for (const std::string& name : expired_snapshots(snapshots.list(), counts)) {
      unless_refused({std::errc::device_or_resource_busy, std::errc::no_such_file_or_directory},
                     [&] { snapshots.remove({name}); });
    }
  };
  // Pruning comes first too, since it may be what makes room.
  prune();
  const volume::Timestamp now = files.now();
  if (!snapshot_is_due(snapshots.list(), counts, now)) return;
  snapshots.create(volume::dated_snapshot_name("auto", now), Snapshot::Kind::kScheduled);
  prune();
}

}  // namespace regenfs::cli
