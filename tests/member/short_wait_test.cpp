#include "fs/member/short_wait.h"

#include <gtest/gtest.h>

namespace regenfs::member {
namespace {

// How many of this many waits asked the disk at all.
int waits_that_ask(ShortWait& wait, int waits, bool disk_is_quick) {
  int count = 0;
  for (int i = 0; i < waits; ++i) {
    bool asked = false;
    const bool arrived = wait.until([&] {
      asked = true;
      return disk_is_quick;
    });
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

TEST(ShortWait, OutlastsAnOddSlowRead) {
  ShortWait wait;
  EXPECT_EQ(waits_that_ask(wait, 2, false), 2);
  EXPECT_EQ(waits_that_ask(wait, 10, true), 10);
}

}  // namespace
}  // namespace regenfs::member
