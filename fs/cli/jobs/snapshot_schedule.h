// Takes and prunes a mount's scheduled snapshots. It also goes on with a rollback or a deletion
// that stopped while the volume could not be written, and with a deletion that a crash cut short.
#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "config/config.h"
#include "fs/cli/ui/console.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {

class SnapshotSchedule {
 public:
  SnapshotSchedule(volume::Volume& files, const config::SnapshotCounts& counts, Console& journal);
  ~SnapshotSchedule();
  SnapshotSchedule(const SnapshotSchedule&) = delete;
  SnapshotSchedule& operator=(const SnapshotSchedule&) = delete;

 private:
  void work();

  volume::Volume& files_;
  const config::SnapshotCounts counts_;
  Console& journal_;
  std::mutex mutex_;
  std::condition_variable stop_requested_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace regenfs::cli
