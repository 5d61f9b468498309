// Damage to the things that lead to data: tables of checksums, commits and lists of segments.
#include <gmock/gmock.h>

#include "fs/store/read/table_recovery.h"
#include "tests/simulation/disk/random.h"
#include "tests/support/store_rig.h"

namespace regenfs::store {
namespace {

using member::kPageBytes;
using test::refuses;
using test::StoreRig;
using Kind = StoreError::Kind;

constexpr const char* kFourAndTwo = "reed-solomon:n=6,k=4";

void spoil_page(StoreRig& rig, std::initializer_list<int> members, Position page) {
  for (const int number : members) {
    rig.disk(number).overwrite(page.segment, page.offset, Bytes(kPageBytes, 0x5a));
  }
}

// Commits a frame of one page, and returns its place.
Position commit_alone(StoreRig& rig, const std::string& root) {
  const Position position = frame_of(rig.store().append_whole(Bytes{1}));
  rig.commit(root);
  return position;
}

TEST(DamagedTable, IsRecoveredWhateverPageOfThePartIsLost) {
  member::simulated::SeededRandom random(1);
  for (const std::uint32_t symbol_bytes :
       {1000U, 40'000U, 4096U, 1100 * 4096U, 1100 * 4096U + 64}) {
    member::PartHeader header{.alpha = 1, .symbol_bytes = symbol_bytes, .digests = {0, 0, 0}};
    const member::PartShape shape = header.shape();
    Bytes part = random.bytes(shape.part_bytes());
    const ByteSpan table = std::span(part).subspan(shape.header_bytes(), shape.table_bytes());
    const ByteView body = std::span(part).subspan(shape.body_offset(), shape.body_bytes());
    shape.sum_blocks(2, 0, body, table.data());
    header.digests[2] = member::table_digest(table);
    const Bytes original(table.begin(), table.end());

    for (std::size_t page = 0; page < 3 * kPageBytes && page < part.size(); page += kPageBytes) {
      const Bytes before = part;
      std::fill_n(&part[page], kPageBytes, 0);
      EXPECT_EQ(recover_table(header, 2, table, body), original) << symbol_bytes << " at " << page;
      std::ranges::copy(before, part.begin());
    }
    if (shape.blocks() < 8) continue;
    std::fill_n(part.begin(), shape.body_offset() + 3 * kPageBytes, 0);
    EXPECT_EQ(recover_table(header, 2, table, body), std::nullopt) << symbol_bytes;
  }
}

TEST(DamagedTable, CostsNoDataEvenOnMoreMembersThanTheCodeCovers) {
  for (const bool encrypted : {false, true}) {
    StoreRig rig(kFourAndTwo, encrypted);
    rig.fill();
    rig.close();
    spoil_page(rig, {1, 2, 3}, frame_of(rig.appended.front().address));
    rig.open(Access::kReadOnly);
    EXPECT_TRUE(rig.intact());
    rig.close();
    for (const int number : {5, 6}) rig.disk(number).hide();
    rig.open();
    EXPECT_TRUE(rig.intact());
  }
}

TEST(Twin, StandsInForADamagedLastCommit) {
  StoreRig rig(kFourAndTwo, true);
  rig.fill();
  commit_alone(rig, "last");
  commit_alone(rig, "last");
  EXPECT_FALSE(rig.store().last_commit_has_twin()) << "both lie in one segment";
  rig.store().end_segment();
  const Position last = commit_alone(rig, "last");
  EXPECT_TRUE(rig.store().last_commit_has_twin());
  rig.close();

  spoil_page(rig, {1, 2, 3}, last);
  rig.open();
  EXPECT_EQ(rig.root(), "last");
  EXPECT_TRUE(rig.intact());
  EXPECT_FALSE(rig.store().last_commit_has_twin());
  EXPECT_EQ(rig.store().status().health, Health::kHealthy);
}

TEST(Twin, IsNotACommitWithAnotherRootOrWithSegmentsThatWereFreed) {
  StoreRig rig(kFourAndTwo);
  rig.fill();
  rig.commit("one");
  rig.store().end_segment();
  rig.commit("two");
  EXPECT_FALSE(rig.store().last_commit_has_twin());
  rig.store().end_segment();
  rig.commit("two", {rig.appended.front().address.segment});
  EXPECT_FALSE(rig.store().last_commit_has_twin());
}

TEST(LostCommit, IsRefusedAndASalvageOffersTheOneBefore) {
  StoreRig rig(kFourAndTwo);
  rig.fill();
  commit_alone(rig, "before");
  const Position last = commit_alone(rig, "last");
  rig.close();
  spoil_page(rig, {1, 2, 3}, last);
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kUnavailable, "regenfs salvage"));
  const Status status = Store::inspect(rig.options);
  EXPECT_EQ(status.health, Health::kUnavailable);
  EXPECT_THAT(status.problem, testing::Not(testing::HasSubstr("Bring back")));

  rig.options.salvage = true;
  const std::uint64_t changes = rig.disks.changes();
  rig.open();
  ASSERT_EQ(rig.store().setbacks().size(), 1);
  EXPECT_EQ(rig.store().setbacks()[0].kind, Setback::Kind::kEarlierCommit);
  EXPECT_EQ(rig.root(), "before");
  EXPECT_FALSE(rig.store().writable());
  EXPECT_EQ(rig.disks.changes(), changes);
  rig.store().accept_setbacks();

  rig.crash();
  rig.options.salvage = false;
  rig.open();
  EXPECT_EQ(rig.root(), "before");
  EXPECT_TRUE(rig.intact());
}

TEST(LostCommit, ThatLooksTornIsWarnedOfEvenWithoutAnyHeader) {
  StoreRig rig(kFourAndTwo);
  commit_alone(rig, "before");
  const Position last = commit_alone(rig, "last");
  rig.crash();
  spoil_page(rig, {1, 2, 3, 4, 5, 6}, last);
  rig.open();
  EXPECT_EQ(rig.root(), "before");
  EXPECT_THAT(rig.events(), testing::Contains(testing::Field(&Event::message,
                                                             testing::HasSubstr("may be gone"))));
}

TEST(ImpossibleHeader, ThatNamesALaterCommitIsRefusedAndNotOpenedBelow) {
  StoreRig rig(kFourAndTwo);
  const Position first = commit_alone(rig, "first");
  rig.store().end_segment();
  const Position last = commit_alone(rig, "last");
  rig.crash();
  for (int number = 1; number <= 6; ++number) {
    const Bytes shard = rig.disk(number).shard(first.segment);
    member::PartHeader header = member::PartHeader::parse(shard).value();
    header.acknowledged = {last.segment + 1, 0};
    rig.disk(number).overwrite(first.segment, 0, header.encode());
  }
  EXPECT_THROW(rig.open(), StoreError);
}

TEST(LostListOfSegments, IsMadeAnewFromTheShards) {
  StoreRig rig(kFourAndTwo);
  rig.fill();
  rig.store().end_segment();
  const Position with_list = commit_alone(rig, "first");
  commit_alone(rig, "last");
  const std::size_t segments = rig.store().segments().size();
  rig.close();
  spoil_page(rig, {1, 2, 3}, with_list);
  rig.open();
  EXPECT_EQ(rig.root(), "last");
  EXPECT_EQ(rig.store().segments().size(), segments);
  EXPECT_TRUE(rig.intact());
}

TEST(LostListOfSegments, IsNotWrittenAnewWhileMembersThatCouldHoldASegmentAreAway) {
  StoreRig rig("reed-solomon:n=5,k=2");
  rig.fill();
  rig.store().end_segment();
  const Position with_list = commit_alone(rig, "first");
  commit_alone(rig, "last");
  rig.close();
  spoil_page(rig, {1, 2, 3, 4, 5}, with_list);
  for (const int number : {4, 5}) rig.disk(number).hide();
  EXPECT_TRUE(test::refuses([&] { rig.open(); }, StoreError::Kind::kUnavailable,
                            "held only by members 4 and 5"));
  rig.open(Access::kReadOnly);
  EXPECT_TRUE(rig.intact());

  rig.options.salvage = true;
  rig.open();
  EXPECT_EQ(rig.root(), "last");
  ASSERT_EQ(rig.store().setbacks().size(), 1);
  EXPECT_EQ(rig.store().setbacks()[0].kind, Setback::Kind::kSegmentList);
  rig.close();

  rig.options.salvage = false;
  rig.disk(4).bring_back();
  rig.open();
  rig.commit();
  EXPECT_TRUE(rig.intact());
}

TEST(CopyIndex, IsCarriedFromCommitToCommitAndAcrossSessions) {
  StoreRig rig(kFourAndTwo, true);
  const Piece index{rig.store().append_whole(Bytes(100)), 100};
  rig.store().set_copy_index(index);
  rig.commit("first");
  rig.open();
  rig.commit("second");
  rig.commit("third");
  rig.crash();
  rig.open();
  EXPECT_EQ(rig.store().copy_index().address, index.address);
  EXPECT_EQ(rig.store().copy_index().bytes, index.bytes);

  std::vector<std::string> roots;
  rig.store().visit_earlier_commits([&](const EarlierCommit& commit) {
    roots.emplace_back(commit.root.begin(), commit.root.end());
    return true;
  });
  EXPECT_THAT(roots, testing::ElementsAre("second", "first"));
}

TEST(Segments, GrowWithTheDisksUnderAnOpenStore) {
  StoreOptions options = StoreRig::small();
  options.shard_bytes = options.symbol_bytes = 0;
  StoreRig rig("reed-solomon:n=3,k=2", false, options);
  for (const int number : {1, 2, 3}) rig.disk(number).set_capacity(8 << 20);
  rig.open();
  const std::uint64_t small = rig.store().space().segment_bytes;
  rig.append(100'000);
  for (const int number : {1, 2, 3}) rig.disk(number).set_capacity(600 << 20);
  EXPECT_GT(rig.store().space().segment_bytes, 50 * small);
  rig.append(40 * small);
  rig.commit();
  EXPECT_LE(rig.store().segments().size(), 3);
  EXPECT_TRUE(rig.intact());
}

}  // namespace
}  // namespace regenfs::store
