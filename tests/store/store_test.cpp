// The log's behaviour, and how it meets missing and damaged members.
#include <ctime>

#include "fs/store/format/label.h"
#include "tests/support/store_rig.h"

namespace regenfs::store {
namespace {

using member::simulated::DiskCall;
using test::kNineMembers;
using test::refuses;
using test::StoreRig;
using Kind = StoreError::Kind;

class EachCode : public testing::TestWithParam<std::tuple<const char*, bool>> {};

TEST_P(EachCode, GivesBackEveryByteFromMemoryFromAllMembersAndFromEveryK) {
  StoreRig rig(std::get<0>(GetParam()), std::get<1>(GetParam()));
  EXPECT_EQ(rig.root(), "");
  rig.fill();
  rig.append(300);
  EXPECT_TRUE(rig.intact());
  rig.commit("the last");
  rig.close();
  const int n = rig.code->n();
  for (unsigned hidden = 0; hidden < 1U << n; ++hidden) {
    if (hidden != 0 && std::popcount(hidden) != n - rig.code->k()) continue;
    for (int i = 0; i < n; ++i) {
      if ((hidden >> i & 1) != 0) rig.disk(i + 1).hide();
    }
    rig.open();
    EXPECT_EQ(rig.root(), "the last");
    ASSERT_TRUE(rig.intact()) << "hidden " << hidden;
    rig.close();
    for (int i = 0; i < n; ++i) rig.disk(i + 1).bring_back();
  }
}

INSTANTIATE_TEST_SUITE_P(Store, EachCode,
                         testing::Values(std::tuple(kNineMembers, false),
                                         std::tuple("reed-solomon:n=3,k=2", false),
                                         std::tuple("reed-solomon:n=2,k=1", true),
                                         std::tuple("pm-msr:n=6,k=3,d=4", true),
                                         std::tuple("pm-mbr:n=5,k=3,d=4", false),
                                         std::tuple("clay:n=6,k=4,d=5", false)));

TEST(Store, ReadsWritesAndPrefetchesWithThreads) {
  StoreOptions options = StoreRig::small();
  options.threads = true;
  StoreRig rig(kNineMembers, false, options);
  rig.fill();
  rig.close();
  rig.disk(4).hide();
  rig.open();
  for (const auto& [address, bytes] : rig.appended) rig.store().prefetch(address, bytes.size());
  EXPECT_TRUE(rig.intact());
  rig.fill();
  EXPECT_TRUE(rig.intact());
}

TEST(Store, KeepsTheLargestRootInFramesThatAreSmaller) {
  StoreRig rig("reed-solomon:n=3,k=2", true);
  const std::string root(Log::kMaxRootBytes, 'r');
  rig.append(100);
  rig.commit(root);
  rig.crash();
  rig.open();
  EXPECT_EQ(rig.root(), root);
  EXPECT_TRUE(rig.intact());
}

TEST(Store, DropsWhatWasNotCommittedAndSweepsItAway) {
  StoreRig rig(kNineMembers);
  rig.fill();
  const std::uint64_t committed_bytes = rig.disk(1).used_bytes();
  const std::vector<StoreRig::Appended> committed = rig.appended;
  rig.append(2 << 20);
  ASSERT_GT(rig.disk(1).used_bytes(), committed_bytes);
  rig.appended = committed;
  rig.open();
  EXPECT_TRUE(rig.intact());
  EXPECT_EQ(rig.disk(1).used_bytes(), committed_bytes);
}

TEST(Store, DeletesFreedSegmentsAndGivesTheirSpaceBack) {
  StoreRig rig(kNineMembers);
  rig.fill();
  const SegmentInfo first = rig.store().segments().front();
  const Address address = rig.appended.front().address;
  const Space before = rig.store().space();
  rig.commit("root", {first.id});
  EXPECT_GT(rig.store().space().free_bytes, before.free_bytes + first.footprint_bytes / 2);
  Bytes out(10);
  EXPECT_TRUE(refuses([&] { rig.store().read(address, out); }, Kind::kSegmentGone));
  rig.crash();
  rig.open();
  EXPECT_NE(rig.store().segments().front().id, first.id);
  EXPECT_TRUE(rig.intact());
}

TEST(Store, AMemberThatIsAwayStaysUpToDateUntilSomethingIsWritten) {
  StoreRig rig(kNineMembers);
  rig.fill();
  for (const bool write : {false, true}) {
    rig.close();
    rig.disk(2).hide();
    rig.open();
    if (write) rig.commit();
    rig.close();
    rig.disk(2).bring_back();
    EXPECT_EQ(rig.state(2), write ? MemberState::kStale : MemberState::kOk);
  }
}

TEST(Store, TurnsReadOnlyBelowTheQuorumAndKeepsWhatIsInMemory) {
  StoreRig rig(kNineMembers);
  rig.fill();
  rig.disk(1).wipe();
  rig.append(10);
  rig.commit();
  EXPECT_TRUE(rig.store().writable());
  rig.disk(2).wipe();
  rig.append(10);
  EXPECT_TRUE(refuses([&] { rig.commit(); }, Kind::kReadOnly, "member 2 (/disk2) is missing"));
  EXPECT_FALSE(rig.store().writable());
  EXPECT_TRUE(rig.intact());
  EXPECT_EQ(std::ranges::count(rig.events(), Event::Kind::kDegraded, &Event::kind), 2);
}

TEST(Store, CommitsAgainOnceFullDisksHaveRoom) {
  StoreRig rig(kNineMembers);
  rig.fill();
  for (int number = 1; number <= 9; ++number) rig.disk(number).set_capacity(1);
  rig.append(400'000);
  EXPECT_TRUE(refuses([&] { rig.commit(); }, Kind::kNoSpace, "no room"));
  EXPECT_EQ(rig.store().space().free_bytes, 0);
  const std::uint64_t used_bytes = rig.store().space().used_bytes;
  for (int retry = 0; retry < 5; ++retry)
    EXPECT_TRUE(refuses([&] { rig.commit(); }, Kind::kNoSpace));
  EXPECT_EQ(rig.store().space().used_bytes, used_bytes) << "a retry must not queue a frame";
  for (int number = 1; number <= 9; ++number) rig.disk(number).set_capacity(1 << 30);
  rig.commit("again");
  EXPECT_EQ(rig.store().status().health, Health::kHealthy);
  rig.crash();
  rig.open();
  EXPECT_EQ(rig.root(), "again");
  EXPECT_TRUE(rig.intact());
}

TEST(Store, NeverRetriesAFailedSync) {
  StoreRig rig(kNineMembers);
  rig.fill();
  rig.disk(3).inject({DiskCall::kSync});
  rig.append(10);
  rig.commit();
  rig.crash();
  EXPECT_EQ(rig.state(3), MemberState::kStale);
}

TEST(Store, ReadsAroundAFlippedBitAndMendsIt) {
  StoreRig rig(kNineMembers);
  rig.fill();
  const SegmentId segment = rig.appended.front().address.segment;
  const int holder = rig.code->data_ids()[0] / rig.code->alpha() + 1;
  const Bytes original = rig.disk(holder).shard(segment);
  rig.disk(holder).flip_bit(segment, 4096 + 8192 * (rig.code->data_ids()[0] % rig.code->alpha()));
  EXPECT_TRUE(rig.intact());
  EXPECT_EQ(rig.state(holder), MemberState::kDamaged);
  rig.commit();
  EXPECT_EQ(rig.disk(holder).shard(segment), original);
  EXPECT_EQ(rig.state(holder), MemberState::kOk);
}

TEST(Store, SalvagesAFrameThatIsDamagedOnEveryMemberInDifferentPlaces) {
  StoreOptions options = StoreRig::small();
  options.symbol_bytes = 16384;
  StoreRig rig("reed-solomon:n=4,k=3", false, options);
  rig.fill();
  const SegmentId segment = rig.appended.front().address.segment;
  for (int number = 1; number <= 4; ++number) rig.disk(number).flip_bit(segment, number * 4096UL);
  EXPECT_TRUE(rig.intact());
}

TEST(Store, GivesAnErrorNotWrongBytesBeyondTheCode) {
  StoreRig rig("reed-solomon:n=4,k=3");
  rig.fill();
  const Address address = rig.appended.front().address;
  for (int number = 1; number <= 4; ++number) rig.disk(number).flip_bit(address.segment, 4096);
  Bytes out(4096);
  EXPECT_TRUE(refuses([&] { rig.store().read(address, out); }, Kind::kUnreadable));
  rig.store().read({address.segment, address.position + 4096}, out);
  EXPECT_TRUE(std::equal(out.begin(), out.end(), &rig.appended.front().bytes[4096]));
}

TEST(Store, RefusesASecondOpenAndTooFewMembers) {
  StoreRig rig(kNineMembers);
  EXPECT_TRUE(refuses([&] { const Store second(rig.options); }, Kind::kBusy, "in use"));
  rig.close();
  for (const int number : {1, 5, 9}) rig.disk(number).hide();
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kUnavailable, "member 5 (/disk5) is missing"));
  EXPECT_EQ(Store::inspect(rig.options).health, Health::kUnavailable);
}

TEST(Store, NeverMakesAVolumeOverAnother) {
  StoreRig rig("reed-solomon:n=3,k=2");
  rig.close();
  const Bytes label = rig.disk(1).label(0);
  rig.options.locations[1] = "/fresh";
  EXPECT_TRUE(refuses([&] { Store::create(rig.options, rig.code); }, Kind::kUsage, "already"));
  EXPECT_EQ(rig.disk(1).label(0), label);
  EXPECT_EQ(rig.disks["/fresh"].contents(), member::Probe::Contents::kAbsent);
}

TEST(Store, RefusesCopiesThatWereWrittenToSeparately) {
  const std::int64_t start = std::time(nullptr);
  StoreRig rig("reed-solomon:n=3,k=2");
  rig.fill();
  rig.close();
  std::vector<member::simulated::Disk::Image> before;
  for (int number = 1; number <= 3; ++number) before.push_back(rig.disk(number).copy());
  rig.open();
  rig.commit("one way");
  rig.close();
  const auto one_way = rig.disk(3).copy();
  for (int number = 1; number <= 3; ++number) rig.disk(number).restore(before[number - 1]);
  rig.options.seed = 8;
  rig.open();
  rig.commit("another");
  rig.close();
  rig.disk(3).restore(one_way);
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kUnavailable, "diverged"));
  const std::int64_t time = Label::parse(rig.disk(3).label(0)).epoch.time;
  EXPECT_GE(time, start);
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kUnavailable, format_time(time)));
}

TEST(Store, LowersTheQuorumOnlyAsFarAsAMajority) {
  StoreRig rig("pm-msr:n=6,k=3,d=4");
  rig.options.min_write_members = 3;
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kUsage, "from 4"));
  StoreRig nine(kNineMembers);
  nine.options.min_write_members = 7;
  nine.close();
  nine.disk(1).hide();
  nine.disk(2).hide();
  nine.open();
  nine.fill();
  EXPECT_TRUE(nine.intact());
}

TEST(Store, OneShortPartAmongReadErrorsDoesNotMakeTheLastCommitLookTorn) {
  StoreRig rig("reed-solomon:n=3,k=2");
  rig.commit("first");
  rig.append(12'000);
  rig.commit("last");
  rig.crash();
  const auto [shard, bytes] = rig.disk(1).shards().back();
  rig.disk(1).truncate_shard(shard, bytes - member::kPageBytes);
  for (const int number : {2, 3}) rig.disk(number).make_unreadable(shard, bytes - 1);
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kUnavailable, "the disks give read errors"));
  for (const int number : {2, 3}) rig.disk(number).clear_faults();
  rig.open();
  EXPECT_EQ(rig.root(), "last");
}

TEST(Store, CuttingOffAnUnreadableLastCommitOpensTheOneBefore) {
  StoreRig rig("reed-solomon:n=3,k=2");
  rig.commit("first");
  const auto [shard, offset] = rig.disk(1).shards().back();
  rig.commit("last");
  rig.crash();
  for (const int number : {1, 2, 3}) rig.disk(number).make_unreadable(shard, offset);
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kUnavailable, "offset " + std::to_string(offset)));
  for (const int number : {1, 2, 3}) {
    rig.disk(number).clear_faults();
    rig.disk(number).truncate_shard(shard, offset);
  }
  rig.open();
  EXPECT_EQ(rig.root(), "first");
}

TEST(Store, SaysWhenAFailedChangeOfPassphraseMayHaveTakenEffect) {
  for (const bool proposed : {false, true}) {
    StoreRig rig("reed-solomon:n=3,k=2", true);
    rig.commit();
    for (const int number : {2, 3}) {
      rig.disk(number).inject(
          {.operation = member::simulated::DiskCall::kWriteLabel, .after = proposed ? 2U : 0U});
    }
    const Bytes envelope = rig.key.value().wrap(Bytes{2}, 4);
    const auto change = [&] { rig.store().replace_key_envelope(envelope); };
    EXPECT_EQ(bool{refuses(change, Kind::kReadOnly, "keep both")}, proposed);
    rig.crash();
    rig.open();
    EXPECT_EQ(std::ranges::equal(rig.store().key_envelope(), envelope), proposed);
  }
}

TEST(Store, ChangesItsLayoutAndReleasesTheRemovedMember) {
  StoreRig rig("reed-solomon:n=4,k=2");
  rig.fill();
  const std::vector<SegmentInfo> old = rig.store().segments();
  rig.store().begin_reshape(
      {codec::Code::create(codec::Spec::parse("pm-mbr:n=5,k=3,d=4")), {"/disk5", "/disk6"}, {2}});
  rig.options.locations.insert(rig.options.locations.end(), {"/disk5", "/disk6"});
  rig.fill();
  rig.crash();
  rig.open();
  EXPECT_TRUE(rig.intact());
  EXPECT_TRUE(refuses([&] { rig.store().finish_reshape(); }, Kind::kUsage, "old layout"));
  std::vector<SegmentId> freed;
  for (const SegmentInfo& segment : rig.store().segments()) {
    if (segment.old_layout) freed.push_back(segment.id);
  }
  EXPECT_EQ(freed.size(), old.size());
  rig.commit("moved", freed);
  EXPECT_EQ(rig.store().finish_reshape(), std::vector<std::string>{"/disk2"});
  rig.open();
  const Status status = rig.store().status();
  EXPECT_EQ(status.health, Health::kHealthy);
  EXPECT_EQ(status.released, std::vector<std::string>{"/disk2"});
  EXPECT_EQ(status.members.size(), 5);
  EXPECT_TRUE(rig.disk(2).shards().empty());
  EXPECT_TRUE(rig.intact());
}

}  // namespace
}  // namespace regenfs::store
