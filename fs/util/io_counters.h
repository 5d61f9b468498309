// Counts of I/O and of how long it took, for `regenfs iostat` and the metrics.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>

namespace regenfs {

enum class IoKind : std::uint8_t { kRead, kWrite, kSync, kOther };
inline constexpr std::array kIoKinds = {IoKind::kRead, IoKind::kWrite, IoKind::kSync,
                                        IoKind::kOther};

// The upper bounds of a histogram's buckets. One more bucket takes all that is slower.
inline constexpr std::array<std::uint64_t, 19> kLatencyBoundsMicroseconds = {
    10,     25,     50,      100,     250,     500,       1'000,     2'500,     5'000,     10'000,
    25'000, 50'000, 100'000, 250'000, 500'000, 1'000'000, 2'500'000, 5'000'000, 10'000'000};
inline constexpr std::size_t kLatencyBuckets = kLatencyBoundsMicroseconds.size() + 1;

// What has been counted of one kind of I/O.
struct IoTotals {
  std::uint64_t bytes = 0;
  std::uint64_t nanoseconds = 0;
  std::array<std::uint64_t, kLatencyBuckets> buckets{};  // Each operation is in one of them.

  std::uint64_t operations() const;
  // The first bucket by whose end this share of the operations is reached.
  std::size_t bucket_of_quantile(double share) const;
  IoTotals& operator+=(const IoTotals& other);
  IoTotals& operator-=(const IoTotals& earlier);
};

// Safe from any thread, and never waits.
class IoCounters {
 public:
  void add(IoKind kind, std::uint64_t bytes, std::chrono::nanoseconds time);
  IoTotals totals(IoKind kind) const;

 private:
  // Readers and writers run on different cores, so they get cache lines of their own.
  struct alignas(64) OfKind {
    std::atomic<std::uint64_t> bytes = 0;
    std::atomic<std::uint64_t> nanoseconds = 0;
    std::array<std::atomic<std::uint64_t>, kLatencyBuckets> buckets{};
  };

  std::array<OfKind, kIoKinds.size()> kinds_;
};

// Counts one operation, which lasts as long as this does. With null counters it does nothing.
class IoTimer {
 public:
  IoTimer(IoCounters* counters, IoKind kind)
      : counters_(counters),
        kind_(kind),
        start_(counters == nullptr ? Clock::time_point() : Clock::now()) {}
  ~IoTimer() {
    if (counters_ != nullptr) counters_->add(kind_, bytes_, Clock::now() - start_);
  }
  IoTimer(const IoTimer&) = delete;
  IoTimer& operator=(const IoTimer&) = delete;

  // Returns its argument.
  std::size_t add_bytes(std::size_t bytes) {
    bytes_ += bytes;
    return bytes;
  }
  // For an attempt that turned out to be no operation.
  void cancel() { counters_ = nullptr; }

 private:
  using Clock = std::chrono::steady_clock;

  IoCounters* counters_;
  IoKind kind_;
  Clock::time_point start_;
  std::uint64_t bytes_ = 0;
};

}  // namespace regenfs
