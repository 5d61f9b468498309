// Compressed pieces that snapshots share with the present tree.
#include <chrono>
#include <cstdlib>
#include <random>
#include <thread>

#include "fs/tree/differences.h"
#include "fs/tree/extent.h"
#include "tests/support/sample_text.h"
#include "tests/volume/snapshot_fixture.h"

namespace regenfs::volume {
namespace {

using test::random_bytes;
using test::sample_text;

class CompressedSnapshots : public SnapshotTest {
 protected:
  static constexpr std::uint64_t kWindow = tree::kMaxPieceBytes;

  explicit CompressedSnapshots(test::MemoryLogSizes sizes = {}) : SnapshotTest(sizes) {
    volume->set_compression(3);
  }

  double data_bytes() {
    volume->sync();
    return static_cast<double>(volume->statfs().data_bytes);
  }
  // Overwrites the same range of each piece.
  void overwrite_each(InodeId file, std::uint64_t from, std::uint64_t bytes) {
    for (std::uint64_t at = from; at < volume->attributes(file).size_bytes; at += kWindow) {
      write(file, at, sample_text(bytes, at));
    }
  }
  void punch_each(InodeId file, std::uint64_t from, std::uint64_t bytes) {
    for (std::uint64_t at = from; at < volume->attributes(file).size_bytes; at += kWindow) {
      volume->allocate(file, at, bytes, AllocateMode::kPunchHole);
    }
  }
  void recompress(int level) {
    volume->set_compression(level);
    volume->collect({.recompress = true});
  }
  // Whether the volume's data comes to take less than this, without a command.
  bool shrinks_below(double bytes) {
    for (int waits = 0; waits < 600 && data_bytes() >= bytes; ++waits) {
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
    }
    return data_bytes() < bytes;
  }
  // What a diff or a send would find changed since the snapshot: the bytes of each inode.
  std::map<InodeId, std::uint64_t> changes_since(const std::string& name) {
    const tree::Generation generation = snapshots().named(name).generation;
    std::map<InodeId, std::uint64_t> changes;
    snapshots().examine({generation}, [&](tree::Tree& tree) {
      changes.clear();
      const tree::Differences differences(tree, generation, tree::kPresent);
      for (const InodeId inode : differences.inodes(0, 1000)) {
        std::uint64_t& bytes = changes[inode];
        for (const auto [from, to] : differences.ranges(inode, 0, 100'000).found)
          bytes += to - from;
      }
    });
    return changes;
  }
};

TEST_F(CompressedSnapshots, RecompressingMakesNoVersionAndKeepsThemShared) {
  volume->set_compression(0);
  make_file("still", sample_text(3 * kWindow, 1));
  const InodeId file = make_file("changed", sample_text(4 * kWindow, 2));
  snapshots().create("s");
  overwrite_each(file, 5000, 9000);
  const TreeText then = text_of(in("s"));
  const TreeText now = text_of(kRootInode);
  const double plain_bytes = data_bytes();
  for (const int level : {1, 22, 0}) {
    recompress(level);
    EXPECT_EQ(text_of(in("s")), then);
    EXPECT_EQ(text_of(kRootInode), now);
    EXPECT_EQ(changes_since("s"), (std::map<InodeId, std::uint64_t>{{file, 4 * 9000}}));
    EXPECT_LE(data_bytes(), level == 0 ? plain_bytes : plain_bytes / 3);
    EXPECT_EQ(volume->check(), Strings{});
  }
  EXPECT_EQ(snapshots().space().held_bytes, 4 * 9000U);
}

TEST_F(CompressedSnapshots, ASnapshotIsChargedItsShareOfAPiece) {
  const InodeId file = make_file("a", sample_text(8 * kWindow, 1));
  const double whole_bytes = data_bytes();
  const tree::Generation first = snapshots().create("first").generation;
  punch_each(file, 0, kWindow / 2);
  const tree::Generation second = snapshots().create("second").generation;
  punch_each(file, kWindow / 2, kWindow / 4);
  SnapshotSpace space = snapshots().space();
  EXPECT_NEAR(static_cast<double>(space.held_bytes), whole_bytes * 3 / 4, 16);
  EXPECT_NEAR(static_cast<double>(space.unique_bytes[first]), whole_bytes / 2, 16);
  EXPECT_EQ(space.unique_bytes[second], 0U);

  snapshots().remove({"first"});
  volume->collect();
  EXPECT_NEAR(data_bytes(), whole_bytes / 2, whole_bytes / 8);
  volume->unlink(kRootInode, "a");
  space = snapshots().space();
  EXPECT_EQ(static_cast<double>(space.held_bytes), data_bytes());
  EXPECT_EQ(space.unique_bytes[second], space.held_bytes);
}

TEST_F(CompressedSnapshots, RepackingLeavesNoPieceForTheSakeOfAFewOfItsBytes) {
  const InodeId file = make_file("a", sample_text(8 * kWindow, 1));
  punch_each(file, 0, kWindow / 2);
  snapshots().create("s");
  punch_each(file, kWindow - 4096, 4096);
  const TreeText then = text_of(in("s"));
  const double before = data_bytes();
  // A pass that ends early has not yet come to the snapshot's rows.
  volume->collect({.progress = [](const CollectProgress&) { return false; }});
  EXPECT_LT(data_bytes(), before);
  volume->collect();
  EXPECT_LT(data_bytes(), before * 0.7);
  EXPECT_EQ(text_of(in("s")), then);
}

TEST_F(CompressedSnapshots, SlowlyAnIdleVolumeWinsBackWhatADeletedSnapshotKept) {
  const InodeId file = make_file("a", sample_text(8 * kWindow, 1));
  snapshots().create("s");
  punch_each(file, 0, kWindow * 3 / 4);
  const std::string kept = contents(file);
  remount({.compression_level = 3});
  const double before = data_bytes();
  snapshots().remove({"s"});
  EXPECT_TRUE(shrinks_below(before / 2));
  EXPECT_TRUE(contents(file) == kept);
}

TEST_F(CompressedSnapshots, RandomHistoriesKeepEverySnapshot) {
  const char* wanted = std::getenv("REGENFS_COMPRESSION_ROUNDS");
  for (int seed = 0; seed < (wanted != nullptr ? std::stoi(wanted) : 2); ++seed) {
    std::mt19937_64 random(seed);
    const std::array files = {make_file("a"), make_file("b")};
    std::map<std::string, TreeText> models;
    for (int step = 0; step < 100; ++step) {
      SCOPED_TRACE(fmt::format("seed {}, step {}", seed, step));
      const std::size_t which = random() % 2;
      const std::uint64_t at = random() % (2 * kWindow);
      const std::uint64_t bytes = 1 + random() % (random() % 3 == 0 ? kWindow : 6000);
      const std::uint64_t draw = random() % 100;
      const auto any = std::next(models.begin(), models.empty() ? 0 : random() % models.size());
      if (draw < 50) {
        for (std::uint64_t i = 0; i <= draw % 3; ++i) {
          write(files.at(which), at + i * bytes,
                draw < 8 ? random_bytes(bytes, random()) : sample_text(bytes, random()));
        }
      } else if (draw < 57) {
        volume->copy_range(files.at(which), random() % kWindow, files.at(1 - which), at, bytes);
      } else if (draw < 64) {
        volume->allocate(files.at(which), at, bytes, AllocateMode::kPunchHole);
      } else if (draw < 74 || models.empty()) {
        const std::string name = std::to_string(step);
        snapshots().create(name);
        models[name] = text_of(kRootInode);
      } else if (draw < 82) {
        snapshots().remove({any->first});
        models.erase(any);
      } else if (draw < 86) {
        snapshots().remove({snapshots().roll_back(any->first).name});
        ASSERT_EQ(text_of(kRootInode), any->second);
      } else {
        const TreeText now = text_of(kRootInode);
        const auto changes = changes_since(any->first);
        if (draw < 94) {
          volume->collect();
        } else {
          recompress(static_cast<int>(random() % 4));
        }
        volume->set_compression(draw % 4 == 0 ? 0 : 3);
        ASSERT_EQ(volume->check(), Strings{});
        ASSERT_EQ(changes_since(any->first), changes);
        ASSERT_EQ(text_of(kRootInode), now);
        for (const auto& [name, text] : models) ASSERT_EQ(text_of(in(name)), text) << name;
      }
    }
    for (const char* name : {"a", "b"}) volume->unlink(kRootInode, name);
    ASSERT_EQ(static_cast<double>(snapshots().space().held_bytes), data_bytes()) << seed;
    for (const auto& [name, text] : models) snapshots().remove({name});
    ASSERT_EQ(data_bytes(), 0) << seed;
  }
}

class FullCompressedSnapshots : public CompressedSnapshots {
 protected:
  FullCompressedSnapshots()
      : CompressedSnapshots(
            {.capacity_bytes = 4 * kMiB, .segment_bytes = 256 * kKiB, .frame_bytes = 128 * kKiB}) {}

  InodeId make_text(std::uint64_t pieces) {
    const InodeId file = make_file("a");
    for (std::uint64_t i = 0; i < pieces; ++i) write(file, i * kWindow, sample_text(kWindow, i));
    return file;
  }
  // Returns how much it took to fill the volume.
  std::uint64_t fill(InodeId file) {
    const std::string noise = random_bytes(32 * kKiB, 1);
    const std::uint64_t start = volume->attributes(file).size_bytes;
    std::uint64_t end = start;
    while (errno_of([&] { write(file, end, noise); }) == 0) end += noise.size();
    return end - start;
  }
};

TEST_F(FullCompressedSnapshots, DeletingOneGivesAWriterItsShareOfThePieces) {
  const InodeId file = make_text(40);
  snapshots().create("s");
  punch_each(file, 0, kWindow * 3 / 4);
  const double before = data_bytes();
  const std::string kept = contents(file);
  const InodeId filler = make_file("filler");
  fill(filler);
  snapshots().remove({"s"});
  EXPECT_GT(static_cast<double>(fill(filler)), before / 2);
  EXPECT_TRUE(contents(file) == kept);
}

TEST_F(FullCompressedSnapshots, AWriterGetsTheDeadPartsOfPiecesThatOneShares) {
  const InodeId file = make_text(64);
  const double before = data_bytes();
  punch_each(file, 0, kWindow / 2);
  snapshots().create("s");
  punch_each(file, kWindow - 4096, 4096);
  const TreeText then = text_of(in("s"));
  const auto available = static_cast<double>(volume->statfs().available_bytes);
  EXPECT_GT(static_cast<double>(fill(make_file("filler"))), available + before / 4);
  EXPECT_EQ(text_of(in("s")), then);
}

}  // namespace
}  // namespace regenfs::volume
