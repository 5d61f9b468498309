// The schedule, on a volume whose clock the test sets.
#include "fs/cli/maintenance/snapshot_retention.h"

#include <gmock/gmock.h>

#include <chrono>
#include <future>

#include "fs/cli/jobs/snapshot_schedule.h"
#include "fs/tree/tree.h"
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

struct UnusedConsole : Console {
  void print(std::string_view text) override { ADD_FAILURE() << text; }
  void tell(Severity /*severity*/, std::string_view message) override { ADD_FAILURE() << message; }
  void show(const Meter& /*meter*/) override {}
  bool cancelled() override { return false; }
  std::optional<Secret> secret(SecretKind /*kind*/) override { return std::nullopt; }
};

TEST_F(Retention, ADeletionThatWasCutShortIsCompletedEvenWithoutASchedule) {
  volume::Snapshot doomed = files.snapshots().create("one");
  doomed.kind = volume::Snapshot::Kind::kDeleted;
  files.snapshots().examine({}, [&](tree::Tree& tree) {
    tree::Tree::Transaction transaction(tree);
    tree.history().snapshots().put(doomed);
    transaction.commit();
  });
  std::promise<void> committing;
  log.before_finish_commit([&] { committing.set_value(); });
  UnusedConsole console;
  {
    const SnapshotSchedule schedule(files, counts, console);
    EXPECT_EQ(committing.get_future().wait_for(std::chrono::seconds(30)),
              std::future_status::ready);
  }
  log.before_finish_commit({});
  files.snapshots().examine(
      {}, [](tree::Tree& tree) { EXPECT_TRUE(tree.history().snapshots().all().empty()); });
}

}  // namespace
}  // namespace regenfs::cli
