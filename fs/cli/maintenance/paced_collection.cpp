#include "fs/cli/maintenance/paced_collection.h"

#include <algorithm>
#include <chrono>
#include <thread>

#include "fs/cli/ui/format.h"

namespace regenfs::cli {

std::function<bool(const volume::CollectProgress&)> paced_progress(std::uint64_t limit_rate,
                                                                   const std::string& activity,
                                                                   Console& console) {
  using Clock = std::chrono::steady_clock;
  using Seconds = std::chrono::duration<double>;
  static constexpr Seconds kPause(0.05);
  const Clock::time_point started = Clock::now();
  return [=, &console](const volume::CollectProgress& so_far) {
    console.show({activity, so_far.moved_bytes, so_far.total_bytes});
    const auto due = started + Seconds(ratio(so_far.moved_bytes, limit_rate));
    while (Clock::now() < due && !console.cancelled()) {
      std::this_thread::sleep_for(std::min<Seconds>(kPause, due - Clock::now()));
    }
    return !console.cancelled();
  };
}

volume::CollectResult collect_at_rate(volume::Volume& files, volume::CollectOptions options,
                                      std::uint64_t limit_rate, const std::string& activity,
                                      Console& console) {
  options.progress = paced_progress(limit_rate, activity, console);
  return files.collect(options);
}

}  // namespace regenfs::cli
