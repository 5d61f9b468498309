// Prints the nanoseconds that counting one operation takes, while a second thread counts too.
#include <fmt/format.h>

#include <chrono>
#include <thread>

#include "fs/util/io_counters.h"

int main() {
  constexpr int kOperations = 5'000'000;
  regenfs::IoCounters counters;
  const auto count = [&] {
    for (int i = 0; i < kOperations; ++i) {
      regenfs::IoTimer(&counters, regenfs::IoKind::kRead).add_bytes(4096);
    }
  };
  const auto start = std::chrono::steady_clock::now();
  {
    const std::jthread rival(count);
    count();
  }
  const std::chrono::duration<double, std::nano> taken = std::chrono::steady_clock::now() - start;
  fmt::print("{:.0f}\n", taken.count() / kOperations);
}
