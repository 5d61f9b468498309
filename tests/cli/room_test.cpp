#include "fs/cli/open/room.h"

#include <gtest/gtest.h>

#include <vector>

namespace regenfs::cli {
namespace {

constexpr std::uint64_t kMiB = std::uint64_t{1} << 20;

TEST(Room, IsNearlyFullFrom95PercentAndFullOnceOneWriteMayFail) {
  EXPECT_EQ((Room{51 * kMiB, 1000 * kMiB}).fullness(), Fullness::kOk);
  EXPECT_EQ((Room{50 * kMiB, 1000 * kMiB}).fullness(), Fullness::kNearlyFull);
  EXPECT_EQ((Room{kMiB, 1000 * kMiB}).fullness(), Fullness::kFull);
  EXPECT_EQ((Room{kMiB, kMiB}).fullness(), Fullness::kOk);
  EXPECT_EQ((Room{0, 0}).fullness(), Fullness::kFull);
}

TEST(Room, AnEstimateLeavesTheReserveOut) {
  const Room room = Room::estimate(
      {.used_bytes = 950 * kMiB, .free_bytes = 50 * kMiB, .segment_bytes = 16 * kMiB});
  EXPECT_TRUE(room.estimated);
  EXPECT_EQ(room.fullness(), Fullness::kFull);
}

TEST(FullnessAlarm, IsDueOnceForEachLimitUntilClearlyMoreRoomIsBack) {
  FullnessAlarm alarm;
  std::vector<std::uint64_t> due;
  for (const std::uint64_t mib : {500, 50, 49, 55, 48, 0, 5, 1, 30, 0, 61, 47, 900, 0}) {
    const Room room{mib * kMiB, 1000 * kMiB};
    if (alarm.note(room) < room.fullness()) due.push_back(mib);
  }
  EXPECT_EQ(due, (std::vector<std::uint64_t>{50, 0, 0, 47, 0}));
}

}  // namespace
}  // namespace regenfs::cli
