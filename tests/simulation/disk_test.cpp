// The simulated disk must be as cruel as a real one, or the other tests here show nothing.
#include <gtest/gtest.h>

#include <future>
#include <set>

#include "tests/simulation/disk/disk_set.h"
#include "tests/simulation/disk/random.h"
#include "tests/support/process.h"

namespace regenfs::member::simulated {
namespace {

using Kind = MemberError::Kind;
using Outcomes = std::set<std::string>;

std::optional<Kind> failure_of(const std::function<void()>& action) {
  try {
    action();
  } catch (const MemberError& error) {
    return error.kind();
  }
  return {};
}

class SimulatedDisk : public testing::Test {
 protected:
  std::shared_ptr<Member> open(const std::string& location = "/d") {
    std::shared_ptr<Member> member = disks_.factory()(location);
    member->create();
    EXPECT_TRUE(member->try_lock(true));
    return member;
  }

  void write(ShardId shard, std::uint64_t offset, ByteView bytes) {
    member_->write(shard, offset, {&bytes, 1});
  }

  // What `describe` says after each of many power cuts at this instant.
  Outcomes after_power_cuts(const std::function<std::string(const Disk&)>& describe) {
    Outcomes outcomes;
    for (std::uint64_t seed = 0; seed < 500; ++seed) {
      DiskSet copy(disks_, seed);
      copy.cut_power();
      outcomes.insert(describe(copy["/d"]));
    }
    return outcomes;
  }

  Outcomes fates_of_data() {
    return after_power_cuts([&](const Disk& disk) {
      if (disk.shards().empty()) return "gone";
      return disk.shard(1) == data_ ? "whole" : "damaged";
    });
  }

  DiskSet disks_;
  Disk disk_ = disks_["/d"];
  std::shared_ptr<Member> member_ = open();
  const Bytes data_ = SeededRandom(1).bytes(4 * kPageBytes);
};

TEST_F(SimulatedDisk, KeepsOnlyWhatWasSynced) {
  write(1, 0, data_);
  EXPECT_EQ(fates_of_data(), (Outcomes{"gone", "damaged", "whole"}));
  member_->sync();
  EXPECT_EQ(fates_of_data(), Outcomes{"whole"});
  member_->remove(1);
  EXPECT_EQ(fates_of_data(), (Outcomes{"gone", "whole"}));
  member_->sync();
  EXPECT_EQ(fates_of_data(), Outcomes{"gone"});
}

TEST_F(SimulatedDisk, AnUnsyncedRenameLeavesEitherNameOrBoth) {
  const auto names = [&] {
    return after_power_cuts([&](const Disk& disk) {
      std::string found;
      for (const ShardSize& entry : disk.shards()) {
        found += disk.shard(entry.shard) == data_ ? std::to_string(entry.shard) : "?";
      }
      return found;
    });
  };
  write(1, 0, data_);
  member_->sync();
  member_->rename(1, 2);
  EXPECT_EQ(names(), (Outcomes{"1", "12", "2"}));
  disks_.kill_process();
  member_ = open();
  EXPECT_EQ(names(), (Outcomes{"1", "12", "2"}));
  DiskSet other(disks_, 1);
  const std::shared_ptr<Member> syncing = other.factory()("/d");
  ASSERT_TRUE(syncing->try_lock(true));
  syncing->sync();
  for (std::uint64_t seed = 0; seed < 50; ++seed) {
    DiskSet copy(other, seed);
    copy.cut_power();
    EXPECT_EQ(copy["/d"].shards().size(), 1);
    EXPECT_EQ(copy["/d"].shard(2), data_);
  }
  member_->flush_shard(2);
  EXPECT_EQ(names(), (Outcomes{"12", "2"}));
  member_->remove(1);
  write(3, 0, Bytes(5));
  member_->sync();
  member_->rename(2, 3);
  EXPECT_EQ(names(), (Outcomes{"2?", "23", "3"}));
  member_->sync();
  EXPECT_EQ(names(), Outcomes{"3"});
  EXPECT_EQ(failure_of([&] { member_->rename(2, 3); }), Kind::kNoShard);
}

TEST_F(SimulatedDisk, ReordersAndTearsWritesButSparesOtherPages) {
  const Bytes old(3 * kPageBytes, 1);
  write(1, 0, old);
  member_->sync();
  write(1, kPageBytes, Bytes(kPageBytes, 2));
  write(1, 2 * kPageBytes, Bytes(kPageBytes, 2));
  const Outcomes outcomes = after_power_cuts([](const Disk& disk) {
    const Bytes bytes = disk.shard(1);
    std::string pages;
    for (std::size_t at = 0; at < bytes.size(); at += kPageBytes) {
      const std::set<int> values(bytes.data() + at, bytes.data() + at + kPageBytes);
      pages += values.size() > 2      ? 'G'
               : values.size() == 2   ? 'T'
               : *values.begin() == 1 ? 'o'
                                      : 'n';
    }
    return pages;
  });
  for (const char* pages : {"ooo", "onn", "ono", "oon", "onT", "onG"}) {
    EXPECT_TRUE(outcomes.contains(pages)) << pages;
  }
  for (const std::string& pages : outcomes) EXPECT_EQ(pages.front(), 'o');
}

TEST_F(SimulatedDisk, AKillKeepsTheCacheUnsyncedAndFreesTheLock) {
  write(1, 0, data_);
  EXPECT_FALSE(disks_.factory()("/d")->try_lock(false));
  disks_.kill_process();
  EXPECT_EQ(failure_of([&] { member_->sync(); }), Kind::kUnreachable);
  const std::shared_ptr<Member> next = open();
  next->sync();
  EXPECT_EQ(disk_.shard(1), data_);
  EXPECT_EQ(fates_of_data(), (Outcomes{"gone", "damaged", "whole"}));
  next->flush_shard(1);
  EXPECT_EQ(fates_of_data(), Outcomes{"whole"});
}

TEST_F(SimulatedDisk, AfterAFailedSyncTheCacheLiesAndARetryDoesNotHelp) {
  int damaged = 0;
  for (ShardId shard = 1; shard <= 20; ++shard) {
    write(shard, 0, data_);
    disk_.inject({DiskCall::kSync});
    EXPECT_EQ(failure_of([&] { member_->sync(); }), Kind::kIo);
    member_->sync();
    EXPECT_EQ(disk_.shard(shard), data_);
    member_->flush_shard(shard);
    if (disk_.shard(shard) != data_) ++damaged;
  }
  EXPECT_GT(damaged, 0);
}

TEST_F(SimulatedDisk, ACrashCanRuinOnlyTheLabelBeingWritten) {
  const Bytes old(2000, 1);
  const Bytes next(2000, 2);
  member_->write_label(0, old);
  member_->write_label(1, old);
  disks_.crash_after(1);
  EXPECT_EQ(failure_of([&] { member_->write_label(0, next); }), Kind::kUnreachable);
  EXPECT_EQ(failure_of([&] { member_->probe(); }), Kind::kUnreachable);
  EXPECT_EQ(after_power_cuts([&](const Disk& disk) {
              if (disk.label(1) != old) return "the other changed";
              if (disk.label(0) == old) return "old";
              return disk.label(0) == next ? "new" : "ruined";
            }),
            (Outcomes{"old", "new", "ruined"}));
}

TEST_F(SimulatedDisk, FillsUpTogetherWithItsFilesystem) {
  disk_.set_capacity(6 * kPageBytes);
  disks_["/e"].share_filesystem_with(disk_);
  write(1, 0, data_);
  member_ = open("/e");
  EXPECT_EQ(failure_of([&] { write(1, 0, data_); }), Kind::kNoSpace);
  EXPECT_EQ(member_->capacity().free_bytes, 0);
  disk_.delete_shard(1);
  write(1, 0, data_);
  EXPECT_EQ(member_->capacity().free_bytes, 2 * kPageBytes);
}

TEST_F(SimulatedDisk, WritesToAWipedDirectorySucceedIntoNothing) {
  disk_.wipe();
  write(1, 0, data_);
  EXPECT_EQ(failure_of([&] { member_->sync(); }), Kind::kGone);
  EXPECT_EQ(member_->probe().contents, Probe::Contents::kEmpty);
  EXPECT_TRUE(disk_.shards().empty());
}

TEST_F(SimulatedDisk, AHiddenMemberWorksAgainButAnUnpluggedOneDoesNot) {
  disk_.hide();
  EXPECT_EQ(failure_of([&] { member_->check(); }), Kind::kGone);
  disk_.bring_back();
  member_->check();
  disk_.unplug();
  disk_.bring_back();
  EXPECT_EQ(failure_of([&] { member_->check(); }), Kind::kGone);
}

TEST_F(SimulatedDisk, AnUnreadablePageIsCuredByWritingIt) {
  write(1, 0, data_);
  disk_.make_unreadable(1, kPageBytes + 7);
  disk_.record_reads();
  Bytes out(kPageBytes);
  EXPECT_EQ(member_->read(1, 0, out), kPageBytes);
  EXPECT_EQ(failure_of([&] { member_->read(1, 1, out); }), Kind::kIo);
  write(1, 0, data_);
  EXPECT_EQ(member_->read(1, 1, out), kPageBytes);
  ASSERT_EQ(disk_.recorded_reads().size(), 2);
  EXPECT_EQ(disk_.recorded_reads().back().offset, 1);
}

TEST_F(SimulatedDisk, HangsUntilReleased) {
  disk_.hang();
  std::future<void> call = std::async(std::launch::async, [&] { member_->sync(); });
  EXPECT_TRUE(test::eventually([&] { return disk_.hung_calls() == 1; }));
  disk_.release();
  call.get();
}

}  // namespace
}  // namespace regenfs::member::simulated
