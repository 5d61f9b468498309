// The bound on how long a change waits for a commit that nobody asked for, on a simulated clock.
#include "fs/volume/commit_schedule.h"

#include <gtest/gtest.h>

#include <vector>

namespace regenfs::volume {
namespace {

using namespace std::chrono_literals;
using std::chrono::milliseconds;

struct Outcome {
  milliseconds::rep longest_wait_milliseconds = 0;  // From a change until it is durable.
  int commits = 0;
};

// A minute with a change after each `gap`, in which commits take turns and start once they are due.
Outcome run_a_minute(milliseconds gap, milliseconds commit_time) {
  CommitSchedule schedule;
  Outcome outcome;
  std::vector<milliseconds> waiting;  // When each change was made.
  milliseconds busy_until = 0ms;
  for (milliseconds now = 0ms; now < 1min; ++now) {
    if (now % gap == 0ms) {
      schedule.note_change(Clock::time_point(now));
      waiting.push_back(now);
    }
    if (waiting.empty()) continue;
    outcome.longest_wait_milliseconds =
        std::max(outcome.longest_wait_milliseconds, (now + commit_time - waiting.front()).count());
    if (now < busy_until || Clock::time_point(now) < schedule.due_time()) continue;
    schedule.note_commit();
    waiting.clear();
    busy_until = now + commit_time;
    ++outcome.commits;
  }
  return outcome;
}

TEST(CommitSchedule, ChangesAreDurableWithinFiveSecondsHoweverBusyTheVolumeIs) {
  for (const milliseconds gap : {1ms, 40ms, 249ms, 251ms, 900ms, 2999ms, 7000ms}) {
    for (const milliseconds commit_time : {1ms, 2000ms}) {
      EXPECT_LE(run_a_minute(gap, commit_time).longest_wait_milliseconds, 5000)
          << "a change every " << gap.count() << " ms, commits of " << commit_time.count() << " ms";
    }
  }
}

TEST(CommitSchedule, AnIdleVolumeCommitsWithinHalfASecond) {
  EXPECT_LE(run_a_minute(10s, 1ms).longest_wait_milliseconds, 500);
}

TEST(CommitSchedule, ABusyVolumeGathersSecondsOfChangesInEachCommit) {
  EXPECT_LE(run_a_minute(1ms, 1ms).commits, 30);
}

}  // namespace
}  // namespace regenfs::volume
