// Collection, full volumes, moving to a new layout, and finding what damage hurts.
#include <random>
#include <thread>

#include "tests/support/process.h"
#include "tests/volume/volume_fixture.h"

namespace regenfs::volume {
namespace {

using test::eventually;
using test::random_bytes;

constexpr std::uint64_t kCapacityBytes = 32 * kMiB;
constexpr std::uint64_t kSmallBytes = 20 * kKiB;
const CollectOptions kReshape{.goal = CollectOptions::Goal::kOldLayout};

class Space : public VolumeTest {
 protected:
  Space() : VolumeTest({.capacity_bytes = kCapacityBytes}) {}

  std::uint64_t used_bytes() { return log.space().used_bytes; }

  // File i is named by its number, and holds random_bytes(kSmallBytes, i).
  void make_small_file(std::uint64_t i) {
    make_file(std::to_string(i), random_bytes(kSmallBytes, i));
  }
  void delete_every_second(std::uint64_t count) {
    for (std::uint64_t i = 1; i < count; i += 2) volume->unlink(kRootInode, std::to_string(i));
  }
  void make_half_dead_segments(std::uint64_t count) {
    for (std::uint64_t i = 0; i < count; ++i) make_small_file(i);
    delete_every_second(count);
    volume->sync();
  }
  void expect_small_files(std::uint64_t count, std::uint64_t stride = 2) {
    for (std::uint64_t i = 0; i < count; i += stride) {
      const InodeId file = volume->resolve(std::to_string(i)).value().inode;
      ASSERT_TRUE(contents(file) == random_bytes(kSmallBytes, i)) << i;
    }
  }
  // Returns how many whole files it made.
  std::uint64_t fill() {
    std::uint64_t count = 0;
    EXPECT_ERRNO(ENOSPC, for (;; ++count) make_small_file(count));
    return count;
  }
  bool any_old_layout() {
    return std::ranges::any_of(log.segments(), &store::SegmentInfo::old_layout);
  }
};

TEST_F(Space, AboutAsMuchCanBeWrittenAsDfPromised) {
  const std::uint64_t promised = volume->statfs().available_bytes;
  EXPECT_GT(promised, kCapacityBytes * 8 / 10);
  const std::uint64_t count = fill();
  EXPECT_GT(count * kSmallBytes, promised * 97 / 100);
  EXPECT_LT(volume->statfs().available_bytes, kSmallBytes);
  volume->sync();
  crash();
  expect_small_files(count, 1);
}

TEST_F(Space, AFullVolumeDeletesEverySecondFileAndTakesAsMuchAgain) {
  const std::uint64_t count = fill();
  remount();
  for (std::uint64_t i = 1; i < count; i += 2) {
    volume->unlink(kRootInode, std::to_string(i));
    volume->sync();
  }
  for (std::uint64_t i = 0; i < count * 48 / 100; ++i) make_small_file(count + 1 + i);
  expect_small_files(count);
}

TEST_F(Space, AFullVolumeStillTakesOverwrites) {
  fill();
  const InodeId file = volume->resolve("0")->inode;
  for (std::uint64_t i = 0; i < 200; ++i) write(file, 0, random_bytes(kSmallBytes, i));
  EXPECT_ERRNO(ENOSPC, write(file, kSmallBytes, std::string(kMiB, 'x')));
  EXPECT_TRUE(contents(file) == random_bytes(kSmallBytes, 199));
}

TEST_F(Space, PunchingEveryOtherByteOfAFullVolumeLeavesRoomToDelete) {
  const InodeId file = make_file("f");
  std::uint64_t size = 0;
  EXPECT_ERRNO(ENOSPC, for (;; size += 64 * kKiB) write(file, size, std::string(64 * kKiB, 'x')));
  const auto punch = [&](std::uint64_t offset, std::uint64_t bytes) {
    volume->allocate(file, offset, bytes, AllocateMode::kPunchHole);
  };
  EXPECT_ERRNO(
      ENOSPC, for (std::uint64_t offset = 1; offset < size; offset += 2) {
        punch(offset, 1);
        if (offset % 2000 == 1) volume->sync();
      });
  remount();
  EXPECT_ERRNO(0, punch(size / 2, 64 * kKiB));
  volume->unlink(kRootInode, "f");
  volume->collect();
  EXPECT_LT(used_bytes(), kMiB);
}

TEST_F(Space, RenamingToLongNamesOnAFullVolumeLeavesRoomToDelete) {
  constexpr int kNames = 12'000;
  const InodeId directory = make_directory("d");
  for (int i = 0; i < kNames; ++i) make_file(std::to_string(i), "", directory);
  fill();
  EXPECT_ERRNO(
      ENOSPC, for (int i = 0; i < kNames; ++i) {
        volume->rename(directory, std::to_string(i), directory,
                       std::to_string(i) + std::string(250, 'n'));
        if (i % 100 == 0) volume->sync();
      });
  remount();
  EXPECT_ERRNO(0, volume->set_attributes(directory, {.permissions = 0700}));
  EXPECT_ERRNO(0, volume->rename(kRootInode, "0", kRootInode, "1"));
  for (const std::string& name : names(directory)) volume->unlink(directory, name);
  volume->collect();
  make_small_file(0);
}

TEST_F(Space, At85PercentRandomOverwritesOfThreeTimesItsSizeFitSlow) {
  constexpr std::uint64_t kBlockBytes = 4 * kKiB;
  const std::uint64_t blocks = volume->statfs().total_bytes * 85 / 100 / kBlockBytes;
  std::string model = random_bytes(blocks * kBlockBytes, 1);
  const InodeId file = make_file("image", model);
  std::mt19937 random(1);
  for (std::uint64_t i = 0; i < 3 * kCapacityBytes / kBlockBytes; ++i) {
    const std::uint64_t offset = random() % blocks * kBlockBytes;
    model.replace(offset, kBlockBytes, random_bytes(kBlockBytes, i));
    write(file, offset, std::string_view(model).substr(offset, kBlockBytes));
  }
  fill();
  remount();
  EXPECT_TRUE(contents(file) == model);
  volume->unlink(kRootInode, "image");
  volume->collect();
  EXPECT_LT(used_bytes(), kCapacityBytes / 5);
}

TEST_F(Space, ADiskFilledFromOutsideGivesEnospcFromWrite) {
  make_half_dead_segments(100);
  log.set_capacity(used_bytes() + kMiB);
  EXPECT_ERRNO(ENOSPC, write(volume->resolve("0")->inode, kSmallBytes, "x"));
  volume->unlink(kRootInode, "98");
  volume->sync();
  log.set_capacity(kCapacityBytes);
  make_small_file(98);
  expect_small_files(100);
}

TEST_F(Space, CollectionWinsBackDeletedBytesAndThenDoesNothing) {
  make_half_dead_segments(1000);
  const CollectResult result = volume->collect();
  EXPECT_GT(result.freed_segments, 15U);
  EXPECT_LT(used_bytes(), live_bytes() * 105 / 100);
  const test::MemoryLog::Counts settled = log.counts();
  EXPECT_EQ(volume->collect().freed_segments, 0U);
  EXPECT_EQ(log.counts(), settled);
  crash();
  expect_small_files(1000);
}

TEST_F(Space, AWhollyDeadSegmentGoesWithoutCopying) {
  make_file("f", std::string(10 * kMiB, 'x'));
  volume->unlink(kRootInode, "f");
  EXPECT_LT(volume->collect().moved_bytes, 64 * kKiB);
  EXPECT_LT(used_bytes(), 256 * kKiB);
}

TEST_F(Space, TheSmallFramesOfManySyncsAreMerged) {
  const InodeId file = make_file("journal");
  const std::string bytes = random_bytes(300 * kKiB, 1);
  for (std::uint64_t offset = 0; offset < bytes.size(); offset += kKiB) {
    write(file, offset, bytes.substr(offset, kKiB));
    volume->sync();
  }
  EXPECT_GT(used_bytes(), 8 * kMiB);
  volume->collect();
  EXPECT_LT(used_bytes(), 600 * kKiB);
  EXPECT_TRUE(contents(file) == bytes);
}

TEST_F(Space, TheMetadataOfDeletedFilesIsGivenBack) {
  const auto name = [](int i) { return std::string(200, 'n') + std::to_string(i); };
  for (int i = 0; i < 4000; ++i) make_file(name(i));
  remount();
  EXPECT_GT(live_bytes(), 2 * kMiB);
  for (int i = 0; i < 4000; ++i) volume->unlink(kRootInode, name(i));
  volume->collect();
  crash();
  EXPECT_LT(used_bytes(), 400 * kKiB);
}

TEST_F(Space, SharedBytesAreMovedOnceAndStayShared) {
  const std::string bytes = random_bytes(6 * kMiB, 1);
  const InodeId original = make_file("original", bytes);
  std::vector<InodeId> copies;
  for (std::uint64_t i = 0; i < 10; ++i) {
    copies.push_back(make_file("copy" + std::to_string(i)));
    volume->copy_range(original, i * 1001, copies.back(), 0, 5 * kMiB);
  }
  log.change_layout();
  EXPECT_LT(volume->collect(kReshape).moved_bytes, 6 * kMiB + 128 * kKiB);
  EXPECT_LT(used_bytes(), 7 * kMiB);
  for (std::uint64_t i = 0; i < 10; ++i) {
    EXPECT_TRUE(contents(copies[i]) == bytes.substr(i * 1001, 5 * kMiB));
  }
}

TEST_F(Space, AReaderWhoseSegmentIsFreedUnderItTriesAgain) {
  const std::string bytes = random_bytes(kSmallBytes, 1);
  const InodeId file = make_file("f", bytes);
  log.change_layout();
  log.before_read([&](store::Piece) {
    log.before_read({});
    volume->collect(kReshape);
  });
  EXPECT_TRUE(contents(file) == bytes);
  EXPECT_FALSE(any_old_layout());
}

TEST_F(Space, AWriteBetweenACollectorsReadAndItsMoveIsKept) {
  const InodeId file = make_file("f", "aaaaaaaaa");
  const InodeId copy = make_file("copy");
  log.change_layout();
  log.before_read([&](store::Piece piece) {
    if (piece.bytes != 9) return;
    write(file, 3, "bbb");
    volume->copy_range(file, 1, copy, 0, 7);
  });
  volume->collect(kReshape);
  EXPECT_EQ(contents(file), "aaabbbaaa");
  EXPECT_EQ(contents(copy), "aabbbaa");
  EXPECT_FALSE(any_old_layout());
}

TEST_F(Space, NothingIsDeletedIfWhatIsLiveCannotBeFound) {
  make_half_dead_segments(400);
  remount();
  const std::size_t segments = log.segments().size();
  log.fail_reads([](store::Piece) { return true; });
  errno_of([&] { volume->collect(); });
  EXPECT_GE(log.segments().size(), segments);
  log.before_read({});
  expect_small_files(400);
}

TEST_F(Space, ASegmentThatCannotBeReadIsKeptAndTheRestCollected) {
  make_half_dead_segments(400);
  const store::SegmentId damaged = log.segments()[3].id;
  log.fail_reads([&](store::Piece piece) { return piece.address.segment == damaged; });
  const CollectResult result = volume->collect();
  EXPECT_EQ(result.unreadable_segments, 1U);
  EXPECT_GT(result.freed_segments, 4U);
  EXPECT_NE(warnings().find("regenfs scrub"), std::string::npos);
  log.before_read({});
  crash();
  expect_small_files(400);
}

TEST_F(Space, SegmentsThatCouldNotBeReadForAWhileAreCollectedForAWriterSlow) {
  const std::uint64_t count = fill();
  log.fail_reads([](store::Piece piece) { return piece.bytes > 4 * kKiB; });  // Spares metadata.
  delete_every_second(count);
  std::uint64_t next = count + 1;
  EXPECT_ERRNO(ENOSPC, for (;;) make_small_file(next++));
  ASSERT_LT(next, count + count / 4);
  log.before_read({});
  ASSERT_TRUE(eventually([&] { return errno_of([&] { make_small_file(next++); }) == 0; }, 20));
  for (std::uint64_t i = 0; i < count / 8; ++i) make_small_file(next++);
  expect_small_files(count);
}

TEST_F(Space, ACrashOrAFullDiskAtEachCommitOfACollectionLosesNothing) {
  make_half_dead_segments(800);
  int failures = 0;
  for (bool finished = false; !finished; ++failures) {
    ASSERT_LT(failures, 50);
    int commits = 0;
    log.before_finish_commit([&] {
      if (++commits == 2) throw store::StoreError(store::StoreError::Kind::kNoSpace, "full");
    });
    finished = errno_of([&] { volume->collect(); }) == 0;
    if (failures % 2 == 0) crash();
    ASSERT_EQ(volume->check(), Strings{});
    expect_small_files(800);
  }
  log.before_finish_commit({});
  EXPECT_GT(failures, 2);
}

TEST_F(Space, AFullVolumeMovesToANewLayoutWithItsMetadata) {
  const std::uint64_t count = fill();
  remount();
  log.change_layout();
  CollectProgress last;
  CollectOptions options = kReshape;
  options.progress = [&](const CollectProgress& progress) {
    EXPECT_GE(progress.moved_bytes, last.moved_bytes);
    EXPECT_GT(progress.total_bytes, count * kSmallBytes);
    last = progress;
    return progress.moved_bytes < 10 * kMiB;
  };
  EXPECT_TRUE(volume->collect(options).cancelled);
  EXPECT_TRUE(any_old_layout());
  crash();
  EXPECT_LT(volume->collect(kReshape).moved_bytes, count * kSmallBytes - 8 * kMiB);
  EXPECT_FALSE(any_old_layout());
  crash();
  expect_small_files(count, 1);
}

TEST_F(Space, DeadSegmentsWhoseCommitFailedAreFreedByTheNextCollection) {
  make_file("f", std::string(4 * kMiB, 'x'));
  log.change_layout();
  volume->unlink(kRootInode, "f");
  volume->sync();
  log.before_finish_commit([&] { log.set_writable(false); });
  EXPECT_ERRNO(EROFS, volume->collect(kReshape));
  log.before_finish_commit({});
  log.set_writable(true);
  volume->collect(kReshape);
  EXPECT_LT(used_bytes(), kMiB);
}

TEST_F(Space, MovingToANewLayoutWithNoRoomSaysSo) {
  const InodeId file = make_file("f", std::string(8 * kMiB, 'x'));
  remount();
  log.change_layout();
  log.set_capacity(used_bytes() + 512 * kKiB);
  EXPECT_ERRNO(ENOSPC, volume->collect(kReshape));
  EXPECT_TRUE(contents(file) == std::string(8 * kMiB, 'x'));
}

TEST_F(Space, TheBackgroundGivesSpaceBackAndComesToRestSlow) {
  remount({});
  const InodeId file = make_file("f");
  for (std::uint64_t i = 0; i < 100; ++i) write(file, 0, random_bytes(200 * kKiB, i));
  make_half_dead_segments(400);
  EXPECT_TRUE(eventually([&] { return used_bytes() < live_bytes() * 5 / 4; }));
  // The collector looks once a second.
  EXPECT_TRUE(eventually([&] {
    const test::MemoryLog::Counts before = log.counts();
    std::this_thread::sleep_for(std::chrono::milliseconds(1500));
    return log.counts() == before;
  }));
  expect_small_files(400);
}

TEST_F(Space, DamagedAddressesLeadToEveryNameOfTheFilesThatTheyHurt) {
  const InodeId directory = make_directory("b", make_directory("a"));
  make_file("before", "1111");
  const InodeId file = make_file("hurt", "2222", directory);
  const store::Address address = log.last_piece().address;
  make_file("after", "3333");
  volume->link(file, kRootInode, "link");
  volume->copy_range(file, 3, make_file("copy"), 0, 1);
  volume->sync();
  const auto affected = [&](std::uint64_t skip, std::size_t bytes) {
    return volume->paths_affected(
        {{store::Piece{{address.segment, address.position + skip}, bytes}}});
  };
  EXPECT_EQ(affected(1, 2).paths, (Strings{"/a/b/hurt", "/link"}));
  EXPECT_EQ(affected(0, 4).paths, (Strings{"/a/b/hurt", "/copy", "/link"}));
  EXPECT_FALSE(affected(0, 8).metadata);
  EXPECT_EQ(affected(4, SIZE_MAX).paths, Strings{"/after"});
  EXPECT_TRUE(affected(4, SIZE_MAX).metadata);
}

}  // namespace
}  // namespace regenfs::volume
