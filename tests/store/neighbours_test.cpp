// Small reads that lie close together fetch their neighbours, and scattered ones do not.
#include "fs/store/read/miss_history.h"
#include "tests/support/store_rig.h"

namespace regenfs::store {
namespace {

using member::kBlockBytes;
using test::StoreRig;

constexpr std::size_t kNeighbourhood = MissHistory::kNeighbourhoodBytes;
constexpr std::size_t kSymbolBytes = 8 * kNeighbourhood;

// One full frame of Reed-Solomon 3+1. Member 1 holds its first bytes, after a page of checksums.
class Neighbours : public testing::Test {
 protected:
  Neighbours() {
    rig_.append(3 * kSymbolBytes);
    rig_.commit();
    // Only a disk that takes time is waited for.
    for (int number = 1; number <= 4; ++number) {
      rig_.disk(number).set_delay(std::chrono::microseconds(1));
    }
    rig_.open();
  }

  static StoreOptions large_symbols() {
    StoreOptions options = StoreRig::small();
    options.shard_bytes = 4 * kSymbolBytes;
    options.symbol_bytes = kSymbolBytes;
    return options;
  }

  // Reads and checks `bytes` at every `step` of the frame. Returns what that cost the disks.
  member::simulated::Activity read_every(std::size_t step, std::size_t bytes, std::size_t to) {
    const member::simulated::Activity before = activity();
    const auto& [address, written] = rig_.appended.front();
    Bytes got(bytes);
    for (std::size_t at = 0; at + bytes <= to; at += step) {
      rig_.store().read({address.segment, address.position + at}, got);
      EXPECT_TRUE(std::equal(got.begin(), got.end(), &written[at])) << "at " << at;
    }
    const member::simulated::Activity after = activity();
    return {.reads = after.reads - before.reads,
            .read_bytes = after.read_bytes - before.read_bytes};
  }

  member::simulated::Activity activity() const {
    member::simulated::Activity sum;
    for (int number = 1; number <= 4; ++number) {
      sum.reads += rig_.disk(number).activity().reads;
      sum.read_bytes += rig_.disk(number).activity().read_bytes;
    }
    return sum;
  }

  SegmentId segment() const { return rig_.appended.front().address.segment; }

  StoreRig rig_{"reed-solomon:n=4,k=3", false, large_symbols()};
};

TEST_F(Neighbours, AThousandSmallReadsInARowTakeFewFromTheDisk) {
  const auto cost = read_every(1000, 1000, kSymbolBytes);
  EXPECT_LE(cost.reads, 24U);
  EXPECT_LE(cost.read_bytes, kSymbolBytes * 11 / 10);
}

TEST_F(Neighbours, TheReadThatFetchesThemIsNotMadeTwice) {
  const auto first = read_every(kBlockBytes, kBlockBytes, kBlockBytes);
  ASSERT_LT(first.read_bytes, kNeighbourhood);
  const auto second = read_every(kBlockBytes, kBlockBytes, kNeighbourhood);
  EXPECT_EQ(second.reads, 1U);
  EXPECT_EQ(second.read_bytes, kNeighbourhood);
}

TEST_F(Neighbours, SmallReadsThatMustBeDecodedTakeFewFromTheDiskToo) {
  rig_.close();
  rig_.disk(1).hide();
  rig_.open();
  const auto cost = read_every(1000, 1000, kSymbolBytes);
  EXPECT_LE(cost.reads, 3 * 24U);
  EXPECT_LE(cost.read_bytes, 3 * kSymbolBytes * 11 / 10);
}

TEST_F(Neighbours, ScatteredReadsFetchOnlyTheirBlocks) {
  const auto cost = read_every(2 * kNeighbourhood, kBlockBytes, 3 * kSymbolBytes);
  EXPECT_LE(cost.read_bytes, (12 + 4) * kBlockBytes);  // And the frame's header and checksums.
}

TEST_F(Neighbours, ABadOneSpoilsNoReadEvenWithNoMemberToSpare) {
  rig_.close();
  rig_.disk(4).hide();
  rig_.disk(1).make_unreadable(segment(), 11 * kBlockBytes);
  rig_.disk(1).flip_bit(segment(), 12 * kBlockBytes);
  rig_.open(Access::kReadOnly);
  read_every(kBlockBytes, kBlockBytes, 10 * kBlockBytes);
  EXPECT_TRUE(test::refuses([&] { read_every(11 * kBlockBytes, kBlockBytes, 12 * kBlockBytes); },
                            StoreError::Kind::kUnreadable));
}

TEST_F(Neighbours, ARottenOneIsNotServedFromMemory) {
  rig_.disk(1).flip_bit(segment(), 11 * kBlockBytes);
  read_every(kBlockBytes, kBlockBytes, kNeighbourhood);
  EXPECT_EQ(rig_.state(1), MemberState::kDamaged);
}

}  // namespace
}  // namespace regenfs::store
