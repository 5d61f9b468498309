#include "fs/cli/jobs/snapshot_schedule.h"

#include <chrono>
#include <exception>
#include <string>
#include <utility>

#include "fs/cli/maintenance/snapshot_retention.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::cli {
namespace {

// The wall clock may step, so it is looked at often rather than slept on.
constexpr std::chrono::seconds kScheduleTick{5};

}  // namespace

SnapshotSchedule::SnapshotSchedule(volume::Volume& files, const config::SnapshotCounts& counts,
                                   Console& journal)
    : files_(files),
      counts_(counts),
      journal_(journal),
      thread_(quiet_thread([this] { work(); })) {}

SnapshotSchedule::~SnapshotSchedule() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  stop_requested_.notify_all();
  thread_.join();
}

void SnapshotSchedule::work() {
  const auto go_on = [this] {
    const std::lock_guard guard(mutex_);
    return !stopping_;
  };
  bool failing = false;
  std::unique_lock lock(mutex_);
  do {
    lock.unlock();
    std::string failure;
    const auto attempt = [&](const char* what, const auto& action) {
      try {
        action();
      } catch (const std::exception& error) {
        failure = what + std::string(error.what());
      }
    };
    if (counts_ != config::SnapshotCounts{}) {
      attempt("the schedule of snapshots has to wait: ", [&] { follow_schedule(files_, counts_); });
    }
    attempt("work on the snapshots has to wait: ",
            [&] { files_.snapshots().finish_pending(go_on); });
    if (!std::exchange(failing, !failure.empty()) && failing) journal_.warn(failure);
    lock.lock();
  } while (!stop_requested_.wait_for(lock, kScheduleTick, [&] { return stopping_; }));
}

}  // namespace regenfs::cli
