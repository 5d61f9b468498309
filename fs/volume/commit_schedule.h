// When changes that nobody has synced are due for a commit. Not thread-safe.
#pragma once

#include <algorithm>
#include <chrono>
#include <utility>

namespace regenfs::volume {

using Clock = std::chrono::steady_clock;

class CommitSchedule {
 public:
  void note_change(Clock::time_point now) {
    last_change_time_ = now;
    if (!std::exchange(waiting_, true)) first_waiting_time_ = now;
  }
  // A commit has begun, with every change so far.
  void note_commit() { waiting_ = false; }

  Clock::time_point due_time() const {
    return std::min(first_waiting_time_ + kLongestDelay, last_change_time_ + kIdleDelay);
  }
  Clock::time_point last_change_time() const { return last_change_time_; }

 private:
  // Of the 5 seconds that are promised, this leaves 2 for the commit itself.
  static constexpr std::chrono::seconds kLongestDelay{3};
  static constexpr std::chrono::milliseconds kIdleDelay{250};

  bool waiting_ = false;
  Clock::time_point first_waiting_time_;
  Clock::time_point last_change_time_;
};

}  // namespace regenfs::volume
