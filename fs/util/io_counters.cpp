#include "fs/util/io_counters.h"

#include <numeric>

namespace regenfs {

std::uint64_t IoTotals::operations() const {
  return std::accumulate(buckets.begin(), buckets.end(), std::uint64_t{0});
}

std::size_t IoTotals::bucket_of_quantile(double share) const {
  const double wanted = share * static_cast<double>(operations());
  std::size_t bucket = 0;
  for (std::uint64_t seen = buckets[0];
       static_cast<double>(seen) < wanted && bucket + 1 < kLatencyBuckets;) {
    seen += buckets[++bucket];
  }
  return bucket;
}

IoTotals& IoTotals::operator+=(const IoTotals& other) {
  bytes += other.bytes;
  nanoseconds += other.nanoseconds;
  for (std::size_t i = 0; i < kLatencyBuckets; ++i) buckets[i] += other.buckets[i];
  return *this;
}

IoTotals& IoTotals::operator-=(const IoTotals& earlier) {
  bytes -= earlier.bytes;
  nanoseconds -= earlier.nanoseconds;
  for (std::size_t i = 0; i < kLatencyBuckets; ++i) buckets[i] -= earlier.buckets[i];
  return *this;
}

void IoCounters::add(IoKind kind, std::uint64_t bytes, std::chrono::nanoseconds time) {
  const auto nanoseconds = static_cast<std::uint64_t>(time.count());
  std::size_t bucket = 0;
  while (bucket + 1 < kLatencyBuckets && nanoseconds > 1000 * kLatencyBoundsMicroseconds[bucket]) {
    ++bucket;
  }
  OfKind& counted = kinds_[static_cast<std::size_t>(kind)];
  if (bytes != 0) counted.bytes.fetch_add(bytes, std::memory_order_relaxed);
  counted.nanoseconds.fetch_add(nanoseconds, std::memory_order_relaxed);
  counted.buckets[bucket].fetch_add(1, std::memory_order_relaxed);
}

IoTotals IoCounters::totals(IoKind kind) const {
  const OfKind& counted = kinds_[static_cast<std::size_t>(kind)];
  IoTotals now{counted.bytes, counted.nanoseconds};
  for (std::size_t i = 0; i < kLatencyBuckets; ++i) now.buckets[i] = counted.buckets[i];
  return now;
}

}  // namespace regenfs
