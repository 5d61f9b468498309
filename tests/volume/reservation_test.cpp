#include <random>

#include "fs/tree/tree.h"
#include "tests/volume/snapshot_fixture.h"

namespace regenfs::volume {
namespace {

class Reserving : public SnapshotTest {
 protected:
  Reserving() : SnapshotTest({.capacity_bytes = 16 * kMiB, .segment_bytes = 256 * kKiB}) {}

  std::uint64_t reserved(InodeId file) { return volume->attributes(file).reserved_bytes; }
};

TEST_F(Reserving, RoomIsPromisedOnceAndKeptThroughACrashASnapshotAndAFullVolume) {
  constexpr std::uint64_t kStep = 64 * kKiB;
  const std::uint64_t bytes = volume->statfs().available_bytes * 6 / 10 / kStep * kStep;
  const InodeId first = make_file("first");
  const InodeId second = make_file("second");
  volume->allocate(first, 0, bytes, AllocateMode::kExtend);
  volume->allocate(first, 0, bytes, AllocateMode::kExtend);
  EXPECT_EQ(log.writer_features().size(), 0U);
  snapshots().create("s");
  crash();
  EXPECT_ERRNO(ENOSPC, volume->allocate(second, 0, bytes, AllocateMode::kKeepSize));
  EXPECT_EQ(reserved(second), 0U);

  const std::string block = test::random_bytes(kStep, 1);
  EXPECT_ERRNO(ENOSPC, for (std::uint64_t end = 0;; end += kStep) write(second, end, block));
  EXPECT_LT(volume->attributes(second).size_bytes, bytes);
  EXPECT_ERRNO(ENOSPC, for (int i = 0;; ++i) make_file(std::string(200, 'x') + std::to_string(i)));
  EXPECT_ERRNO(ENOSPC, volume->copy_range(second, 0, first, bytes, kStep));
  EXPECT_EQ(volume->copy_range(second, 0, first, 0, kStep), kStep);
  for (std::uint64_t end = bytes; end > kStep; end -= kStep) write(first, end - kStep, block);
  EXPECT_EQ(reserved(first), 0U);
  EXPECT_EQ(read(first, bytes - kStep, kStep), block);
}

TEST_F(Reserving, OverwritingSharedBytesCannotTakeTheRoom) {
  constexpr std::uint64_t kStep = 64 * kKiB;
  constexpr std::uint64_t kSharedBytes = 4 * kMiB;
  const std::string block = test::random_bytes(kStep, 1);
  const InodeId own = make_file("own", block);  // In a segment with shared bytes.
  const InodeId original = make_file("original", test::random_bytes(kSharedBytes, 2));
  const InodeId copy = make_file("copy");
  ASSERT_EQ(volume->copy_range(original, 0, copy, 0, kSharedBytes), kSharedBytes);
  const InodeId image = make_file("image");
  const std::uint64_t bytes = volume->statfs().available_bytes / kStep * kStep - kStep;
  volume->allocate(image, 0, bytes, AllocateMode::kExtend);

  EXPECT_ERRNO(ENOSPC, for (std::uint64_t end = kSharedBytes; end > 0; end -= kStep)
                           write(copy, end - kStep, block));
  write(own, 0, block);
  write(own, kKiB, "again");
  for (std::uint64_t at = 0; at < bytes; at += kStep) write(image, at, block);
  EXPECT_EQ(reserved(image), 0U);
}

TEST_F(Reserving, WhatSnapshotsKeepOfAttributesCannotTakeTheRoom) {
  constexpr std::uint64_t kStep = 64 * kKiB;
  std::vector<InodeId> files(2000);
  for (std::size_t i = 0; i < files.size(); ++i) files[i] = make_file(std::to_string(i));
  const InodeId image = make_file("image");
  const std::uint64_t bytes = volume->statfs().available_bytes / kStep * kStep - kStep;
  volume->allocate(image, 0, bytes, AllocateMode::kExtend);
  snapshots().create("s");
  const auto change_all = [&] {
    for (int round = 0; round < 20; ++round) {
      for (const InodeId file : files) volume->set_attributes(file, {.permissions = round});
      errno_of([&] { snapshots().create(std::to_string(round)); });
    }
  };
  EXPECT_ERRNO(ENOSPC, change_all());
  const std::string block = test::random_bytes(kStep, 1);
  for (std::uint64_t at = 0; at < bytes; at += kStep) write(image, at, block);
  EXPECT_EQ(reserved(image), 0U);
}

TEST_F(Reserving, DeletingOrRollingBackGivesTheRoomBack) {
  const InodeId kept = make_file("kept", "bytes");
  snapshots().create("s");
  volume->truncate(kept, 0);
  const std::uint64_t before = live_bytes();
  for (const InodeId file : {kept, make_file("deleted"), make_file("undone")}) {
    volume->allocate(file, 0, kMiB, AllocateMode::kExtend);
  }
  EXPECT_EQ(live_bytes(), before + 3 * kMiB);
  volume->unlink(kRootInode, "deleted");
  EXPECT_EQ(live_bytes(), before + 2 * kMiB);
  snapshots().roll_back("s");
  EXPECT_EQ(live_bytes(), before);
}

TEST_F(Reserving, WhatAReleaseWithoutReservationsHasFilledIsNotCountedTwice) {
  for (const std::uint64_t filled_bytes : {kMiB, volume->statfs().available_bytes * 6 / 10}) {
    const InodeId file = make_file("f", test::random_bytes(filled_bytes, 1));
    volume->close();
    volume.reset();
    {
      tree::Tree tree(log);
      tree::Tree::Transaction transaction(tree);
      tree.reservations().add(file, {0, filled_bytes + kKiB});
      transaction.commit();
      log.begin_commit(tree.save(tree.opened_inode_limit()), {});
      log.finish_commit();
    }
    open();
    // Only a volume that would otherwise be full is put right as it opens.
    EXPECT_EQ(reserved(file), filled_bytes == kMiB ? kMiB + kKiB : kKiB);
    volume->collect();
    EXPECT_EQ(reserved(file), kKiB);
    volume->unlink(kRootInode, "f");
  }
}

TEST_F(Reserving, EachByteIsAHoleReservedOrData) {
  constexpr std::uint64_t kSeed = 1;
  std::mt19937_64 random(kSeed);
  const InodeId file = make_file("f");
  std::string model(4000, ' ');
  for (int step = 0; step < 1500; ++step) {
    const std::size_t from = random() % 3000;
    const std::size_t bytes = 1 + random() % (step % 50 == 0 ? 1000 : 4);
    const std::span range = std::span(model).subspan(from, bytes);
    const std::uint64_t draw = random() % 100;
    if (draw < 45) {
      volume->allocate(file, from, bytes,
                       draw < 9 ? AllocateMode::kExtend : AllocateMode::kKeepSize);
      std::ranges::replace(range, ' ', 'r');
    } else if (draw < 75) {
      write(file, from, std::string(bytes, 'd'));
      std::ranges::fill(range, 'd');
    } else if (draw < 99) {
      volume->allocate(file, from, bytes, AllocateMode::kPunchHole);
      std::ranges::fill(range, ' ');
    } else {
      if (from <= volume->attributes(file).size_bytes) {
        std::ranges::fill(std::span(model).subspan(from), ' ');
      }
      volume->truncate(file, from);
      remount();
    }
    ASSERT_EQ(reserved(file), static_cast<std::uint64_t>(std::ranges::count(model, 'r')))
        << "seed " << kSeed << ", step " << step;
  }
}

}  // namespace
}  // namespace regenfs::volume
