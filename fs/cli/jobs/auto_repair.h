// Spreads the share of a pool's member once it has been away for the config's `auto_repair`.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <map>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "fs/cli/open/open_volume.h"

namespace regenfs::cli {

// An idle volume would not notice that a member has died, so this looks at the members' labels ten
// times within the delay, and at least once a minute. A spread gives way to any job that the user
// starts, and goes on afterwards. One that fails is tried again at growing intervals.
class AutoRepair {
 public:
  AutoRepair(OpenVolume& volume, double delay_seconds);
  // Cancels a spread that is running.
  ~AutoRepair();
  AutoRepair(const AutoRepair&) = delete;
  AutoRepair& operator=(const AutoRepair&) = delete;

 private:
  using Clock = std::chrono::steady_clock;
  using Seconds = std::chrono::duration<double>;

  struct Absence {
    Clock::time_point since;
    bool announced = false;
    bool emptied = false;
  };

  void work();
  // Brings absences_ up to date, and returns the members that have been away for long enough.
  std::vector<int> find_overdue();
  // Throws, with the reason, if that cannot be done now.
  void spread(std::vector<int> overdue);
  // Notes which members hold nothing that is needed, and takes them out of `members`.
  void drop_emptied(const store::Status& status, std::vector<int>& members);
  void back_off(const std::string& reason);

  OpenVolume& volume_;
  const Seconds delay_;
  const Seconds interval_;

  // Only the thread uses these.
  std::map<int, Absence> absences_;  // By member number.
  Seconds retry_pause_{};
  Clock::time_point failed_at_;
  std::string last_failure_;

  std::mutex mutex_;
  std::condition_variable stop_requested_;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace regenfs::cli
