#include <fmt/core.h>

#include <thread>

#include "fs/cli/jobs/run_job.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {

volume::CollectResult collect(const JobContext& context, volume::CollectOptions::Goal goal) {
  using Clock = std::chrono::steady_clock;
  using Seconds = std::chrono::duration<double>;
  constexpr Seconds kPause(0.05);
  Console& console = context.console;
  volume::Volume& files = context.volume.files(console);
  const Clock::time_point started = Clock::now();
  const auto progress = [&](const volume::CollectProgress& so_far) {
    console.show({context.job.name(), so_far.moved_bytes, so_far.total_bytes});
    const auto due = started + Seconds(ratio(so_far.moved_bytes, context.job.limit_rate));
    while (Clock::now() < due && !console.cancelled()) {
      std::this_thread::sleep_for(std::min<Seconds>(kPause, due - Clock::now()));
    }
    return !console.cancelled();
  };
  return files.collect({goal, progress});
}

ExitCode run_gc(const JobContext& context) {
  const volume::CollectResult result = collect(context, volume::CollectOptions::Goal::kGarbage);
  context.console.print(
      result.freed_segments == 0
          ? "Nothing is worth collecting.\n"
          : fmt::format("Freed {} of {} in all, after moving the {} that was still in use.\n",
                        counted(result.freed_segments, "segment"), format_bytes(result.freed_bytes),
                        format_bytes(result.moved_bytes)));
  if (result.unreadable_segments > 0) {
    throw std::runtime_error(fmt::format(
        "kept {} with data that cannot be read; `{}` lists the files",
        counted(result.unreadable_segments, "segment"), command_line("scrub", context.config)));
  }
  if (result.cancelled) throw std::runtime_error("interrupted; run it again to collect the rest");
  return ExitCode::kDone;
}

}  // namespace regenfs::cli
