// A pool's commits record the changes to the list of segments.
#include "fs/store/shards/list_chain.h"

#include <gmock/gmock.h>

#include <random>

#include "fs/store/parts.h"
#include "tests/support/store_rig.h"

namespace regenfs::store {
namespace {

using test::StoreRig;

// The mean size of a commit's record, while each commit adds a segment and frees a random one. The
// run is long enough to write the whole list again several times.
double mean_record_bytes(SegmentId segments, std::size_t least_entries) {
  std::mt19937_64 random(segments);
  SegmentTable table;
  std::vector<SegmentId> live;
  for (SegmentId id = 1; id <= segments; ++id) {
    table.put({id, 1, 1, member::kPageBytes});
    live.push_back(id);
  }
  ListChain chain;
  std::size_t bytes = 0;
  for (SegmentId id = segments + 1; id <= 2 * segments; ++id) {
    table.put({id, 1, 1, member::kPageBytes});
    SegmentId& victim = live[random() % live.size()];
    std::vector<SegmentId> freed;
    if (std::ranges::count(chain.costly_segments(), victim) == 0) {
      freed.push_back(std::exchange(victim, id));
      table.erase({freed.front(), 1, 1});
    }
    CommitRecord record;
    chain = chain.write_list({{id, 0}, 1}, table, freed, least_entries, record);
    bytes += record.encode().size();
  }
  return static_cast<double>(bytes) / static_cast<double>(segments);
}

TEST(ListChain, KeepsCommitsSmallHoweverManySegmentsThereAre) {
  const std::size_t least_entries = StoreOptions().least_list_entries;
  const double few = mean_record_bytes(500, least_entries);
  EXPECT_LT(few, mean_record_bytes(500, SIZE_MAX) / 4);
  EXPECT_LT(mean_record_bytes(10'000, least_entries), 1.25 * few);
}

StoreOptions with_short_links() {
  StoreOptions options = StoreRig::small();
  options.least_list_entries = 2;
  return options;
}

void make_pool(StoreRig& rig) {
  rig.store().add({StoreRig::location(5)}, "");
  rig.options.locations.push_back(StoreRig::location(5));
}

void commit_segments(StoreRig& rig, int count) {
  for (int i = 0; i < count; ++i) {
    rig.append(100);
    rig.commit();
    rig.store().end_segment();
  }
}

std::map<SegmentId, std::uint64_t> footprints(StoreRig& rig) {
  std::map<SegmentId, std::uint64_t> all;
  for (const SegmentInfo& segment : rig.store().segments())
    all[segment.id] = segment.footprint_bytes;
  return all;
}

// Of the last commit. The store must be closed.
std::optional<EarlierList> earlier_list(StoreRig& rig) {
  StoreParts parts(rig.options, survey(rig.options));
  return parts.recovery.commit().value().record.earlier_list;
}

auto list_made_anew() {
  return testing::Contains(testing::Field(&Event::message, testing::HasSubstr("made anew")));
}

TEST(ListChain, GivesBackTheListAfterAnyFreesRemountsAndCrashes) {
  for (const unsigned seed : {1U, 2U, 3U}) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    std::mt19937_64 random(seed);
    StoreRig rig("reed-solomon:n=4,k=2", seed == 3, with_short_links());
    commit_segments(rig, 40);
    make_pool(rig);
    for (int step = 0; step < 120; ++step) {
      for (std::uint64_t more = random() % 3; more > 0; --more) {
        rig.append(1 + random() % 5000);
        if (random() % 2 == 0) rig.store().end_segment();
      }
      std::vector<SegmentId> freed;
      for (const SegmentInfo& segment : rig.store().segments()) {
        if (!segment.open && random() % 100 == 0) freed.push_back(segment.id);
      }
      rig.commit("root", freed);
      if (random() % 5 != 0) continue;
      const std::map<SegmentId, std::uint64_t> before = footprints(rig);
      if (random() % 2 == 0) rig.crash();
      rig.open();
      ASSERT_EQ(footprints(rig), before) << "step " << step;
    }
    EXPECT_TRUE(rig.intact());
    EXPECT_THAT(rig.events(), testing::Not(list_made_anew()));
  }
}

TEST(ListChain, IsNotUsedOutsidePoolsSinceFormatOneCannotReadIt) {
  StoreRig rig("reed-solomon:n=4,k=2", false, with_short_links());
  commit_segments(rig, 20);
  rig.close();
  EXPECT_FALSE(earlier_list(rig));
  rig.open();
  make_pool(rig);
  commit_segments(rig, 1);
  rig.close();
  EXPECT_TRUE(earlier_list(rig));
}

TEST(ListChain, ALostLinkCostsOnlyItsOwnFrame) {
  StoreRig rig("reed-solomon:n=4,k=2", false, with_short_links());
  for (int i = 0; i < 20; ++i) {
    rig.append(100);
    rig.store().end_segment();
  }
  rig.commit();
  rig.store().end_segment();
  make_pool(rig);
  commit_segments(rig, 1);
  const std::map<SegmentId, std::uint64_t> before = footprints(rig);
  rig.close();
  const Position link = earlier_list(rig).value().commit.position;
  for (const int number : {1, 2, 3}) {
    rig.disk(number).overwrite(link.segment, link.offset, Bytes(member::kPageBytes, 0x5a));
  }
  rig.open();
  EXPECT_THAT(rig.events(), list_made_anew());
  EXPECT_EQ(footprints(rig), before);
  EXPECT_TRUE(rig.intact());
  commit_segments(rig, 1);
  rig.close();
  EXPECT_FALSE(earlier_list(rig));
}

TEST(CommitRecord, WithChangesReadsBackAndRefusesAListThatOverlapsTheEarlierOne) {
  CommitRecord record{.table = {{{5, 6, 7, 8192}}}, .earlier_list = {{{{5, 4096}, 6}, {1, 3}}}};
  EXPECT_EQ(CommitRecord::parse(record.encode()).encode(), record.encode());
  record.table->front().id = 4;
  EXPECT_THROW(CommitRecord::parse(record.encode()), FormatError);
  record.table->clear();
  record.earlier_list->removed = {3, 1};
  EXPECT_THROW(CommitRecord::parse(record.encode()), FormatError);
}

}  // namespace
}  // namespace regenfs::store
