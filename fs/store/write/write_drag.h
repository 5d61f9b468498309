// Finds the members that hold writing up. It does no I/O and reads no clock. Safe to share between
// threads.
//
// A member's *lag* is the time that the writer waits for it after most members have answered. A
// member *drags* for as long as its lag is more than half of all time, so that writing would be at
// least twice as fast without it. A short break does not end that.
#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <mutex>
#include <string>
#include <vector>

namespace regenfs::store {

class WriteDrag {
 public:
  using Clock = std::chrono::steady_clock;
  using Seconds = std::chrono::duration<double>;

  struct Finding {
    std::uint64_t member = 0;  // Its attachment.
    Seconds lasted{};
    bool is_news = false;  // The first finding since it began to drag.
  };

  // Only a drag that has lasted for `threshold` is reported.
  explicit WriteDrag(Seconds threshold) : threshold_(threshold) {}

  // The writer began at `start` to wait for these members, and each answered at the given time.
  // Returns those that drag, and did so in this wait too.
  std::vector<Finding> note(Clock::time_point start,
                            const std::map<std::uint64_t, Clock::time_point>& answers);
  // For how long each member has been dragging.
  std::map<std::uint64_t, Seconds> dragging(Clock::time_point now) const;
  // Says that a member has dragged for so long.
  static std::string describe(Seconds lasted);

 private:
  struct Account {
    Clock::time_point since;
    Clock::time_point last;
    Seconds excess{};  // Its lag less all other time, up to `last`.
    bool reported = false;
  };

  const Seconds threshold_;
  mutable std::mutex mutex_;
  std::map<std::uint64_t, Account> accounts_;
};

}  // namespace regenfs::store
