// When the metadata's second copies are due. Not thread-safe.
//
// A round of copies ends a segment and adds a commit, so rounds are rationed: a few may follow each
// other closely, and over a long time there is at most one a minute.
#pragma once

#include <algorithm>
#include <chrono>

#include "fs/volume/commit_schedule.h"

namespace regenfs::volume {

class CopySchedule {
 public:
  // `owed_since` is when the first commit without copies was made.
  Clock::time_point due_time(Clock::time_point owed_since, Clock::time_point last_change) const {
    const Clock::time_point idle = std::max(owed_since, last_change) + kIdleDelay;
    return std::max(std::min(idle, owed_since + kInterval), paid_until_ - (kBurst - 1) * kInterval);
  }
  void note_round(Clock::time_point now) { paid_until_ = std::max(paid_until_, now) + kInterval; }

 private:
  static constexpr std::chrono::seconds kIdleDelay{1};
  static constexpr std::chrono::seconds kInterval{60};
  static constexpr int kBurst = 16;

  // When the rounds so far would have ended, had each waited for a whole interval.
  Clock::time_point paid_until_;
};

}  // namespace regenfs::volume
