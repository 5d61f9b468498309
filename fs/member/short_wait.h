// Waits for a small read by asking again and again, for as long as a solid-state disk takes. That
// is quicker than waking a thread to wait, and cannot be stuck behind a hung disk. On a disk that
// proves slower, it is tried only now and then. Safe to share between threads.
#pragma once

#include <atomic>
#include <chrono>

#include "fs/util/spin_guard.h"

namespace regenfs::member {

class ShortWait {
 public:
  // True if `arrived` returned true in time.
  template <typename Arrived>
  bool until(const Arrived& arrived) {
    return until(arrived, spin_);
  }

  // The same with another SpinGuard. The real one depends on how busy the machine is.
  template <typename Arrived, typename Guard>
  bool until(const Arrived& arrived, Guard& spin) {
    if (!spin.allows(std::chrono::steady_clock::now())) return false;
    const unsigned failures = failures_++;
    if (failures >= kFailuresInARow && failures % kRetryEvery != 0) return false;
    const auto end = std::chrono::steady_clock::now() + kLimit;
    do {
      spin.yield();
      if (arrived()) {
        failures_ = 0;
        return true;
      }
    } while (std::chrono::steady_clock::now() < end);
    return false;
  }

 private:
  static constexpr std::chrono::microseconds kLimit{200};
  static constexpr unsigned kFailuresInARow = 4;
  static constexpr unsigned kRetryEvery = 64;

  SpinGuard spin_;
  std::atomic<unsigned> failures_ = 0;  // Since the last success, tried or not.
};

}  // namespace regenfs::member
