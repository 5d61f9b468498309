// The second copies of the metadata: when they are made, what they save, and what they cost.
#include "fs/volume/copy_schedule.h"
#include "tests/support/process.h"
#include "tests/volume/metadata_fixture.h"

namespace regenfs::volume {
namespace {

using namespace std::chrono_literals;
using Kind = tree::MetadataId::Kind;

// Enough for two leaves of the page map.
constexpr int kFiles = 2200;

class Copies : public MetadataTest {
 protected:
  Copies() : MetadataTest({.capacity_bytes = 32 * kMiB}) {}

  // The blocks of the last commit's index, the head first.
  std::vector<store::Piece> index_blocks() {
    const std::size_t originals = stored().size();
    std::vector<store::Piece> blocks;
    log.before_read([&](store::Piece piece) {
      if (piece.bytes != tree::kPageBytes) blocks.push_back(piece);
    });
    EXPECT_EQ(stored().size(), originals);
    log.before_read({});
    return blocks;
  }
  int fill_with_names() {
    int count = 0;
    EXPECT_ERRNO(ENOSPC, for (;; ++count) make_file(long_name(count)));
    return count;
  }
};

TEST_F(Copies, AfterACloseTheFilesSurviveTheLossOfEveryOriginal) {
  make_files(0, kFiles);
  remount();
  ASSERT_TRUE(all_copied());
  ASSERT_NE(stored({Kind::kLeaf, 1}).copy.segment, 0U);
  std::set<store::Address> originals;
  for (const StoredPiece& piece : stored()) originals.insert(piece.original);
  log.fail_reads([originals](store::Piece piece) { return originals.contains(piece.address); });
  const std::uint64_t appended = log.counts().appended_bytes;
  crash({.read_only = true});
  expect_files(kFiles);
  EXPECT_EQ(volume->check(), Strings{});
  volume->close();
  EXPECT_EQ(log.counts().appended_bytes, appended);
}

TEST_F(Copies, AReadThatNeedsACopyHealsTheOriginal) {
  make_files(0, kFiles);
  remount();
  for (const tree::MetadataId id :
       {tree::MetadataId{Kind::kPage, 0}, {Kind::kLeaf, 0}, {Kind::kDirectory, 0}}) {
    lose(stored(id).original);
    crash();
    ASSERT_FALSE(all_copied());
    remount();
    EXPECT_TRUE(all_copied());
  }
  expect_files(kFiles);
}

TEST_F(Copies, AnIndexThatLagsNeverGivesAnOlderPage) {
  const InodeId file = make_file("f");
  remount();
  volume->set_attributes(file, {.uid = 7});
  volume->sync();
  crash();
  const StoredPiece page = last_page_read_by([&] { volume->attributes(file); });
  EXPECT_EQ(page.copy.segment, 0U);
  lose(page.original);
  crash();
  try {
    volume->attributes(file);
    ADD_FAILURE() << "the page was read";
  } catch (const store::StoreError& error) {
    EXPECT_NE(std::string(error.what()).find("regenfs salvage"), std::string::npos);
  }
}

TEST_F(Copies, OneMountCopiesWhatAnOlderReleaseOrACrashLeftAndTheNextAppendsNothing) {
  make_files(0, kFiles);
  for (const bool crashed : {false, true}) {
    if (crashed) {
      make_files(kFiles, kFiles + 10);
      volume->sync();
    } else {
      drop_copies();
    }
    ASSERT_FALSE(all_copied());
    crash();
    remount();
    EXPECT_TRUE(all_copied());
    const std::uint64_t appended = log.counts().appended_bytes;
    names();
    remount();
    EXPECT_EQ(log.counts().appended_bytes, appended);
  }
}

TEST_F(Copies, ALostBlockOfTheIndexIsMadeAnew) {
  make_files(0, kFiles);
  remount();
  ASSERT_EQ(index_blocks().size(), 4U);
  for (std::size_t block = 0; block < 4; ++block) {
    lose(index_blocks().at(block).address);
    crash();
    ASSERT_FALSE(all_copied());
    volume->collect();
    remount();
    EXPECT_TRUE(all_copied()) << block;
    regain_all();
  }
}

TEST_F(Copies, AnIndexOfAnotherVersionOrWithBadBytesCountsAsAbsent) {
  make_files(0, 10);
  // The magic, the version, both counts, and the segment and length of the first block below.
  for (const std::size_t position : {0U, 8U, 20U, 24U, 35U, 47U}) {
    volume->close();
    volume.reset();
    std::vector<std::uint8_t> head(log.copy_index().bytes);
    log.read(log.copy_index().address, head);
    head.at(position) ^= 0x40;
    log.set_copy_index({log.append_whole(head), head.size()});
    log.begin_commit(log.root(), {});
    log.finish_commit();
    ASSERT_FALSE(all_copied());
    crash();
    make_file(std::to_string(position));
    remount();
    EXPECT_TRUE(all_copied()) << position;
  }
}

TEST_F(Copies, ASmallChangeCostsLittleInALargeTree) {
  make_files(0, 10'000);
  volume->close();
  const test::MemoryLog::Counts before = log.counts();
  crash();
  EXPECT_LE(log.counts().read_bytes - before.read_bytes, 7 * tree::kPageBytes);
  volume->set_attributes(kRootInode, {.uid = 7});
  volume->close();
  EXPECT_LT(log.counts().read_bytes - before.read_bytes, 64 * kKiB);
  EXPECT_LT(log.counts().appended_bytes - before.appended_bytes, 32 * kKiB);
  EXPECT_TRUE(all_copied());
}

TEST_F(Copies, TakeUnderAHundredthOfTheSpaceOfALargeFile) {
  make_file("large", std::string(24 * kMiB, 'x'));
  volume->sync();
  const std::uint64_t without = log.space().used_bytes;
  volume->close();
  EXPECT_LT(log.space().used_bytes - without, without / 100);
}

TEST_F(Copies, ASyncInTheMiddleOfARoundGoesThroughAndIsKept) {
  make_files(0, kFiles);
  volume->sync();
  volume->check();
  int reads = 0;
  log.before_read([&](store::Piece) {
    if (++reads != 100) return;
    make_files(kFiles, kFiles + 1);
    volume->sync();
  });
  volume->make_copies();
  log.before_read({});
  ASSERT_GT(reads, 100);
  crash();
  expect_files(kFiles + 1);
  remount();
  EXPECT_TRUE(all_copied());
}

TEST_F(Copies, AFailedRoundFailsNoCloseAndIsMadeUp) {
  make_files(0, 100);
  remount();
  drop_copies();
  open();
  log.before_finish_commit([] { throw store::StoreError(store::StoreError::Kind::kNoSpace, "x"); });
  EXPECT_ERRNO(ENOSPC, volume->make_copies());
  EXPECT_ERRNO(0, volume->close());
  EXPECT_NE(warnings().find("second copies"), std::string::npos);
  log.before_finish_commit({});
  remount();
  EXPECT_TRUE(all_copied());
}

TEST_F(Copies, TheBackgroundMakesThemUnasked) {
  make_files(0, 100);
  drop_copies();
  open({});
  ASSERT_TRUE(test::eventually([&] { return static_cast<bool>(all_copied()); }));
  make_files(100, 110);
  volume->sync();
  ASSERT_TRUE(test::eventually([&] { return static_cast<bool>(all_copied()); }));
  const std::uint64_t appended = log.counts().appended_bytes;
  volume->make_copies();
  EXPECT_EQ(log.counts().appended_bytes, appended);
}

TEST_F(Copies, LeaveTheOldLayoutToo) {
  make_files(0, kFiles);
  remount();
  lose(stored({Kind::kPage, 20}).original);
  lose(stored({Kind::kPage, 30}).copy);
  log.change_layout();
  EXPECT_EQ(volume->collect({.goal = CollectOptions::Goal::kOldLayout}).unreadable_segments, 0U);
  EXPECT_TRUE(std::ranges::none_of(log.segments(), &store::SegmentInfo::old_layout));
  crash();
  EXPECT_EQ(volume->check(), Strings{});
  remount();
  EXPECT_TRUE(all_copied());
  expect_files(kFiles);
}

TEST_F(Copies, OutliveTheCollectionOfTheirOriginalsAndOfThemselves) {
  make_files(0, kFiles);
  remount();
  // A page of names, which collection moves but does not change.
  const tree::MetadataId id = last_page_read_by([&] { volume->resolve("none"); }).id;
  for (const auto half : {&StoredPiece::original, &StoredPiece::copy}) {
    const store::Address before = stored(id).*half;
    log.mark_damaged(before.segment);
    volume->collect();
    crash();
    EXPECT_NE(stored(id).*half, before);
    EXPECT_NE(stored(id).copy.segment, 0U);
    remount();
  }
}

TEST_F(Copies, AVolumeFullOfNamesHasThemAllAndStillDeletes) {
  log.set_capacity(12 * kMiB);
  const int count = fill_with_names();
  remount();
  EXPECT_TRUE(all_copied());
  for (int i = 0; i < count; i += 2) volume->unlink(kRootInode, long_name(i));
  remount();
  for (int i = 1; i < count; i += 2) volume->unlink(kRootInode, long_name(i));
  volume->collect();
  remount();
  EXPECT_TRUE(all_copied());
  EXPECT_LT(log.space().used_bytes, kMiB);
}

TEST_F(Copies, AVolumeThatAnOlderReleaseFilledStillDeletesAndThenGetsThem) {
  make_files(0, 8000);
  const InodeId large = make_file("large", std::string(6 * kMiB, 'x'));
  drop_copies();
  open();
  volume->collect();
  log.set_capacity(log.space().used_bytes + 9 * kMiB);
  remount();
  ASSERT_FALSE(all_copied());
  EXPECT_NE(warnings().find("no second copy"), std::string::npos);
  const std::uint64_t appended = log.counts().appended_bytes;
  remount();
  EXPECT_EQ(log.counts().appended_bytes, appended);
  write(large, 0, "an overwrite");
  volume->unlink(kRootInode, "large");
  volume->make_copies();
  EXPECT_TRUE(all_copied());
}

TEST_F(Copies, TheSmallSegmentsOfManyRoundsAreMerged) {
  const InodeId file = make_file("journal");
  for (std::uint64_t round = 0; round < 150; ++round) {
    write(file, round * 100 * kKiB, std::string(100 * kKiB, 'x'));
    volume->make_copies();
    if (round % 10 == 9) volume->collect();
  }
  EXPECT_LT(log.segments().size(), 80U);
}

TEST_F(Copies, MendingRemakesWhicheverHalfIsLost) {
  make_files(0, kFiles);
  remount();
  volume->check();
  std::vector<store::Piece> lost = {index_blocks().back()};
  bool original = false;
  for (const StoredPiece& piece : stored()) {
    original = !original;
    lost.push_back({original ? piece.original : piece.copy, tree::kPageBytes});
  }
  for (const store::Piece& piece : lost) lose(piece.address);
  EXPECT_FALSE(volume->paths_affected(lost).metadata);
  volume->mend_metadata(lost);
  EXPECT_FALSE(volume->paths_affected(lost).metadata);
  EXPECT_TRUE(all_copied());
  crash();
  expect_files(kFiles);
}

TEST_F(Copies, MetadataIsLostOnlyIfBothHalvesAre) {
  make_files(0, 100);
  remount();
  const StoredPiece page = stored({Kind::kPage, 12});
  const std::vector<store::Piece> lost = {{page.original, 1}, {page.copy, 1}};
  lose_both(page);
  volume->mend_metadata(lost);
  EXPECT_TRUE(volume->paths_affected(lost).metadata);
}

TEST_F(Copies, MendingReplacesALostCommitAndItsTwin) {
  make_file("f");
  remount();
  const store::Piece lost = log.root_piece();
  volume->mend_metadata({{lost}});
  EXPECT_TRUE(log.last_commit_has_twin());
  // The first of the two new commits has a segment of its own.
  EXPECT_EQ(log.root_piece().address.segment, lost.address.segment + 2);
}

TEST_F(Copies, CollectionFreesADamagedSegmentHoweverLittleGarbageItHas) {
  make_file("lost", "x");
  const store::Address lost = log.last_piece().address;
  const std::string bytes = test::random_bytes(2 * kMiB, 1);
  const InodeId kept = make_file("kept", bytes);
  remount();
  lose(lost);
  log.mark_damaged(lost.segment);
  EXPECT_EQ(volume->collect().unreadable_segments, 1U);
  volume->unlink(kRootInode, "lost");
  EXPECT_EQ(volume->collect().unreadable_segments, 0U);
  EXPECT_TRUE(std::ranges::none_of(log.segments(), &store::SegmentInfo::damaged));
  EXPECT_TRUE(contents(kept) == bytes);
}

struct Rounds {
  int count = 0;
  Clock::duration longest_wait{};
};

// An hour on a simulated clock, with a commit after each `gap`.
Rounds rounds_in_an_hour(std::chrono::milliseconds gap) {
  CopySchedule schedule;
  Rounds rounds;
  bool owed = false;
  Clock::time_point owed_since;
  Clock::time_point last_change;
  for (std::chrono::milliseconds time = 0ms; time < 1h; time += 100ms) {
    const Clock::time_point now(time);
    if (time % gap == 0ms) {
      last_change = now;
      if (!owed) owed_since = now;
      owed = true;
    }
    if (!owed || now < schedule.due_time(owed_since, last_change)) continue;
    rounds.longest_wait = std::max(rounds.longest_wait, now - owed_since);
    owed = false;
    schedule.note_round(now);
    ++rounds.count;
  }
  return rounds;
}

TEST(CopySchedule, RoundsComeWithinAMinuteAndAboutOnceAMinuteAtMost) {
  for (const std::chrono::milliseconds gap : {100ms, 900ms, 1100ms, 5000ms, 59'000ms}) {
    const Rounds rounds = rounds_in_an_hour(gap);
    EXPECT_LE(rounds.longest_wait, 1min) << gap.count();
    EXPECT_LE(rounds.count, 76) << gap.count();
  }
}

TEST(CopySchedule, AQuietVolumeGetsItsCopiesWithinASecond) {
  EXPECT_LE(rounds_in_an_hour(2min).longest_wait, 1s);
}

}  // namespace
}  // namespace regenfs::volume
