// Decides whether a thread may wait for a moment by yielding, in place of sleeping.
//
// On an idle machine a yield returns at once, and spinning is quicker than being woken. On a busy
// one it gives a whole time slice away, where a sleeper would have been run as soon as it woke. So
// a yield that takes long stops all spinning for a while. Safe to share between threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <thread>

namespace regenfs {

class SpinGuard {
 public:
  using Clock = std::chrono::steady_clock;

  bool allows(Clock::time_point now) const { return now >= resume_time_.load(); }

  void yield() {
    const Clock::time_point start = Clock::now();
    std::this_thread::yield();
    note_yield(start, Clock::now());
  }

  // One long yield may be chance. The pause doubles for each that comes soon after the last pause.
  void note_yield(Clock::time_point start, Clock::time_point end) {
    if (end - start < kLongYield || !allows(start)) return;
    const bool again = start - resume_time_.load() < kSoon;
    pause_ = again ? std::min(2 * pause_.load(), kLongestPause) : kShortestPause;
    resume_time_ = end + pause_.load();
  }

 private:
  static constexpr Clock::duration kLongYield = std::chrono::microseconds(600);
  static constexpr Clock::duration kSoon = std::chrono::milliseconds(10);
  static constexpr Clock::duration kShortestPause = std::chrono::milliseconds(5);
  static constexpr Clock::duration kLongestPause = std::chrono::milliseconds(640);

  std::atomic<Clock::time_point> resume_time_{};
  std::atomic<Clock::duration> pause_{kShortestPause};
};

}  // namespace regenfs
