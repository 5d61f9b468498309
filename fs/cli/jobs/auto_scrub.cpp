#include "fs/cli/jobs/auto_scrub.h"

#include <algorithm>
#include <cmath>
#include <condition_variable>
#include <ctime>
#include <mutex>
#include <string>

#include "fs/cli/jobs/unattended.h"
#include "fs/cli/maintenance/scrub.h"
#include "fs/store/interface/overview.h"

namespace regenfs::cli {
namespace {

using Seconds = std::chrono::duration<double>;

// A repair comes first then, and the mount starts none while a job is running.
bool lacks_a_member(OpenVolume& volume) { return store::Overview(volume.store()).lacks_a_member(); }

}  // namespace

AutoScrub::AutoScrub(OpenVolume& volume, double period_seconds)
    : volume_(volume),
      period_(period_seconds),
      thread_([this](const std::stop_token& stop) { work(stop); }) {}

void AutoScrub::work(const std::stop_token& stop) {
  const Seconds usual_pause = std::clamp(period_ / 10, Seconds(0.25), Seconds(60));
  std::mutex mutex;
  std::condition_variable_any stopped;
  std::unique_lock lock(mutex);
  for (Seconds pause = usual_pause;
       !stopped.wait_for(lock, stop, pause, [&] { return stop.stop_requested(); });) {
    pause = usual_pause;
    try {
      if (is_due() && volume_.slot().running().empty() && !lacks_a_member(volume_)) scrub();
    } catch (const std::exception& error) {
      volume_.journal().warn(std::string("the scheduled scrub failed: ") + error.what());
      pause = std::min<Seconds>(period_, std::chrono::hours(1));
    }
  }
}

bool AutoScrub::is_due() const {
  std::int64_t last = volume_.history().book().scrub_counts_from;
  // Release 1.0 keeps no logbook.
  if (last == 0) last = store::Overview(volume_.store()).last_scrub_time();
  // A clock that was once far ahead must not put scrubs off for years.
  return std::abs(std::difftime(std::time(nullptr), last)) >= period_.count();
}

void AutoScrub::scrub() {
  Unattended console(volume_.journal(), stopping_, [this] { return lacks_a_member(volume_); });
  JobSlot::Turn turn(volume_.slot(), "scrub", console, JobSlot::Sharing::kBackground);
  if (!scrub_volume(volume_, {}, turn).outcome.finished) return;
  console.tell(Severity::kNote,
               "the scheduled scrub has finished; `regenfs history` has its result");
}

}  // namespace regenfs::cli
