// Scrubs a mounted volume once the config's `scrub_every` has passed since the last whole scrub.
#pragma once

#include <atomic>
#include <chrono>
#include <thread>

#include "fs/cli/open/open_volume.h"

namespace regenfs::cli {

// Until a scrub is due this touches no disk. The scrub gives way to any job that the user starts,
// and to the repair of a member that fails, and goes on afterwards from where it stopped.
class AutoScrub {
 public:
  AutoScrub(OpenVolume& volume, double period_seconds);
  // Stops a scrub that is running.
  ~AutoScrub() { stopping_ = true; }
  AutoScrub(const AutoScrub&) = delete;
  AutoScrub& operator=(const AutoScrub&) = delete;

 private:
  void work(const std::stop_token& stop);
  bool is_due() const;
  void scrub();

  OpenVolume& volume_;
  const std::chrono::duration<double> period_;
  std::atomic<bool> stopping_ = false;
  std::jthread thread_;
};

}  // namespace regenfs::cli
