// Holds long work to a rate, and reports its progress.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>

namespace regenfs::repair {

class Pacer {
 public:
  // Thrown when the report says to stop.
  struct Stopped {};

  // A rate of 0 is no limit. With `every_time` it reports at each chance, not by the clock.
  Pacer(std::uint64_t bytes_per_second, bool every_time, std::function<bool()> report);

  // Waits until these bytes more are within the rate. Throws Stopped.
  void spend(std::uint64_t bytes);
  // Reports if it is time to. Throws Stopped.
  void tick();
  double seconds() const;

  // How far a verifying scan of this many shards should go between two calls of spend().
  std::uint64_t stride_bytes(std::size_t shards) const;

 private:
  using Clock = std::chrono::steady_clock;

  const std::uint64_t bytes_per_second_;
  const bool every_time_;
  const std::function<bool()> report_;
  const Clock::time_point start_ = Clock::now();
  Clock::time_point paid_until_ = start_;
  Clock::time_point next_report_ = start_;
};

}  // namespace regenfs::repair
