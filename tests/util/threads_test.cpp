#include <gtest/gtest.h>

#include <stdexcept>
#include <thread>
#include <vector>

#include "fs/util/all_cores.h"
#include "fs/util/spin_guard.h"

namespace regenfs {
namespace {

using namespace std::chrono_literals;

TEST(AllCores, RunsEachTaskOnceForCallersThatOverlap) {
  const auto call_often = [] {
    for (std::size_t count = 0; count < 100; ++count) {
      std::vector<int> runs(count);
      run_on_all_cores(count, [&](std::size_t task) { ++runs[task]; });
      EXPECT_EQ(runs, std::vector<int>(count, 1));
    }
  };
  const std::jthread other(call_often);
  call_often();
}

TEST(AllCores, ThrowsATasksFailureOnceAllHaveEnded) {
  std::vector<int> runs(50);
  const auto task = [&](std::size_t number) {
    ++runs[number];
    if (number % 2 == 1) throw std::runtime_error("odd");
  };
  EXPECT_THROW(run_on_all_cores(runs.size(), task), std::runtime_error);
  EXPECT_EQ(runs, std::vector<int>(50, 1));
}

TEST(SpinGuard, StopsBrieflyAfterOneLongYieldAndForLongOnABusyMachine) {
  SpinGuard guard;
  SpinGuard::Clock::time_point now(1h);
  guard.note_yield(now, now + 20us);
  EXPECT_TRUE(guard.allows(now + 20us));
  guard.note_yield(now, now + 3ms);
  EXPECT_FALSE(guard.allows(now + 4ms));
  EXPECT_TRUE(guard.allows(now + 10ms));

  int yields = 0;
  for (const auto end = now + 10s; now < end; now += 1ms) {
    if (!guard.allows(now)) continue;
    guard.note_yield(now, now + 3ms);
    ++yields;
  }
  EXPECT_LT(yields, 30);
  EXPECT_TRUE(guard.allows(now + 1s));
}

}  // namespace
}  // namespace regenfs
