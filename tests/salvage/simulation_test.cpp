// A sample of what `scripts/simulate.sh --salvage` runs at length.
#include <gtest/gtest.h>

#include "tests/simulation/harness/salvage_trial.h"

namespace regenfs::simulation {
namespace {

TEST(SalvageSimulation, VolumesDamagedBeyondTheCodeEndHealthyWithEveryLossReported) {
  SalvageTrials trials;
  for (std::uint64_t volume = 0; volume < 14; ++volume) {
    for (std::uint64_t copy = 0; copy < 8; ++copy) trials.run(volume * kTrialsPerVolume + copy);
  }
  const SalvageTally& tally = trials.tally();
  EXPECT_GT(tally.with_losses, tally.volumes / 4);
  EXPECT_GT(tally.with_lost_pages, 0);
  EXPECT_GT(tally.rolled_back, 0);
  EXPECT_GT(tally.crashes_in_salvage, 0);
  EXPECT_LT(tally.files_differing + tally.files_named_but_whole, tally.files / 2);
}

TEST(SalvageSimulation, SeedsThatOnceFailed) {
  SalvageTrials trials;
  trials.run(515);   // A small frame lost more than its bad blocks.
  trials.run(1044);  // A segment was cut short, and the list of segments was lost.
  trials.run(2997);  // Stale members were dropped for lacking the frames before the last commit.
  trials.run(8324);  // A full member was refilled before what the rollback freed was deleted.
  trials.run(
      16202);  // A file that ended in a hole got an older size, and was not said to be older.
  EXPECT_EQ(trials.tally().volumes, 5);
}

}  // namespace
}  // namespace regenfs::simulation
