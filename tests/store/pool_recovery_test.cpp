// What a killed process can leave in a pool.
#include <gtest/gtest.h>

#include "fs/store/maintenance.h"
#include "tests/support/store_rig.h"

namespace regenfs::store {
namespace {

using member::simulated::DiskSet;
using test::StoreRig;

class PoolAfterAKill : public testing::Test {
 protected:
  PoolAfterAKill() {
    rig_.store().add({StoreRig::location(5)}, "");
    rig_.options.locations.push_back(StoreRig::location(5));
    rig_.fill();
    rig_.store().end_segment();
  }

  static std::vector<int> holders(const DiskSet& disks, SegmentId segment) {
    std::vector<int> numbers;
    for (int number = 1; number <= 5; ++number) {
      for (const auto& [shard, bytes] : disks[StoreRig::location(number)].shards()) {
        if (member::segment_of(shard) == segment && !member::is_temporary(shard)) {
          numbers.push_back(number);
        }
      }
    }
    return numbers;
  }

  StoreRig rig_{"reed-solomon:n=4,k=2"};
};

TEST_F(PoolAfterAKill, AShardThatWasNamedButNotSyncedSurvivesALaterPowerCut) {
  // Like a job, this records an epoch, so that no commit needs completing later.
  rig_.store().maintenance().conclude_scrub({}, true);
  rig_.crash();
  const SegmentId segment = rig_.appended.front().address.segment;
  const int holder = holders(rig_.disks, segment).at(0);
  const member::ShardId shard =
      std::ranges::min(rig_.disk(holder).shards(), {}, [](const auto& found) {
        return member::segment_of(found.shard);
      }).shard;
  const member::ShardId temporary =
      member::temporary_shard(segment, member::slot_in_name(shard).value());
  const std::shared_ptr<member::Member> job = rig_.disks.factory()(StoreRig::location(holder));
  ASSERT_TRUE(job->try_lock(true));
  job->rename(shard, temporary);
  job->sync();
  job->rename(temporary, shard);
  rig_.disks.kill_process();

  rig_.open();
  for (std::uint64_t seed = 1; seed <= 30; ++seed) {
    DiskSet later(rig_.disks, seed);
    later.cut_power();
    EXPECT_EQ(holders(later, segment).size(), 4) << "seed " << seed;
  }
}

// A request that reaches a bucket late can do this.
TEST_F(PoolAfterAKill, ADeletedShardThatComesBackHidesNoOther) {
  const SegmentId segment = rig_.appended.front().address.segment;
  rig_.close();
  const std::vector<int> numbers = holders(rig_.disks, segment);
  const auto shard_on = [&](int number) {
    return std::ranges::min(rig_.disk(number).shards(), {}, [&](const auto& found) {
      return member::segment_of(found.shard) != segment;
    });
  };
  const std::vector<member::ShardSize> own = {shard_on(numbers[0]), shard_on(numbers[1])};
  for (const bool whole : {false, true}) {
    // Each of two members gets the other's slot, so that the newcomer is listed first and last.
    for (const int i : {0, 1}) {
      const member::ShardSize other = own[1 - i];
      Bytes bytes(whole ? other.bytes : member::kPageBytes);
      const auto source = rig_.disks.factory()(StoreRig::location(numbers[1 - i]));
      ASSERT_TRUE(source->try_lock(false));
      source->read(other.shard, 0, bytes);
      source->unlock();
      const auto target = rig_.disks.factory()(StoreRig::location(numbers[i]));
      ASSERT_TRUE(target->try_lock(true));
      const ByteView view = bytes;
      target->write(other.shard, 0, {&view, 1});
      target->sync();
      target->unlock();
      rig_.open(Access::kReadOnly);
      EXPECT_EQ(rig_.store().status().health, Health::kHealthy) << whole << i;
      EXPECT_TRUE(rig_.intact());
      rig_.close();
      rig_.disk(numbers[i]).delete_shard(other.shard);
    }
  }
}

TEST_F(PoolAfterAKill, LastingOrPassingReadErrorsOnTheOnlyMemberWithANewSegmentDoNotStopIt) {
  const SegmentId segment = rig_.store().append_whole(Bytes{1}).segment;
  std::optional<DiskSet> killed;
  rig_.disks.observe_changes([&] {
    if (!killed && holders(rig_.disks, segment).size() == 1) killed.emplace(rig_.disks, 1);
  });
  rig_.commit("later");
  rig_.disks.observe_changes({});
  ASSERT_TRUE(killed);

  for (const std::uint64_t times : {member::simulated::DiskFault::kForever, std::uint64_t{1}}) {
    const DiskSet disks(killed.value(), 1);
    disks[StoreRig::location(holders(disks, segment).at(0))].inject({.times = times});
    StoreOptions options = rig_.options;
    options.open_member = disks.factory();
    Store store(options);
    EXPECT_EQ(store.root(), (Bytes{'r', 'o', 'o', 't'})) << times;
  }
}

}  // namespace
}  // namespace regenfs::store
