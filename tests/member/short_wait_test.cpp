#include "fs/member/short_wait.h"

#include <gtest/gtest.h>

namespace regenfs::member {
namespace {

struct FixedLoad {
  bool allows(SpinGuard::Clock::time_point /*now*/) const { return !busy; }
  void yield() const {}

  bool busy = false;
};

// How many of this many waits asked the disk at all.
int waits_that_ask(ShortWait& wait, int waits, bool disk_is_quick, FixedLoad load = {}) {
  int count = 0;
  for (int i = 0; i < waits; ++i) {
    bool asked = false;
    const bool arrived = wait.until(
        [&] {
          asked = true;
          return disk_is_quick;
        },
        load);
    EXPECT_EQ(arrived, asked && disk_is_quick);
    count += asked ? 1 : 0;
  }
  return count;
}

TEST(ShortWait, IsRarelyTriedOnASlowDiskAndResumesWhenItIsQuick) {
  ShortWait wait;
  EXPECT_EQ(waits_that_ask(wait, 1000, true), 1000);
  EXPECT_LE(waits_that_ask(wait, 1000, false), 20);
  EXPECT_GE(waits_that_ask(wait, 1000, true), 900);
}

TEST(ShortWait, IsNotTriedOnABusyMachineAndDoesNotBlameTheDiskForThat) {
  ShortWait wait;
  EXPECT_EQ(waits_that_ask(wait, 10, true, {.busy = true}), 0);
  EXPECT_EQ(waits_that_ask(wait, 10, true), 10);
}

TEST(ShortWait, OutlastsAnOddSlowRead) {
  ShortWait wait;
  EXPECT_EQ(waits_that_ask(wait, 2, false), 2);
  EXPECT_EQ(waits_that_ask(wait, 10, true), 10);
}

}  // namespace
}  // namespace regenfs::member
