// The logbook rewrites one copy of each label outside any epoch. No crash may make that cost data.
#include "fs/store/format/logbook.h"

#include <gtest/gtest.h>

#include <string>

#include "fs/store/interface/logbooks.h"
#include "tests/simulation/harness/simulation.h"

namespace regenfs::simulation {
namespace {

class LogbookSimulation final : public Simulation {
 public:
  using Simulation::Simulation;

  store::Logbook logbook() { return store::Logbooks(pool_.store()).read(); }

  void add_entry() {
    step("write the logbook", [&] {
      store::Logbook book = logbook();
      ++book.revision;
      book.add({0, "entry", 0, std::to_string(book.revision)});
      store::Logbooks(pool_.store()).write(book);
    });
  }
};

TEST(LogbookCrashes, LoseNoDataWhileMembersFailAndReturn) {
  Tally tally;
  for (std::uint64_t seed = 0; seed < 4; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    LogbookSimulation run({.spec = "reed-solomon:n=4,k=2"}, seed, tally);
    const auto crash_all_through_an_entry = [&] {
      run.crash_copies(1);
      run.add_entry();
      run.crash_copies(0);
    };
    run.change_files(2);
    run.sync();
    crash_all_through_an_entry();  // The first makes each label longer.
    run.lose_member();
    crash_all_through_an_entry();
    // An epoch now meets labels whose two copies differ.
    run.crash_copies(3);
    run.change_files(1);
    run.sync();
    run.crash_copies(0);
    run.heal();
    run.remount();
    crash_all_through_an_entry();
    run.verify();
    EXPECT_EQ(run.logbook().entries.size(), 3U);
  }
  EXPECT_GT(tally.crashes_with_k_left, 0U);
}

TEST(LogbookCrashes, KeepEveryEntryThatWasWritten) {
  Tally tally;
  LogbookSimulation run({.spec = "reed-solomon:n=4,k=2"}, 1, tally);
  for (int round = 0; round < 20; ++round) {
    run.heal();
    std::uint64_t written = run.logbook().revision;
    run.crash_during([&] {
      for (int entry = 0; entry < 12 && !run.pool().disks().crashed(); ++entry) {
        run.add_entry();
        if (!run.pool().disks().crashed()) ++written;
      }
    });
    const store::Logbook book = run.logbook();
    ASSERT_GE(book.revision, written) << "round " << round;
    ASSERT_EQ(book.entries.size(), book.revision);
  }
  EXPECT_GT(run.logbook().revision, 20U);
}

}  // namespace
}  // namespace regenfs::simulation
