// More members fail at once than the code covers, and then work again.
#include <algorithm>

#include "fs/store/format/label.h"
#include "tests/simulation/checked_pool.h"

namespace regenfs::simulation {
namespace {

using member::MemberError;
using member::simulated::DiskCall;
using member::simulated::DiskFault;
using member::simulated::SeededRandom;
using Kind = store::StoreError::Kind;

// One history: the quorum is lost at a random call, and the members are back at once.
class Outage {
 public:
  Outage(const std::string& spec, std::uint64_t seed) : random_(seed), pool_({spec}, seed) {
    pool_.create();
    pool_.write_files("/old", 2, 30 * kKiB);
    states_.push_back(pool_.files());
    strike();
    try {
      for (int round = 0;; ++round) {
        const std::string path = "/new" + std::to_string(round);
        pool_.write(path, 0, random_.one_in(2) ? 100 * kKiB : kKiB);
        states_.push_back(pool_.files());
        pool_.volume().sync();
        states_ = {pool_.files()};
      }
    } catch (const store::StoreError& error) {
      EXPECT_EQ(error.kind(), Kind::kReadOnly) << error.what();
    }
    end();
  }

  CheckedPool& pool() { return pool_; }
  SeededRandom& random() { return random_; }

  // Has at least half of the members, and more than n-k, fail within their next few calls.
  void strike() {
    const int n = static_cast<int>(pool_.locations().size());
    const int k = make_code(pool_.setup().spec)->k();
    const std::uint64_t spared = random_.below(std::min(k, n / 2 + 1));
    const std::uint64_t first = random_.below(n);
    for (std::uint64_t i = spared; i < pool_.locations().size(); ++i) {
      Disk disk = pool_.disk(static_cast<int>((first + i) % n) + 1);
      for (const DiskCall operation : {DiskCall::kWrite, DiskCall::kSync, DiskCall::kWriteLabel}) {
        disk.inject({operation, random_.below(6), DiskFault::kForever, MemberError::Kind::kGone});
      }
    }
  }

  void end() {
    for (const std::string& location : pool_.locations()) pool_.disks()[location].clear_faults();
  }

  // It may fail, as when what was written last is on too few members.
  void try_repair(const repair::RepairOptions& options = {}) {
    try {
      repair::repair(pool_.store(), options);
    } catch (const store::StoreError& error) {
      EXPECT_TRUE(pool_.disks().crashed()) << error.what();
    }
  }

  void expect_nothing_lost_after_a_power_cut() {
    pool_.disks().cut_power();
    ASSERT_NO_THROW(pool_.open());
    const auto state = std::ranges::find_if(
        states_, [&](const Files& files) { return bool{holds(pool_.volume(), files)}; });
    ASSERT_NE(state, states_.end());
    pool_.files() = *state;
    pool_.repair_all();
    EXPECT_TRUE(pool_.every_k_hold_all());
  }

 private:
  SeededRandom random_;
  CheckedPool pool_;
  std::vector<Files> states_;  // The last that was acknowledged, and any later one.
};

void for_each_outage(const std::function<void(Outage&)>& action) {
  const std::array specs = {"reed-solomon:n=3,k=2", "reed-solomon:n=5,k=3", "reed-solomon:n=5,k=2",
                            "layered:n=7,k=5,d=6,r=3"};
  // In the first a label's sync fails before a crash, and in the second a target's own check.
  std::vector<std::uint64_t> seeds = {248, 655};
  for (std::uint64_t seed = 0; seed < 80; ++seed) seeds.push_back(seed);
  for (const std::uint64_t seed : seeds) {
    if (testing::Test::HasFailure()) return;
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Outage outage(specs.at(seed % specs.size()), seed);
    action(outage);
    outage.expect_nothing_lost_after_a_power_cut();
  }
}

TEST(Outage, ARepairThatIsStoppedLeavesAVolumeThatMounts) {
  for_each_outage([](Outage& outage) {
    outage.try_repair({.progress = [](const repair::Progress&) { return false; }});
  });
}

TEST(Outage, SoDoesOneThatEndsInACrash) {
  for_each_outage([](Outage& outage) {
    outage.pool().disks().crash_after(outage.random().below(70));
    outage.try_repair();
  });
}

TEST(Outage, AndOneThatMeetsASecondOutageAndThenACrash) {
  for_each_outage([](Outage& outage) {
    outage.strike();
    outage.try_repair();
    outage.end();
    outage.pool().disks().crash_after(outage.random().below(70));
    outage.try_repair();
  });
}

TEST(Outage, EpochsThatFailAgainAndAgainDoNotWearOutTheLabels) {
  for (const bool remounting : {false, true}) {
    CheckedPool pool({"reed-solomon:n=5,k=3"});
    pool.create();
    pool.write_files("/old", 1, kKiB);
    const auto oldest_epoch = [&] {
      return store::Label::parse(pool.disk(1).label(0)).history.front().number;
    };
    const std::uint64_t oldest = oldest_epoch();
    for (const int number : {4, 5}) {
      pool.disk(number).inject({.operation = DiskCall::kWriteLabel, .times = DiskFault::kForever});
    }
    for (std::size_t i = 0; i < store::kMaxHistory + 10; ++i) {
      if (remounting || i == 0) pool.cut_power_and_open();
      if (!remounting) repair::repair(pool.store(), {});
    }
    EXPECT_TRUE(remounting || oldest_epoch() == oldest);
    for (const int number : {4, 5}) pool.disk(number).clear_faults();
    pool.cut_power_and_open();
    EXPECT_TRUE(pool.holds_all());
    EXPECT_TRUE(pool.store().writable());
  }
}

TEST(Outage, ALabelThatCannotBeReadIsNotReplacedWhileTheVolumeMayNeedIt) {
  Outage outage("reed-solomon:n=5,k=3", 1);
  CheckedPool& pool = outage.pool();
  for (int number = 1; number <= 5; ++number) pool.disk(number).hide();
  pool.store().status();
  for (int number = 1; number <= 5; ++number) pool.disk(number).bring_back();
  const Bytes junk(100, 1);
  for (const int copy : {0, 1}) pool.disk(1).replace_label(copy, junk);
  outage.try_repair({.member = 1});
  EXPECT_EQ(pool.disk(1).label(0), junk);
  EXPECT_EQ(pool.disk(1).label(1), junk);
}

}  // namespace
}  // namespace regenfs::simulation
