// Moving a member that is in service to another disk.
#include <gmock/gmock.h>

#include <algorithm>

#include "fs/repair/scrub.h"
#include "fs/store/maintenance.h"
#include "tests/simulation/checked_pool.h"
#include "tests/simulation/harness/simulation.h"

namespace regenfs::simulation {
namespace {

using member::simulated::DiskCall;
using repair::Method;
using repair::Result;
using testing::HasSubstr;

constexpr const char* kNewDisk = "/new";

class Replace : public testing::Test {
 protected:
  void create(const PoolSetup& setup) {
    pool_.emplace(setup);
    pool_->create();
    pool_->write_files("/f", 12, 60 * kKiB);
  }

  // Moves member 1. `halfway` runs once, when half is done, and returns whether to go on.
  repair::RepairOutcome move(const std::function<bool()>& halfway = nullptr, bool force = false) {
    repair::RepairOptions options{.member = 1, .to = kNewDisk, .force = force};
    options.on_move = [&] {
      if (config_is_read_only_) throw std::runtime_error("the config cannot be written");
      pool_->locations()[0] = kNewDisk;
      if (config_sync_fails_) throw std::runtime_error("the config's folder cannot be synced");
    };
    options.is_moved = [&] { return pool_->locations()[0] == kNewDisk; };
    bool called = false;
    options.progress = [&](const repair::Progress& progress) {
      if (!halfway || called || 2 * progress.done_bytes < progress.total_bytes) return true;
      called = true;
      return halfway();
    };
    repair::RepairOutcome outcome = repair::repair(pool_->store(), options);
    EXPECT_EQ(called, halfway != nullptr);
    return outcome;
  }

  void expect_moved(const repair::RepairOutcome& outcome) {
    ASSERT_EQ(outcome.records.at(0).result, Result::kOk) << outcome.records[0].error;
    EXPECT_EQ(outcome.retired_location, "/d1");
    pool_->disk(1).wipe();
    EXPECT_EQ(pool_->store().status().members.at(0).location, kNewDisk);
    EXPECT_EQ(repair::scrub(pool_->store(), {.dry_run = true}).members.at(0).damaged, 0);
    pool_->write_files("/after", 1, kKiB);
    pool_->cut_power_and_open();
    EXPECT_EQ(pool_->state_of(1), store::MemberState::kOk);
    EXPECT_TRUE(pool_->holds_all());
  }

  void expect_not_moved(const repair::RepairOutcome& outcome) {
    EXPECT_NE(outcome.records.at(0).result, Result::kOk);
    EXPECT_EQ(outcome.retired_location, "");
    EXPECT_EQ(pool_->locations()[0], "/d1");
    pool_->write_files("/later", 1, 40 * kKiB);
    EXPECT_EQ(pool_->store().status().health, store::Health::kHealthy);
    EXPECT_TRUE(pool_->every_k_hold_all());
  }

  std::optional<CheckedPool> pool_;
  bool config_is_read_only_ = false;
  bool config_sync_fails_ = false;
};

TEST_F(Replace, SurvivesTheLossOfAnotherMemberOnTheWay) {
  create({.spec = "reed-solomon:n=4,k=3"});
  expect_moved(move([&] {
    pool_->write_files("/during", 1, 100);
    const store::Status status = pool_->store().status();
    EXPECT_EQ(status.can_lose, 1);
    EXPECT_EQ(status.members.at(0).successor, kNewDisk);
    EXPECT_TRUE(pool_->every_k_hold_all());
    pool_->disk(2).wipe();
    pool_->write_files("/degraded", 1, 100);
    return true;
  }));
}

TEST_F(Replace, CopiesFromTheMemberAlone) {
  create({.encrypted = true});
  const std::uint64_t read_from_another = pool_->disk(2).activity().read_bytes;
  const repair::RepairOutcome outcome = move();
  const repair::Record& record = outcome.records.at(0);
  EXPECT_EQ(record.method, Method::kCopy);
  EXPECT_EQ(outcome.why_keep_retired, "");
  EXPECT_FALSE(outcome.gave_up_commit);
  ASSERT_EQ(record.helpers.size(), 1);
  EXPECT_EQ(record.helpers[0].member, 1);
  EXPECT_LE(record.total.transferred_bytes, record.total.rebuilt_bytes);
  EXPECT_EQ(pool_->disk(2).activity().read_bytes, read_from_another);
  expect_moved(outcome);
  EXPECT_TRUE(pool_->every_k_hold_all());
}

TEST_F(Replace, RegeneratesOnlyWhatTheMemberCannotGive) {
  create({});
  const member::ShardSize largest =
      std::ranges::max(pool_->disk(1).shards(), {}, &member::ShardSize::bytes);
  pool_->disk(1).flip_bit(largest.shard, largest.bytes - member::kPageBytes);
  const repair::RepairOutcome outcome = move();
  const repair::Record& record = outcome.records.at(0);
  EXPECT_EQ(record.method, Method::kMixed);
  ASSERT_EQ(record.helpers.size(), 7);
  EXPECT_EQ(record.helpers[0].damaged_frames, 1);
  EXPECT_EQ(record.helpers[1].symbols, make_code(pool_->setup().spec)->beta());
  expect_moved(outcome);
}

TEST_F(Replace, GoesOnIfTheMemberDies) {
  create({});
  expect_moved(move([&] {
    pool_->disk(1).wipe();
    pool_->write_files("/during", 1, 50 * kKiB);
    return true;
  }));
  EXPECT_TRUE(pool_->every_k_hold_all());
}

TEST_F(Replace, ResumesAfterItWasStopped) {
  create({});
  const repair::RepairOutcome first = move([] { return false; });
  expect_not_moved(first);
  pool_->cut_power_and_open();
  const repair::RepairOutcome second = move();
  std::uint64_t stored_bytes = 0;
  for (const member::ShardSize& shard : pool_->disk(1).shards()) stored_bytes += shard.bytes;
  EXPECT_LE(first.records[0].total.rebuilt_bytes + second.records[0].total.rebuilt_bytes,
            stored_bytes);
  expect_moved(second);
}

TEST_F(Replace, KeepsTheMemberIfTheNewDiskFails) {
  create({});
  expect_not_moved(move([&] {
    pool_->disks()[kNewDisk].inject({DiskCall::kSync});
    return true;
  }));
}

TEST_F(Replace, KeepsTheMemberIfTheConfigCannotBeChangedAndCanBeRunAgain) {
  create({});
  config_is_read_only_ = true;
  expect_not_moved(move());
  config_is_read_only_ = false;
  expect_moved(move());
  EXPECT_TRUE(pool_->every_k_hold_all());
}

TEST_F(Replace, GoesOnIfTheConfigChangedDespiteAnError) {
  create({});
  config_sync_fails_ = true;
  const repair::RepairOutcome outcome = move();
  EXPECT_THAT(outcome.why_keep_retired, HasSubstr("cannot be synced"));
  expect_moved(outcome);
}

TEST_F(Replace, CountsOnNoSuccessorOfADeadMemberThatTheConfigDoesNotName) {
  create({});
  config_is_read_only_ = true;
  const repair::RepairOutcome outcome = move([&] {
    pool_->disk(1).wipe();
    pool_->write_files("/during", 1, kKiB);
    return true;
  });
  EXPECT_THAT(outcome.records.at(0).error, HasSubstr("keep both /d1 and /new"));
  EXPECT_EQ(pool_->store().maintenance().head().epoch.find(1)->role,
            store::RosterEntry::Role::kBehind);
}

TEST_F(Replace, VerifiesAnEarlierDirectoryThatTheMemberMovesBackTo) {
  create({});
  ASSERT_EQ(move().retired_location, "/d1");
  const member::ShardSize largest =
      std::ranges::max(pool_->disk(1).shards(), {}, &member::ShardSize::bytes);
  pool_->disk(1).flip_bit(largest.shard, 3 * member::kPageBytes);
  const repair::RepairOutcome back = repair::repair(pool_->store(), {.member = 1, .to = "/d1"});
  EXPECT_EQ(back.retired_location, kNewDisk);
  EXPECT_EQ(repair::scrub(pool_->store(), {.dry_run = true}).members.at(0).damaged, 0);
}

TEST_F(Replace, KeepsTheMemberIfDataIsLostUnlessForced) {
  create({.spec = "reed-solomon:n=3,k=2"});
  const member::ShardSize largest =
      std::ranges::max(pool_->disk(1).shards(), {}, &member::ShardSize::bytes);
  for (const int number : {1, 2})
    pool_->disk(number).flip_bit(largest.shard, 3 * member::kPageBytes);
  const repair::RepairOutcome refused = move();
  EXPECT_THAT(refused.records.at(0).error, HasSubstr("--force"));
  EXPECT_EQ(pool_->locations()[0], "/d1");
  const repair::RepairOutcome forced = move(nullptr, true);
  EXPECT_EQ(forced.retired_location, "/d1");
  EXPECT_THAT(forced.why_keep_retired, HasSubstr("may hold blocks"));
}

TEST(SlowReplace, CanCrashAtAnyChangeAndNeverLowersProtection) {
  std::uint64_t seed = 0;
  for (const char* spec :
       {"reed-solomon:n=4,k=3", "layered:n=5,k=3,d=4,r=2", "pm-mbr:n=5,k=2,d=3"}) {
    SCOPED_TRACE(testing::Message() << "seed " << ++seed);
    Tally tally;
    Simulation run({.spec = spec}, seed, tally);
    run.change_files(10);
    run.sync();
    run.crash_copies(1);
    run.replace_live_member();
    EXPECT_GT(tally.crashes_with_k_left, 0);
    EXPECT_GT(tally.protection_checks, 2);
  }
}

}  // namespace
}  // namespace regenfs::simulation
