// What helpers read when the frames are as small as fsync makes them.
#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <set>

#include "fs/repair/repair.h"
#include "fs/repair/scrub.h"
#include "tests/support/store_rig.h"

namespace regenfs::repair {
namespace {

using member::kPageBytes;
using member::PartHeader;
using test::StoreRig;
using PagesRead = std::multiset<std::pair<store::SegmentId, std::uint64_t>>;

constexpr int kLostMember = 3;

class SmallFrames : public testing::TestWithParam<std::tuple<const char*, bool>> {
 protected:
  // Each commit is like an fsync of 8 KiB, with its pages of metadata and its root.
  void commit_often(std::size_t commits) {
    for (std::size_t i = 0; i < commits; ++i) {
      rig_.append((24 << 10) + i % 7 * 1500);
      rig_.commit();
    }
  }

  std::vector<member::PartShape> shapes_in(const Bytes& shard) const {
    std::vector<member::PartShape> shapes;
    for (std::uint64_t at = 0; at < shard.size(); at = shapes.back().end_offset()) {
      shapes.push_back(PartHeader::parse(ByteView(shard).subspan(at)).value().shape());
    }
    return shapes;
  }

  void lose_member() {
    if (spread()) {
      const std::string added = StoreRig::location(rig_.code->n() + 1);
      rig_.options.locations.push_back(added);
      rig_.store().add({added}, "");
    }
    rig_.close();
    for (const auto& [id, bytes] : rig_.disk(kLostMember).shards()) {
      frames_[id] = shapes_in(rig_.disk(kLostMember).shard(id));
    }
    rig_.disk(kLostMember).wipe(member::Probe::Contents::kAbsent);
    rig_.open();
  }

  Record rebuild() {
    Record record = repair(rig_.store(), {.spread = spread()}).records.at(0);
    EXPECT_EQ(record.result, Result::kOk) << record.error;
    return record;
  }

  PagesRead pages_of_symbols(const codec::HelperStep& step) const {
    std::set<PagesRead::value_type> pages;
    for (const auto& [segment, shapes] : frames_) {
      for (const member::PartShape& shape : shapes) {
        for (const std::uint64_t symbol : step.reads) {
          const std::uint64_t from = shape.body_offset() + symbol * shape.symbol_bytes;
          for (auto page = from / kPageBytes; page * kPageBytes < from + shape.symbol_bytes; ++page)
            pages.emplace(segment, page);
        }
      }
    }
    return {pages.begin(), pages.end()};
  }

  void expect_whole() {
    for (const auto& member : scrub(rig_.store(), {}).members) EXPECT_EQ(member.damaged, 0);
    rig_.crash();
    for (const int number : {1, 2}) rig_.disk(number).hide();
    rig_.open(store::Access::kReadOnly);
    EXPECT_TRUE(rig_.intact());
  }

  static bool spread() { return std::get<1>(GetParam()); }

  StoreRig rig_{std::get<0>(GetParam()),
                false,
                {.threads = false, .seed = 7, .shard_bytes = 1 << 20, .symbol_bytes = 64 << 10}};
  std::map<store::SegmentId, std::vector<member::PartShape>> frames_;
};

TEST_P(SmallFrames, HelpersReadOnlyThePagesOfTheirSymbolsAndEachOnce) {
  constexpr std::size_t kCommits = 300;
  commit_often(kCommits);
  lose_member();
  const codec::Code& code = *rig_.code;
  for (int number = 1; number <= code.n(); ++number) rig_.disk(number).record_reads();
  const Record record = rebuild();

  std::uint64_t read_bytes = 0;
  std::uint64_t header_reads = 0;
  const int lost = kLostMember - 1;
  const codec::NodeSet others = ((codec::NodeSet{1} << code.n()) - 1) & ~codec::only(lost);
  const auto steps = code.repair_plan(lost, others)->helpers;
  for (const codec::HelperStep& step : steps) {
    PagesRead pages;
    for (const member::simulated::Read& read : rig_.disk(step.node + 1).recorded_reads()) {
      read_bytes += read.bytes;
      if (read.bytes == PartHeader::kMaxBytes) {
        ++header_reads;
        continue;
      }
      for (std::uint64_t at = read.offset; at < read.offset + read.bytes; at += kPageBytes)
        pages.emplace(read.shard, at / kPageBytes);
    }
    EXPECT_TRUE(pages == pages_of_symbols(step)) << "member " << step.node + 1;
  }
  EXPECT_EQ(header_reads, kCommits);
  EXPECT_EQ(record.total.disk_read_bytes, read_bytes);
  EXPECT_EQ(record.method, Method::kRegenerate);
  EXPECT_EQ(record.small_frames, kCommits);
  EXPECT_EQ(record.small_frame_bytes, record.total.rebuilt_bytes);
  expect_whole();
}

TEST_P(SmallFrames, ARottenHeaderOrSymbolOnAnyHelperDoesNotReachTheRebuiltMember) {
  commit_often(40);
  lose_member();
  const auto& [segment, shapes] = *frames_.begin();
  for (int number = 1; number <= rig_.code->n(); ++number) {
    if (number != kLostMember) rig_.disk(number).flip_bit(segment, shapes.at(number).offset + 20);
  }
  const member::PartShape rotten = shapes.at(20);
  for (std::uint64_t symbol = 0; symbol < rotten.alpha; ++symbol) {
    rig_.disk(4).flip_bit(segment, rotten.body_offset() + symbol * rotten.symbol_bytes + 1);
  }
  const Record record = rebuild();
  EXPECT_EQ(record.method, Method::kMixed);
  // A spread makes the rotten shard anew as well.
  EXPECT_EQ(record.total.frames, spread() ? 80 : 40);
  EXPECT_EQ(record.lost_frames, 0);
  if (!spread()) {
    EXPECT_EQ(record.reason, "member 4 has damaged blocks");
  }
  scrub(rig_.store(), {});
  expect_whole();
}

INSTANTIATE_TEST_SUITE_P(Repair, SmallFrames,
                         testing::Combine(testing::Values(test::kNineMembers, "clay:n=6,k=4,d=5"),
                                          testing::Bool()));

}  // namespace
}  // namespace regenfs::repair
