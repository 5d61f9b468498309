// What a spread costs, and what a pool can lose during and after one.
#include <algorithm>
#include <bit>
#include <numeric>

#include "tests/simulation/checked_pool.h"
#include "tests/simulation/harness/shard_survey.h"

namespace regenfs::simulation {
namespace {

using member::simulated::Activity;
using member::simulated::SeededRandom;

// Calls `check` with a copy of the pool after a power cut, for each way to lose `count` more
// members.
void for_each_loss(CheckedPool& pool, int count, const std::function<void(SimulatedPool&)>& check) {
  std::vector<std::string> living = pool.locations();
  std::erase_if(living, [&](const std::string& location) {
    return pool.disks()[location].contents() != member::Probe::Contents::kMember;
  });
  for (std::uint64_t lost = 0; lost >> living.size() == 0; ++lost) {
    if (std::popcount(lost) != count) continue;
    SCOPED_TRACE(lost);
    SimulatedPool copy(pool, lost << 32);
    copy.disks().cut_power();
    for (std::size_t i = 0; i < living.size(); ++i) {
      if ((lost >> i & 1) != 0) copy.disks()[living[i]].wipe();
    }
    check(copy);
  }
}

repair::RepairOutcome spread(CheckedPool& pool) {
  repair::RepairOutcome outcome =
      repair::repair(pool.store(), {.spread = true, .commit = [&] { pool.volume().sync(); }});
  for (const repair::Record& record : outcome.records) {
    EXPECT_EQ(record.result, repair::Result::kOk) << record.error;
  }
  return outcome;
}

TEST(Spread, LetsAnyTwoMoreMembersBeLost) {
  CheckedPool pool({.spec = "layered:n=5,k=3,d=4,r=2", .members = 8});
  pool.create();
  pool.write_files("/f", 20, 100 * kKiB);
  for (const int dead : {3, 8}) {
    pool.disk(dead).wipe();
    pool.write_files("/after" + std::to_string(dead), 2, 100 * kKiB);
    EXPECT_EQ(pool.store().status().can_lose, 1);
    spread(pool);
    EXPECT_EQ(pool.store().status().can_lose, 2);
    for_each_loss(pool, 2, [&](SimulatedPool& copy) {
      copy.open();
      EXPECT_TRUE(holds(copy.volume(), pool.files()));
    });
  }
}

TEST(Spread, IsNotNeededForWhatIsWrittenWhileAMemberIsDead) {
  CheckedPool pool({.spec = "reed-solomon:n=5,k=3", .members = 7});
  pool.create();
  pool.write_files("/f", 5, 100 * kKiB);
  store::Store& store = pool.store();
  const std::string dead = survey(pool.disks(), pool.locations()).rbegin()->second[0].location;
  pool.disks()[dead].wipe();
  pool.write_files("/notices", 1, kKiB);

  const Bytes data = SeededRandom(1).bytes(3 * kMiB);
  std::vector<store::Piece> pieces;
  for (ByteView rest = data; !rest.empty(); rest = rest.subspan(pieces.back().bytes)) {
    pieces.push_back(store.append(rest));
  }
  store.begin_commit(Bytes{1}, {});
  store.finish_commit();
  for_each_loss(pool, 2, [&](SimulatedPool& copy) {
    store::Store reopened(copy.options(store::Access::kReadOnly));
    EXPECT_EQ(reopened.root(), Bytes{1});
    Bytes found(data.size());
    ByteSpan rest = found;
    for (const store::Piece& piece : pieces) {
      reopened.read(piece.address, rest.first(piece.bytes));
      rest = rest.subspan(piece.bytes);
    }
    EXPECT_TRUE(found == data);
  });
}

TEST(Spread, KeepsAMemberThatAWiderCodeStillNeeds) {
  CheckedPool pool({.spec = "reed-solomon:n=3,k=2", .members = 6});
  pool.create();
  pool.write_files("/f", 5, 100 * kKiB);
  pool.close();
  store::Store store(pool.options());
  store.begin_reshape({.code = make_code("reed-solomon:n=6,k=4")});
  pool.disk(2).wipe();
  repair::repair(store, {.spread = true});
  EXPECT_FALSE(store.status().members.at(1).emptied);
}

TEST(Spread, IsNotUndoneByARottenMemberWhoseRepairIsStopped) {
  CheckedPool pool({.spec = "reed-solomon:n=3,k=2", .members = 4});
  pool.create();
  pool.write_files("/f", 10, 100 * kKiB);
  pool.disk(1).hide();
  spread(pool);
  pool.disk(1).bring_back();
  for (const member::ShardSize& entry : pool.disk(1).shards()) {
    pool.disk(1).flip_bit(entry.shard, std::min<std::uint64_t>(5000, entry.bytes - 1));
  }
  repair::repair(pool.store(), {.progress = [](const repair::Progress&) { return false; }});
  ASSERT_GT(pool.disk(1).shards().size(), 1);
  for_each_loss(pool, 1, [&](SimulatedPool& copy) {
    copy.open();
    EXPECT_TRUE(holds(copy.volume(), pool.files()));
  });
}

TEST(PoolReshape, IsReadOnlyWithoutAQuorumForTheOldCode) {
  CheckedPool pool({.spec = "reed-solomon:n=7,k=6", .members = 8});
  pool.create();
  pool.write_files("/f", 1, kKiB);
  pool.store().begin_reshape({.code = make_code("reed-solomon:n=3,k=2")});
  pool.close();
  pool.open();
  for (const int number : {1, 2, 3}) pool.disk(number).hide();
  const store::Status status = pool.store().status();
  EXPECT_FALSE(status.writable);
  EXPECT_PRED_FORMAT2(testing::IsSubstring, "writing needs 6", status.read_only_reason);
}

class SlowSpreadLoad : public testing::TestWithParam<int> {};

TEST_P(SlowSpreadLoad, IsBetaForEachHelperAndEvenOverTheSurvivors) {
  SimulatedPool pool({.spec = "layered:n=9,k=7,d=8,r=3",
                      .shard_bytes = 36 * kKiB,
                      .symbol_bytes = 8192,
                      .members = GetParam()},
                     1);
  const std::shared_ptr<const codec::Code> code = make_code(pool.setup().spec);
  store::Store::create_pool(pool.options(), code);
  store::Store store(pool.options());
  const Bytes data = SeededRandom(1).bytes(64 * kKiB);
  while (pool.disk(1).shards().size() < 200) {
    store.throttle();
    store.append(data);
  }
  store.begin_commit(Bytes{1}, {});
  store.finish_commit();
  pool.disk(1).wipe();

  const auto loads = [&] {
    std::vector<double> bytes;
    for (int number = 2; number <= GetParam(); ++number) {
      const Activity activity = pool.disk(number).activity();
      bytes.push_back(static_cast<double>(activity.read_bytes + activity.written_bytes));
    }
    return bytes;
  };
  const std::vector<double> before = loads();
  const repair::RepairOutcome outcome = repair::repair(store, {.spread = true});
  std::vector<double> load = loads();
  std::ranges::transform(load, before, load.begin(), std::minus{});
  const double mean = std::reduce(load.begin(), load.end()) / static_cast<double>(load.size());
  RecordProperty("busiest_over_mean", std::to_string(std::ranges::max(load) / mean));
  EXPECT_LE(std::ranges::max(load), 1.3 * mean);

  ASSERT_EQ(outcome.records.size(), 1);
  const repair::Record& record = outcome.records[0];
  EXPECT_EQ(record.result, repair::Result::kOk) << record.error;
  EXPECT_EQ(record.method, repair::Method::kRegenerate);
  EXPECT_GE(record.total.frames, 200);
  const auto least = static_cast<double>(record.total.frames * code->d() * code->beta() *
                                         pool.setup().symbol_bytes);
  RecordProperty("traffic_over_least", std::to_string(record.total.transferred_bytes / least));
  EXPECT_NEAR(record.total.transferred_bytes / least, 1, 0.03);
  EXPECT_EQ(store.status().can_lose, 2);
}

INSTANTIATE_TEST_SUITE_P(Members, SlowSpreadLoad, testing::Values(12, 24));

}  // namespace
}  // namespace regenfs::simulation
