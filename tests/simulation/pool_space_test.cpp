// Filling pools of unequal disks, and making room by adding and moving.
#include "fs/repair/pool_jobs.h"
#include "tests/simulation/checked_pool.h"

namespace regenfs::simulation {
namespace {

using Kind = store::StoreError::Kind;

// Segments and frames take the sizes that they would on real disks that small.
PoolSetup unequal(const std::string& spec, std::vector<std::uint64_t> mebibytes) {
  for (std::uint64_t& size : mebibytes) size *= kMiB;
  return {.spec = spec,
          .shard_bytes = 0,
          .symbol_bytes = 0,
          .members = static_cast<int>(mebibytes.size()),
          .disk_bytes = mebibytes,
          .spare = 0};
}

repair::MoveOptions beside_mount(CheckedPool& pool) {
  return {.commit = [&pool] { pool.volume().sync(); }};
}

double fill(CheckedPool& pool, const std::string& prefix) {
  return static_cast<double>(pool.fill(prefix, 256 * kKiB) * (256 * kKiB));
}

std::uint64_t written_bytes(CheckedPool& pool) {
  std::uint64_t bytes = 0;
  for (const std::string& location : pool.locations()) {
    bytes += pool.disks()[location].activity().written_bytes;
  }
  return bytes;
}

TEST(PoolSpace, ABalanceGoesOnWhenAllThatItPlannedToMoveIsFreed) {
  CheckedPool pool({.spec = "reed-solomon:n=3,k=2", .members = 4});
  pool.create();
  pool.write_files("/old", 10, 100 * kKiB);
  pool.locations().push_back(SimulatedPool::location_of(5));
  pool.store().add({pool.locations().back()}, "");
  repair::MoveOptions options = beside_mount(pool);
  options.progress = [&](const repair::Progress&) {
    if (!pool.files().contains("/old0")) return true;
    for (int index = 0; index < 10; ++index) pool.remove("/old" + std::to_string(index));
    pool.write_files("/new", 10, 100 * kKiB);
    pool.volume().collect({});
    return true;
  };
  const repair::MoveOutcome outcome = repair::balance(pool.store(), options);
  EXPECT_TRUE(outcome.finished) << outcome.problem;
  EXPECT_TRUE(pool.holds_all());
}

TEST(SlowPoolSpace, UnequalMembersTakeNearlyTheBoundAndWhatDfPromised) {
  CheckedPool pool(unequal("reed-solomon:n=6,k=4", {16, 16, 32, 32, 48, 48, 64, 64}));
  pool.create();
  const auto promised = static_cast<double>(pool.volume().statfs().available_bytes);
  const double taken = fill(pool, "/f");
  constexpr double kBound = 4 * 48 * kMiB;
  RecordProperty("share_of_bound", std::to_string(taken / kBound));
  RecordProperty("share_of_promise", std::to_string(taken / promised));
  EXPECT_GE(taken, 0.9 * kBound);
  EXPECT_NEAR(taken / promised, 1, 0.05);
  pool.cut_power_and_open();
  EXPECT_EQ(pool.store().status().can_lose, 2);
  EXPECT_TRUE(pool.holds_all());
}

TEST(SlowPoolSpace, AddMovesNothingAndBalanceLittleMoreThanItMust) {
  // A shard is 1/128 of a member, as on disks of 8 GiB. Up to 4 GiB it is 1/64, and the volume's
  // reserve and slack alone then take a tenth of the bound.
  PoolSetup setup = unequal("reed-solomon:n=4,k=3", {32, 32, 32, 32});
  setup.shard_bytes = setup.symbol_bytes = 256 * kKiB;
  CheckedPool pool(setup);
  pool.create();
  double taken = fill(pool, "/old");
  pool.locations().push_back(SimulatedPool::location_of(5));
  pool.size_disk(5);
  const std::uint64_t before = written_bytes(pool);
  EXPECT_EQ(pool.store().add({pool.locations().back()}, ""), std::vector{5});
  EXPECT_EQ(written_bytes(pool), before);

  // The new member needs a fifth of all that is stored.
  double least = 0;
  for (int number = 1; number <= 4; ++number) least += pool.disk(number).used_bytes() / 5.0;
  const repair::MoveOutcome outcome = repair::balance(pool.store(), beside_mount(pool));
  EXPECT_TRUE(outcome.finished) << outcome.problem;
  RecordProperty("moved_over_least", std::to_string(outcome.moved_bytes / least));
  EXPECT_LE(outcome.moved_bytes, 1.2 * least);
  EXPECT_LE(written_bytes(pool) - before, 1.2 * least);

  taken += fill(pool, "/new");
  constexpr double kBound = 3 * (5 * 32 * kMiB / 4.0);
  RecordProperty("share_of_bound", std::to_string(taken / kBound));
  EXPECT_GE(taken, 0.9 * kBound);
  pool.cut_power_and_open();
  EXPECT_EQ(pool.store().status().can_lose, 1);
  EXPECT_TRUE(pool.holds_all());
}

TEST(SlowPoolSpace, BalanceAndRemoveStopOnFullDisksOfVeryUnequalSizes) {
  CheckedPool pool(unequal("reed-solomon:n=3,k=2", {32, 16, 8, 8, 4}));
  pool.create();
  const int files = pool.fill("/f", 256 * kKiB);
  const repair::MoveOutcome first = repair::balance(pool.store(), beside_mount(pool));
  EXPECT_TRUE(first.finished || !first.problem.empty());
  EXPECT_EQ(repair::balance(pool.store(), beside_mount(pool)).moved_shards, 0);
  const std::uint64_t before = written_bytes(pool);
  for (const int number : {1, 2, 3}) {
    EXPECT_PRED_FORMAT2(testing::IsSubstring, "fit", refusal(Kind::kUsage, [&] {
                          repair::remove_members(pool.store(), {number}, beside_mount(pool));
                        }));
  }
  EXPECT_EQ(written_bytes(pool), before);
  EXPECT_TRUE(pool.holds_all());

  for (int index = 0; index < files / 2; ++index) pool.remove("/f" + std::to_string(index));
  pool.volume().sync();
  pool.volume().collect({});
  const repair::MoveOutcome removal = repair::remove_members(pool.store(), {5}, beside_mount(pool));
  EXPECT_TRUE(removal.finished) << removal.problem;
  pool.disk(5).wipe();
  pool.cut_power_and_open();
  EXPECT_EQ(pool.store().status().can_lose, 1);
  EXPECT_TRUE(pool.holds_all());
}

}  // namespace
}  // namespace regenfs::simulation
