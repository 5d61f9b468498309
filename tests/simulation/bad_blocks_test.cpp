// Damage beyond the code costs only the files that it hits.
#include "tests/simulation/harness/bad_blocks.h"

#include <gmock/gmock.h>
#include <sys/stat.h>

#include <algorithm>
#include <optional>
#include <random>

#include "fs/repair/scrub.h"
#include "tests/simulation/checked_pool.h"

namespace regenfs::simulation {
namespace {

using testing::IsEmpty;
using testing::IsSubsetOf;

constexpr std::uint64_t kSeed = 1;
constexpr std::size_t kMostFilesPerBlock = 20;
constexpr const char* kReedSolomon = "reed-solomon:n=6,k=4";

// The numbers of the files that cannot be read. A wrong byte or a missing name fails the test.
std::set<int> unreadable_files(volume::Volume& volume, const std::set<int>& deleted = {}) {
  std::set<int> lost;
  std::string bytes;
  for (int number = 0; number < kSmallFiles; ++number) {
    if (deleted.contains(number)) continue;
    try {
      const volume::Attributes file = volume.resolve(small_file_path(number)).value();
      bytes.assign(file.size_bytes, '?');
      volume.read(file.inode, 0, {reinterpret_cast<std::uint8_t*>(bytes.data()), bytes.size()});
      EXPECT_TRUE(bytes == small_file_bytes(number)) << "file " << number;
    } catch (const store::StoreError&) {
      lost.insert(number);
    }
  }
  return lost;
}

// A closed volume with frames of the usual size, which got all its files in one mount.
class SmallFilePool : public SimulatedPool {
 public:
  // The members are counted from 1.
  SmallFilePool(const std::string& spec, int spoiled, const std::set<int>& away)
      : SimulatedPool({.spec = spec, .shard_bytes = 0, .symbol_bytes = 0}, kSeed),
        spoiled_(spoiled),
        away_(away) {
    create();
    volume::InodeId directory = 0;
    for (int number = 0; number < kSmallFiles; ++number) {
      const std::string path = "/" + small_file_path(number);
      if (number % 100 == 0) {
        const std::string name = name_of(parent_of(path));
        directory = volume().create(volume::kRootInode, name, {.mode = S_IFDIR | 0755}).inode;
      }
      const std::string bytes = small_file_bytes(number);
      volume().write(volume().create(directory, name_of(path), {.mode = S_IFREG | 0644}).inode, 0,
                     {reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size()});
    }
    close();

    open(store::Access::kReadOnly);
    std::map<member::ShardId, Bytes> shards;
    for (const member::ShardSize& shard : disk(spoiled).shards()) {
      shards[shard.shard] = disk(spoiled).shard(shard.shard);
    }
    std::set<int> absent_slots;
    for (const int number : away) absent_slots.insert(number - 1);
    judge_.emplace(store(), *make_code(spec), shards, spoiled - 1, absent_slots);
    close();
  }

  const BlockJudge& judge() const { return judge_.value(); }

  void spoil(SimulatedPool& copy, ShardBlock block) const {
    for (const int number : away_) copy.disk(number).hide();
    copy.disk(spoiled_).overwrite(block.shard, block.offset, Bytes(4 * kKiB, 0xa5));
  }

  // Returns how many files the block cost.
  std::size_t expect_fair_cost(ShardBlock block) {
    SCOPED_TRACE(testing::Message() << "seed " << kSeed << ", shard " << std::hex << block.shard
                                    << std::dec << ", offset " << block.offset);
    SimulatedPool copy(*this, kSeed << 32);
    spoil(copy, block);
    std::set<int> lost;
    EXPECT_NO_THROW({
      copy.open(store::Access::kReadOnly);
      lost = unreadable_files(copy.volume());
    });
    EXPECT_THAT(lost, IsSubsetOf(judge().files_at_risk(block)));
    EXPECT_LE(lost.size(), kMostFilesPerBlock);
    return lost.size();
  }

  void expect_fair_costs(std::size_t drawn_blocks) {
    const std::set<ShardBlock> blocks = judge().blocks_to_try(drawn_blocks, kSeed);
    EXPECT_GT(judge().metadata_blocks().size(), 40U);
    std::size_t most = 0;
    for (const ShardBlock block : blocks) most = std::max(most, expect_fair_cost(block));
    EXPECT_GT(most, 0U);
    testing::Test::RecordProperty("blocks", static_cast<int>(blocks.size()));
    testing::Test::RecordProperty("most_files_lost", static_cast<int>(most));
  }

  // The first block of the first frame that holds files.
  ShardBlock first_data_header() const {
    for (const member::ShardSize& shard : disk(spoiled_).shards()) {
      const Bytes bytes = disk(spoiled_).shard(shard.shard);
      for (std::uint64_t offset = 0; offset < bytes.size();) {
        const member::PartHeader header =
            member::PartHeader::parse(ByteView(bytes).subspan(offset)).value();
        if (header.user_bytes > kMiB) return {shard.shard, offset};
        offset = header.shape().end_offset();
      }
    }
    throw std::logic_error("there is no large frame");
  }

 private:
  int spoiled_;
  std::set<int> away_;
  std::optional<BlockJudge> judge_;
};

TEST(BadBlocks, WithKMembersEachCostsOnlyTheFilesThatNeedItSlow) {
  SmallFilePool(kReedSolomon, 1, {2, 4}).expect_fair_costs(20);
}

TEST(BadBlocks, TheSameInALayeredCodeSlow) {
  const std::string spec = "layered:n=7,k=5,d=6,r=3";
  // The metadata lies at the end of its frame, and is to need decoding.
  const std::shared_ptr<const codec::Code> code = make_code(spec);
  const int last = code->data_ids().back() / code->alpha() + 1;
  SmallFilePool(spec, 3, {1, last}).expect_fair_costs(20);
}

TEST(BadBlocks, InALabelCostNothingSlow) {
  SmallFilePool pool(kReedSolomon, 1, {});
  for (const int label : {0, 1}) {
    for (std::size_t offset = 0; offset < pool.disk(1).label(label).size(); offset += 4 * kKiB) {
      SimulatedPool copy(pool, kSeed << 32);
      for (const int number : {2, 4}) copy.disk(number).hide();
      Bytes bytes = copy.disk(1).label(label);
      std::fill_n(bytes.data() + offset, 4 * kKiB, 0xa5);
      copy.disk(1).replace_label(label, bytes);
      copy.open(store::Access::kReadOnly);
      EXPECT_THAT(unreadable_files(copy.volume()), IsEmpty());
    }
  }
}

TEST(BadBlocks, FortyInTheMetadataCostNoFileSlow) {
  SmallFilePool pool(kReedSolomon, 5, {1, 4});
  std::vector<ShardBlock> blocks = pool.judge().metadata_blocks();
  std::ranges::shuffle(blocks, std::mt19937_64(kSeed));
  ASSERT_GE(blocks.size(), 40U);
  for (const ShardBlock block : std::span(blocks).first(40)) pool.expect_fair_cost(block);
}

TEST(BadBlocks, AtTheStartOfAFrameCostNoFileSlow) {
  SmallFilePool pool(kReedSolomon, 1, {2, 4});
  const ShardBlock block = pool.first_data_header();
  EXPECT_EQ(pool.expect_fair_cost(block), 0U);

  for (const int number : {1, 2, 3}) {
    pool.disk(number).overwrite(block.shard, block.offset, Bytes(4 * kKiB, 0xa5));
  }
  pool.open(store::Access::kReadOnly);
  EXPECT_THAT(unreadable_files(pool.volume()), IsEmpty());
}

TEST(BadBlocks, LeaveAHealthyVolumeOnceTheLostFilesAreDeletedSlow) {
  SmallFilePool pool(kReedSolomon, 1, {2, 4});
  ShardBlock in_data = pool.first_data_header();
  in_data.offset += 40 * kKiB;
  pool.spoil(pool, in_data);
  pool.spoil(pool, pool.judge().metadata_blocks().back());
  for (const int number : {2, 4}) {
    pool.disk(number).bring_back();
    pool.disk(number).wipe();
  }
  pool.open();
  const std::vector<store::Piece> lost = repair::repair(pool.store(), {}).lost;
  pool.volume().mend_metadata(lost);
  const volume::AffectedPaths affected = pool.volume().paths_affected(lost);
  EXPECT_FALSE(affected.metadata);
  EXPECT_LE(affected.paths.size(), 2 * kMostFilesPerBlock);
  std::set<int> deleted;
  for (const std::string& path : affected.paths) deleted.insert(std::stoi(name_of(path)));
  EXPECT_EQ(unreadable_files(pool.volume()), deleted);
  ASSERT_THAT(deleted, testing::Not(IsEmpty()));
  pool.close();

  pool.open();
  for (const std::string& path : affected.paths) {
    pool.volume().unlink(inode_at(pool.volume(), parent_of(path)), name_of(path));
  }
  EXPECT_EQ(pool.volume().collect().unreadable_segments, 0U);
  EXPECT_THAT(repair::scrub(pool.store(), {}).lost, IsEmpty());
  EXPECT_EQ(pool.store().status().health, store::Health::kHealthy);
  EXPECT_THAT(unreadable_files(pool.volume(), deleted), IsEmpty());
  EXPECT_THAT(pool.volume().check(), IsEmpty());
}

TEST(BadBlocks, InTheFrameThatListsTheSegmentsNoLongerMatterOnceMended) {
  CheckedPool pool({.spec = kReedSolomon, .shard_bytes = 0});
  pool.create();
  pool.write_files("/old", 3, 1000);
  pool.close();
  // The first commit in a segment holds the list, and later ones there refer to it.
  pool.open();
  pool.write_files("/new", 3, 1000);
  pool.write_files("/newer", 3, 1000);
  for (const int number : {1, 2, 3}) {
    const member::ShardSize shard = pool.disk(number).shards().back();
    const member::PartShape shape =
        member::PartHeader::parse(pool.disk(number).shard(shard.shard)).value().shape();
    pool.disk(number).overwrite(shard.shard, shape.body_offset(), Bytes(shape.body_bytes(), 0xa5));
  }
  const std::vector<store::Piece> lost = repair::scrub(pool.store(), {}).lost;
  ASSERT_THAT(lost, testing::Not(IsEmpty()));
  pool.volume().mend_metadata(lost);
  EXPECT_FALSE(pool.volume().paths_affected(lost).metadata);
  pool.cut_power_and_open();
  EXPECT_TRUE(pool.holds_all());
}

TEST(SecondCopies, AMountThatOnlyReadsLeavesAnAbsentMemberUpToDate) {
  CheckedPool pool;
  pool.create();
  pool.write_files("/f", 20, 1000);
  pool.close();
  pool.disk(2).hide();
  pool.open();
  EXPECT_TRUE(pool.holds_all());
  pool.volume().make_copies();
  pool.close();
  pool.disk(2).bring_back();
  pool.open();
  EXPECT_EQ(pool.state_of(2), store::MemberState::kOk);
}

}  // namespace
}  // namespace regenfs::simulation
