// The schedule, on a volume whose clock the test sets.
#include "fs/cli/maintenance/snapshot_retention.h"

#include <gmock/gmock.h>

#include "tests/support/memory_log.h"

namespace regenfs::cli {
namespace {

using testing::ElementsAre;

constexpr std::int64_t kHour = 3600;
constexpr std::int64_t kDay = 24 * kHour;
constexpr std::int64_t kNewYear2026 = 1'767'225'600;

class Retention : public testing::Test {
 protected:
  void tick(std::int64_t seconds) {
    now += seconds;
    follow_schedule(files, counts);
  }
  std::vector<std::string> names() {
    std::vector<std::string> found;
    for (const volume::Snapshot& snapshot : files.snapshots().list())
      found.push_back(snapshot.name);
    return found;
  }

  std::int64_t now = kNewYear2026;
  config::SnapshotCounts counts{};
  test::MemoryLog log;
  volume::Volume files{log,
                       {.background = false, .clock = [this] { return volume::Timestamp{now}; }}};
};

TEST_F(Retention, KeepsTheFirstOfEachRecentPeriodAndAllThatAPersonNamed) {
  counts = {2, 2, 2, 2, 0};
  files.snapshots().create("auto-2020-01-01-000000");
  tick(0);
  for (int step = 0; step < 4 * 70; ++step) {
    tick(1800);
    tick(6 * kHour - 1800);
  }
  const std::vector<std::string> kept = names();
  EXPECT_THAT(kept, ElementsAre("auto-2020-01-01-000000", "auto-2026-02-01-000000",
                                "auto-2026-03-01-000000", "auto-2026-03-02-000000",
                                "auto-2026-03-09-000000", "auto-2026-03-11-000000",
                                "auto-2026-03-11-180000", "auto-2026-03-12-000000"));
  counts = {};
  tick(400 * kDay);
  EXPECT_EQ(names(), kept);
}

TEST_F(Retention, AStepOfTheClockCountsAsOnePeriod) {
  counts = {4};
  for (int step = 0; step < 4; ++step) tick(kHour);
  tick(3652 * kDay);
  tick(-7305 * kDay);
  EXPECT_THAT(names(), ElementsAre("auto-2026-01-01-030000", "auto-2026-01-01-040000",
                                   "auto-2036-01-01-040000", "auto-2016-01-01-040000"));
  // One that is being sent stays until that has ended.
  std::shared_ptr<void> pin = files.snapshots().pin(files.snapshots().list().front().generation);
  for (int step = 0; step < 3; ++step) tick(kHour);
  EXPECT_EQ(names().front(), "auto-2026-01-01-030000");
  pin.reset();
  tick(0);
  EXPECT_THAT(names(), ElementsAre("auto-2016-01-01-040000", "auto-2016-01-01-050000",
                                   "auto-2016-01-01-060000", "auto-2016-01-01-070000"));
}

}  // namespace
}  // namespace regenfs::cli
