#include "fs/repair/repair.h"

#include <map>
#include <set>

#include "fs/repair/scrub.h"
#include "fs/store/maintenance.h"
#include "tests/support/store_rig.h"

namespace regenfs::repair {
namespace {

using store::Health;
using store::MemberState;
using test::kNineMembers;
using test::refuses;
using test::StoreRig;
using Kind = store::StoreError::Kind;
using Shards = std::map<member::ShardId, Bytes>;

Shards shards_of(const StoreRig& rig, int number) {
  Shards shards;
  for (const auto& [id, bytes] : rig.disk(number).shards()) shards[id] = rig.disk(number).shard(id);
  return shards;
}

void lose(StoreRig& rig, const std::vector<int>& numbers) {
  rig.close();
  for (const int number : numbers) rig.disk(number).wipe(member::Probe::Contents::kAbsent);
  rig.open();
}

Record repair_one(StoreRig& rig, const RepairOptions& options = {}) {
  const RepairOutcome outcome = repair(rig.store(), options);
  EXPECT_EQ(outcome.records.size(), 1);
  EXPECT_EQ(outcome.records.at(0).result, Result::kOk) << outcome.records[0].error;
  return outcome.records[0];
}

class EachFamily : public testing::TestWithParam<const char*> {};

TEST_P(EachFamily, RebuildsEachMemberExactlyFromBetaSymbolsAFramePerHelper) {
  StoreRig rig(GetParam());
  rig.fill();
  for (int number = 1; number <= rig.code->n(); ++number) {
    const Shards original = shards_of(rig, number);
    lose(rig, {number});
    std::uint64_t disk_bytes = 0;
    for (int i = 1; i <= rig.code->n(); ++i) disk_bytes -= rig.disk(i).activity().read_bytes;
    const std::uint64_t written_before = rig.disk(number).activity().written_bytes;
    const Record record = repair_one(rig);
    for (int i = 1; i <= rig.code->n(); ++i) disk_bytes += rig.disk(i).activity().read_bytes;

    EXPECT_EQ(shards_of(rig, number), original);
    EXPECT_EQ(record.method, Method::kRegenerate);
    EXPECT_EQ(record.total.disk_read_bytes, disk_bytes);
    EXPECT_EQ(record.total.rebuilt_bytes,
              rig.disk(number).activity().written_bytes - written_before);
    ASSERT_EQ(record.helpers.size(), rig.code->d());
    std::multiset<std::uint64_t> sent;
    for (const HelperTraffic& helper : record.helpers) {
      EXPECT_EQ(helper.symbols, record.total.frames * rig.code->beta());
      sent.insert(helper.transferred_bytes);
    }
    // All send the same, and one the headers as well.
    const member::PartShape shape{.n = static_cast<std::uint32_t>(rig.code->n())};
    EXPECT_EQ(sent.count(*sent.begin()), sent.size() - 1);
    EXPECT_EQ(*sent.rbegin() - *sent.begin(), record.total.frames * shape.header_bytes());
    EXPECT_EQ(rig.store().status().health, Health::kHealthy);
  }
  EXPECT_TRUE(repair(rig.store(), {}).records.empty());
}

INSTANTIATE_TEST_SUITE_P(Repair, EachFamily,
                         testing::Values(kNineMembers, "reed-solomon:n=5,k=3", "pm-msr:n=6,k=3,d=4",
                                         "pm-mbr:n=6,k=3,d=4", "clay:n=6,k=4,d=5"));

TEST(Repair, RebuildsTwoMembersForOneDecodeAndSaysWhy) {
  StoreRig rig(kNineMembers);
  rig.fill();
  const std::array original = {shards_of(rig, 2), shards_of(rig, 7)};
  lose(rig, {2, 7});
  ASSERT_FALSE(rig.store().writable());
  const RepairOutcome outcome = repair(rig.store(), {});
  ASSERT_EQ(outcome.records.size(), 2);
  std::uint64_t transferred_bytes = 0;
  std::uint64_t full_decode_bytes = 0;
  for (const Record& record : outcome.records) {
    EXPECT_EQ(record.method, Method::kDecode);
    EXPECT_EQ(record.reason, "regenerating needs 8 helpers, and only 7 are available");
    transferred_bytes += record.total.transferred_bytes;
    full_decode_bytes += record.total.full_decode_bytes;
  }
  EXPECT_LE(transferred_bytes, full_decode_bytes);
  EXPECT_EQ((std::array{shards_of(rig, 2), shards_of(rig, 7)}), original);
  rig.fill();
  EXPECT_TRUE(rig.intact());
}

TEST(Repair, UsesTheHelpersThatAreNamed) {
  StoreRig rig("pm-msr:n=6,k=3,d=4");
  rig.fill();
  lose(rig, {1});
  EXPECT_TRUE(refuses([&] { repair(rig.store(), {.helpers = {2, 3}}); }, Kind::kUsage, "needs 4"));
  std::vector<int> used;
  for (const HelperTraffic& helper : repair_one(rig, {.helpers = {2, 4, 5, 6}}).helpers) {
    used.push_back(helper.member);
  }
  EXPECT_EQ(used, (std::vector{2, 4, 5, 6}));
}

TEST(Repair, GivesAReturningMemberOnlyWhatItMissed) {
  StoreRig rig(kNineMembers);
  rig.fill();
  const store::SegmentId freed = rig.store().segments().front().id;
  rig.disk(3).hide();
  rig.append(1000);
  rig.commit("root", {freed});
  rig.disk(3).bring_back();
  const Record record = repair_one(rig);
  EXPECT_EQ(record.total.frames, 1);
  EXPECT_FALSE(shards_of(rig, 3).contains(freed));
  EXPECT_TRUE(scrub(rig.store(), {}).members.at(2).damaged == 0);
}

TEST(Repair, TakesInWhatIsWrittenMeanwhileAndResumesAfterAStop) {
  StoreRig rig(kNineMembers);
  rig.fill();
  lose(rig, {5});
  const auto write_until = [&rig](std::uint64_t share) {
    return [&rig, share](const Progress& progress) {
      rig.append(3000);
      rig.commit();
      return share == 0 || progress.done_bytes < progress.total_bytes / share;
    };
  };
  const Record stopped = repair(rig.store(), {.progress = write_until(2)}).records.at(0);
  EXPECT_EQ(stopped.result, Result::kInterrupted);
  EXPECT_EQ(rig.state(5), MemberState::kRebuilding);
  rig.open();
  rig.append(10);
  rig.commit();
  const Record resumed = repair_one(rig, {.progress = write_until(0)});
  EXPECT_LT(resumed.total.rebuilt_bytes, stopped.total.rebuilt_bytes);
  lose(rig, {1, 2});
  EXPECT_TRUE(rig.intact());
}

TEST(Repair, RevivesAVolumeWhoseMembersLeftAndCameBack) {
  StoreRig rig(kNineMembers);
  rig.fill();
  for (int number = 1; number <= 5; ++number) rig.disk(number).hide();
  rig.append(500'000);
  EXPECT_TRUE(refuses([&] { rig.commit(); }, Kind::kReadOnly));
  for (int number = 1; number <= 5; ++number) rig.disk(number).bring_back();
  for (const Record& record : repair(rig.store(), {}).records) {
    EXPECT_EQ(record.result, Result::kOk) << record.error;
  }
  rig.commit("revived");
  rig.crash();
  lose(rig, {8, 9});
  EXPECT_EQ(rig.root(), "revived");
  EXPECT_TRUE(rig.intact());
}

TEST(Repair, DoesNotCallDataLostWhenItsHelpersOnlyLeave) {
  StoreRig rig(kNineMembers);
  rig.fill();
  lose(rig, {9});
  const auto leave = [&rig](const Progress& progress) {
    for (int number = 1; number <= 4 && progress.done_bytes > 0; ++number) {
      if (rig.disk(number).contents() == member::Probe::Contents::kMember) rig.disk(number).hide();
    }
    return true;
  };
  const RepairOutcome outcome = repair(rig.store(), {.progress = leave});
  EXPECT_TRUE(outcome.lost.empty());
  EXPECT_TRUE(outcome.records.at(0).error.starts_with("too few members"));
  rig.close();
  for (int number = 1; number <= 4; ++number) rig.disk(number).bring_back();
  rig.open();
  repair_one(rig);
  EXPECT_EQ(rig.store().status().health, Health::kHealthy);
}

TEST(Repair, StillGivesItsRecordWhenItIsStoppedWhileItsHelpersLeave) {
  store::StoreOptions options = StoreRig::small();
  options.threads = true;
  options.shard_bytes = 16 << 20;
  StoreRig rig("reed-solomon:n=3,k=2", false, options);
  rig.append(8 << 20);
  rig.commit();
  lose(rig, {3});
  member::simulated::Disk helper = rig.disk(1);
  // The helper hangs once it has told which frames there are, and leaves once it is asked for one.
  const auto stop = [&helper](const Progress& progress) {
    if (helper.hung_calls() == 0) {
      if (!progress.records.at(0).helpers.empty()) helper.hang();
      return true;
    }
    helper.hide();
    helper.release();
    return false;
  };
  const Record record =
      repair(rig.store(), {.limit_rate = 2 << 20, .progress = stop}).records.at(0);
  EXPECT_TRUE(record.error.starts_with("too few members")) << record.error;
  EXPECT_EQ(rig.state(3), MemberState::kRebuilding);
}

TEST(Repair, TrustsNothingThatIsAcknowledgedWhileItLooksAtADroppedMember) {
  StoreRig rig(kNineMembers);
  bool commit_next = false;
  rig.options.open_member = [&](const std::string& location) {
    if (std::exchange(commit_next, false)) rig.commit();
    return rig.disks.factory()(location);
  };
  rig.open();
  rig.fill();
  rig.append(2 << 20);
  rig.store().end_segment();
  rig.store().throttle();
  rig.disk(3).inject({member::simulated::DiskCall::kSync});
  rig.store().maintenance().flush();
  commit_next = true;
  repair_one(rig);
  EXPECT_EQ(scrub(rig.store(), {}).members.at(2).damaged, 0);
}

TEST(Repair, DoesNotTrustAShardWhoseMendingFailedEvenInALaterSession) {
  using member::simulated::DiskCall;
  for (const auto& [operation, reopen] :
       {std::pair(DiskCall::kWrite, false), std::pair(DiskCall::kSync, false),
        std::pair(DiskCall::kSync, true)}) {
    StoreRig rig(kNineMembers);
    rig.fill();
    if (reopen) rig.open();
    rig.disk(4).delete_shard(rig.appended.front().address.segment);
    rig.disk(4).inject({operation});
    const auto failed = repair(rig.store(), {}).records;
    ASSERT_EQ(failed.at(0).result, Result::kFailed);
    if (reopen) {
      rig.crash();
      rig.open();
    }
    EXPECT_EQ(rig.state(4), MemberState::kStale);
    repair_one(rig);
    EXPECT_EQ(scrub(rig.store(), {}).members.at(3).damaged, 0);
  }
}

TEST(Repair, AsksBeforeOverwritingAMemberThatIsOlderThanTheHistoryAndNotKnownToBeStale) {
  StoreRig rig("reed-solomon:n=3,k=2");
  rig.fill();
  rig.close();
  const auto old_copy = rig.disk(3).copy();
  const auto pass_time = [&rig] {
    for (int round = 0; round < 130; ++round) {
      rig.open();
      rig.commit();
      rig.close();
    }
  };
  rig.disk(3).hide();
  pass_time();
  rig.disk(3).bring_back();
  rig.open();
  repair_one(rig);
  rig.close();
  rig.disk(3).restore(old_copy);
  rig.open();
  EXPECT_TRUE(refuses([&] { repair(rig.store(), {}); }, Kind::kUsage, "too old"));
  repair_one(rig, {.force = true});
}

TEST(Repair, MendsShortShardsAndLabelsInPlace) {
  StoreRig rig(kNineMembers);
  rig.fill();
  rig.close();
  const Shards original = shards_of(rig, 4);
  rig.disk(4).delete_shard(original.begin()->first);
  rig.disk(4).truncate_shard(original.rbegin()->first, 5000);
  rig.disk(4).replace_label(0, {});
  EXPECT_EQ(rig.state(4), MemberState::kDamaged);
  EXPECT_EQ(store::Store::inspect(rig.options).can_lose, 1);
  rig.open();
  EXPECT_EQ(repair_one(rig).method, Method::kRegenerate);
  EXPECT_EQ(shards_of(rig, 4), original);
  rig.close();
  EXPECT_EQ(rig.state(4), MemberState::kOk);
}

TEST(Repair, KeepsTheShardsOfAMemberThatLostBothLabels) {
  StoreRig rig(kNineMembers);
  rig.fill();
  rig.close();
  for (const int copy : {0, 1}) rig.disk(4).replace_label(copy, Bytes(100, 1));
  rig.open();
  EXPECT_EQ(rig.state(4), MemberState::kDamaged);
  EXPECT_EQ(repair_one(rig).total.transferred_bytes, 0);
  EXPECT_EQ(rig.state(4), MemberState::kOk);
}

TEST(Repair, MovesAMemberAndAsksBeforeSharingAFilesystem) {
  StoreRig rig(kNineMembers);
  rig.fill();
  rig.disks["/spare"].share_filesystem_with(rig.disk(1));
  RepairOptions options{.member = 6, .to = "/spare"};
  EXPECT_TRUE(refuses([&] { repair(rig.store(), options); }, Kind::kUsage, "--force"));
  EXPECT_EQ(rig.disks["/spare"].contents(), member::Probe::Contents::kAbsent);
  options.force = true;
  EXPECT_EQ(repair_one(rig, options).path, "/spare");
  rig.options.locations[5] = "/spare";
  lose(rig, {2, 3});
  EXPECT_TRUE(rig.intact());
}

TEST(Repair, ChecksTheSpaceFirst) {
  StoreRig rig(kNineMembers);
  rig.fill();
  lose(rig, {1});
  rig.disk(1).set_capacity(100'000);
  EXPECT_TRUE(refuses([&] { repair(rig.store(), {}); }, Kind::kNoSpace, "no room for member 1"));
  EXPECT_EQ(rig.disk(1).contents(), member::Probe::Contents::kAbsent);
}

TEST(Repair, AsksBeforeGoingOnWithoutAPossibleQuorum) {
  StoreRig rig("reed-solomon:n=5,k=2");
  rig.fill();
  lose(rig, {1, 2, 3});
  EXPECT_TRUE(refuses([&] { repair(rig.store(), {}); }, Kind::kUsage, "members 1, 2 and 3"));
  EXPECT_EQ(repair(rig.store(), {.force = true}).records.size(), 3);
  EXPECT_EQ(rig.store().status().health, Health::kHealthy);
}

TEST(Scrub, FindsAndMendsAFlipInAnyKindOfByte) {
  StoreRig rig(kNineMembers, true);
  rig.fill();
  rig.key.reset();
  rig.open();
  const Shards original = shards_of(rig, 9);
  const auto& [segment, bytes] = *original.begin();
  // The header, a checksum, padding, each symbol, and the shard's last byte.
  for (const std::size_t offset :
       {30UL, 170UL, 4000UL, 5000UL, 13000UL, 21000UL, 30000UL, bytes.size() - 1}) {
    rig.disk(9).flip_bit(segment, offset, false);
    EXPECT_EQ(scrub(rig.store(), {.dry_run = true}).members.at(8).damaged, 1) << offset;
    EXPECT_NE(shards_of(rig, 9), original);
    EXPECT_EQ(scrub(rig.store(), {}).members.at(8).mended, 1) << offset;
    EXPECT_EQ(shards_of(rig, 9), original);
  }
  EXPECT_GT(rig.store().status().last_scrub_time, 0);
}

TEST(Scrub, TellsJustWhichBytesAreLostAndStatusRemembers) {
  StoreRig rig("reed-solomon:n=3,k=2");
  rig.fill();
  const store::Address start = rig.appended.front().address;
  for (int number = 1; number <= 3; ++number) rig.disk(number).flip_bit(start.segment, 8192);
  const std::vector<store::Piece> lost = scrub(rig.store(), {}).lost;
  ASSERT_EQ(lost.size(), 2);
  for (const std::size_t symbol : {0, 1}) {
    EXPECT_EQ(lost[symbol].address.position, start.position + 8192 * symbol + 4096);
    EXPECT_EQ(lost[symbol].bytes, 4096);
  }
  rig.open();
  EXPECT_NE(rig.store().status().problem, "");
  rig.commit("root", {start.segment});
  EXPECT_EQ(rig.store().status().health, Health::kHealthy);
}

}  // namespace
}  // namespace regenfs::repair
