// Brings remote members up to date by itself when they come back with their label.
#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "fs/cli/open/open_volume.h"

namespace regenfs::cli {

// Tries at growing intervals while such a member is away, and does nothing at other times.
class CatchUp {
 public:
  explicit CatchUp(OpenVolume& volume);
  // Cancels a repair that is running.
  ~CatchUp();
  CatchUp(const CatchUp&) = delete;
  CatchUp& operator=(const CatchUp&) = delete;

 private:
  void work();
  // Returns whether there is still a member to wait for.
  bool attempt();

  OpenVolume& volume_;
  std::mutex mutex_;
  std::condition_variable changed_;
  bool wanted_ = true;
  std::atomic<bool> stopping_ = false;
  std::string last_error_;
  std::thread thread_;
};

}  // namespace regenfs::cli
