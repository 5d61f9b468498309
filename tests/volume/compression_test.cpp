// Compression, and compressing anew.
#include <atomic>
#include <chrono>
#include <cstdlib>
#include <random>
#include <thread>
#include <utility>

#include "fs/tree/extent.h"
#include "tests/support/sample_text.h"
#include "tests/volume/volume_fixture.h"

namespace regenfs::volume {
namespace {

using test::random_bytes;
using test::sample_text;

constexpr std::uint64_t kPiece = tree::kMaxPieceBytes;

class Compression : public VolumeTest {
 protected:
  explicit Compression(test::MemoryLogSizes sizes = {}) : VolumeTest(sizes) {
    volume->set_compression(3);
  }

  std::uint64_t data_bytes() { return volume->statfs().data_bytes; }
  bool has_feature() { return log.uses_reader_feature(store::kCompressionFeature); }
  CollectResult recompress(int level) {
    volume->set_compression(level);
    return volume->collect({.recompress = true});
  }
  InodeId write_in_steps(const std::string& name, std::string_view bytes, std::size_t step) {
    const InodeId file = make_file(name);
    for (std::size_t at = 0; at < bytes.size(); at += step) write(file, at, bytes.substr(at, step));
    return file;
  }
  void overwrite(InodeId file, std::string& model, std::uint64_t offset, const std::string& bytes) {
    write(file, offset, bytes);
    model.resize(std::max(model.size(), offset + bytes.size()));
    model.replace(offset, bytes.size(), bytes);
  }
  // What the bytes take when they are written at once.
  std::uint64_t fresh_bytes(const std::string& bytes) {
    volume->sync();
    const std::uint64_t before = data_bytes();
    make_file("fresh", bytes);
    const std::uint64_t taken = data_bytes() - before;
    volume->unlink(kRootInode, "fresh");
    return taken;
  }
  InodeId clone(const std::string& name, InodeId source, std::uint64_t from, std::uint64_t bytes) {
    const InodeId file = make_file(name);
    EXPECT_EQ(volume->copy_range(source, from, file, 0, bytes), bytes);
    return file;
  }
};

TEST(CompressedExtent, KeepsItsLimitsInTheBytesColumn) {
  using tree::ExtentForm;
  for (const tree::Extent& extent : std::vector<tree::Extent>{
           {2, 0, kPiece, {1, 5}, {ExtentForm::kCompressed, 0, kPiece, kPiece}},
           {2, 7, 1, {1, 5}, {ExtentForm::kCompressed, kPiece - 1, 1, kPiece}},
           {2, 7, 1, {1, 5}, {ExtentForm::kCompressed, 0, 9, 64}},
           {2, 7, 1U << 25, {1, 5}, {ExtentForm::kWaiting}},
           {2, 0, kMaxFileBytes, {}}}) {
    const tree::Extent back =
        tree::Extent::from_columns(extent.inode, extent.offset, extent.bytes_column(),
                                   extent.address.segment, extent.address.position);
    EXPECT_EQ(back.bytes, extent.bytes);
    EXPECT_EQ(back.packing, extent.packing);
    EXPECT_TRUE(back.well_formed());
  }
  const tree::Extent past_the_piece{2, 0, 64, {1, 5}, {ExtentForm::kCompressed, 1, 9, 64}};
  EXPECT_FALSE(past_the_piece.well_formed());
}

TEST_F(Compression, ShrinksTextAndLeavesRandomBytesAsTheReleasedFormatHasThem) {
  const std::string noise = random_bytes(kMiB + 5000, 1);
  const InodeId plain = make_file("noise", noise);
  EXPECT_EQ(data_bytes(), noise.size());
  EXPECT_FALSE(has_feature());

  const std::string text = sample_text(kMiB + 5000, 2);
  const InodeId file = make_file("text", text);
  EXPECT_TRUE(has_feature());
  EXPECT_LT(data_bytes() - noise.size(), text.size() / 3);
  EXPECT_EQ(volume->attributes(file).allocated_bytes, text.size());
  remount();
  const Usage usage = volume->statfs();
  EXPECT_NEAR(static_cast<double>(usage.data_bytes + usage.saved_bytes),
              static_cast<double>(2 * text.size()), 9 * 64);
  EXPECT_EQ(contents(plain), noise);
  EXPECT_EQ(contents(file), text);
  EXPECT_EQ(read(file, kPiece - 3, 4096), text.substr(kPiece - 3, 4096));
}

TEST_F(Compression, FindsRepeatedSectorsAndZerosAmongRandomBytes) {
  std::string repeated;
  std::string half_empty;
  for (int block = 0; block < 32; ++block) {
    repeated += random_bytes(4096, 1);
    half_empty += random_bytes(2048, block) + std::string(2048, '\0');
  }
  EXPECT_LT(fresh_bytes(repeated), kPiece / 16);
  EXPECT_LT(fresh_bytes(half_empty), kPiece * 6 / 10);
}

TEST_F(Compression, MakesWholePiecesOfARunOfSmallWritesWithoutGarbage) {
  const std::string text = sample_text(kMiB + 777, 1);
  const std::uint64_t fresh = fresh_bytes(text);
  for (const std::size_t step : {4096, 10240, 100'000}) {
    const std::uint64_t before = log.counts().appended_bytes;
    const InodeId file = write_in_steps(std::to_string(step), text, step);
    EXPECT_LT(log.counts().appended_bytes - before, fresh * 115 / 100) << step;
    EXPECT_EQ(contents(file), text);
  }
}

// The kernel passes on the end of a page that was begun before as a write of its own.
TEST_F(Compression, APieceGrowsAcrossTheWritesThatTheKernelSplits) {
  const std::string text = sample_text(kMiB, 1);
  const std::uint64_t fresh = fresh_bytes(text);
  for (const std::size_t step : {10240, 16384 - 5}) {
    const std::uint64_t before = log.counts().appended_bytes;
    const InodeId file = make_file(std::to_string(step));
    for (std::size_t at = 0; at < text.size(); at += step) {
      const std::string bytes = text.substr(at, step);
      const std::size_t head = std::min(bytes.size(), (4096 - at % 4096) % 4096);
      write(file, at, bytes.substr(0, head));
      write(file, at + head, bytes.substr(head));
    }
    EXPECT_LT(log.counts().appended_bytes - before, fresh * 115 / 100) << step;
    EXPECT_EQ(contents(file), text);
  }
}

TEST_F(Compression, KeepsTheStartOfAPieceThatGrowsAfterItWasSharedOrCut) {
  const std::string text = sample_text(40960, 1);
  const InodeId file = make_file("a", text.substr(0, 8192));
  const InodeId copy = clone("b", file, 0, 8192);
  EXPECT_EQ(read(copy, 5, 10), text.substr(5, 10));
  write(file, 8192, text.substr(8192, 8192));
  EXPECT_EQ(contents(file), text.substr(0, 16384));
  volume->truncate(file, 0);
  write(file, 16384, text.substr(16384));
  EXPECT_EQ(volume->check(), Strings{});
  log.change_layout();
  volume->collect({CollectOptions::Goal::kOldLayout});
  EXPECT_EQ(contents(copy), text.substr(0, 8192));
  EXPECT_EQ(contents(file), std::string(16384, '\0') + text.substr(16384));
}

TEST_F(Compression, CollectionCompressesLogsThatWereWrittenLineByLine) {
  const std::string text = sample_text(300'000, 1);
  const std::uint64_t fresh = fresh_bytes(text);
  const InodeId one = make_file("one");
  const InodeId other = make_file("other");
  for (std::size_t at = 0; at < text.size(); at += 100) {
    for (const InodeId file : {one, other}) write(file, at, text.substr(at, 100));
  }
  remount();
  EXPECT_GT(volume->collect().repacked_bytes, 0U);
  EXPECT_LT(data_bytes(), 2 * fresh * 105 / 100);
  EXPECT_EQ(contents(one), text);
  EXPECT_EQ(contents(other), text);
  EXPECT_EQ(volume->collect().repacked_bytes, 0U);
}

TEST_F(Compression, CollectionTriesSmallRandomWritesOnlyOnce) {
  const std::string noise = random_bytes(200'000, 1);
  const InodeId file = write_in_steps("noise", noise, 100);
  volume->collect();
  const std::uint64_t before = log.counts().read_bytes;
  volume->collect();
  EXPECT_LT(log.counts().read_bytes - before, noise.size() / 10);
  EXPECT_EQ(data_bytes(), noise.size());
  EXPECT_EQ(contents(file), noise);
}

TEST_F(Compression, AnOverwriteLeavesItsNeighboursAndCollectionWinsTheRoomBack) {
  std::string model = sample_text(2 * kMiB, 1);
  const InodeId file = make_file("a", model);
  volume->sync();
  const test::MemoryLog::Counts before = log.counts();
  overwrite(file, model, 3 * 4096, sample_text(4096, 2));
  EXPECT_LT(log.counts().appended_bytes - before.appended_bytes, 4096U);
  EXPECT_EQ(log.counts().read_bytes, before.read_bytes);

  std::mt19937_64 random(3);
  for (int round = 0; round < 400; ++round) {
    overwrite(file, model, random() % 512 * 4096, sample_text(4096, random()));
  }
  const std::uint64_t fresh = fresh_bytes(model);
  EXPECT_GT(data_bytes(), fresh * 3 / 2);
  volume->collect();
  EXPECT_LT(data_bytes(), fresh * 11 / 10);
  EXPECT_EQ(contents(file), model);
}

TEST_F(Compression, RecompressingKeepsSharedBytesSharedAndComesToRest) {
  volume->set_compression(0);
  const std::string text = sample_text(kMiB, 1);
  const InodeId early = make_file("early");
  const InodeId file = make_file("a", text);
  ASSERT_EQ(volume->copy_range(file, 70'001, early, 5, 300'000), 300'000U);
  const InodeId whole = clone("whole", file, 0, kMiB);
  const auto expect_all = [&] {
    EXPECT_EQ(contents(file), text);
    EXPECT_EQ(contents(whole), text);
    EXPECT_EQ(read(early, 5, kMiB), text.substr(70'001, 300'000));
    EXPECT_EQ(volume->check(), Strings{});
  };
  volume->set_compression(3);
  EXPECT_EQ(volume->collect().repacked_bytes, 0U);
  EXPECT_FALSE(has_feature());

  recompress(1);
  expect_all();
  const std::uint64_t quick_bytes = data_bytes();
  EXPECT_LT(quick_bytes, fresh_bytes(text) * 11 / 10);
  recompress(7);
  EXPECT_LT(data_bytes(), quick_bytes);
  recompress(7);
  EXPECT_EQ(recompress(7).repacked_bytes, 0U);
  expect_all();

  recompress(0);
  EXPECT_EQ(data_bytes(), text.size());
  EXPECT_EQ(volume->statfs().saved_bytes, 0U);
  expect_all();
}

TEST_F(Compression, RecompressingKeepsWhatIsWrittenMeanwhile) {
  std::string model = sample_text(kMiB, 1);
  const InodeId file = make_file("a", model);
  volume->sync();
  InodeId copy = 0;
  const std::string at_first = model;
  log.before_read([&](store::Piece) {
    if (copy != 0) return;
    copy = 1;
    copy = clone("b", file, 0, kMiB);
    overwrite(file, model, 5000, random_bytes(9000, 2));
  });
  recompress(0);
  EXPECT_EQ(contents(file), model);
  EXPECT_EQ(contents(copy), at_first);
  EXPECT_EQ(data_bytes(), kMiB + 9000);
}

TEST_F(Compression, SlowlyAnIdleVolumeCompressesALogByItself) {
  remount({.compression_level = 3});
  const std::string text = sample_text(2 * kPiece, 1);
  const InodeId file = write_in_steps("log", text, 100);
  for (int waits = 0; waits < 600 && data_bytes() > text.size() / 3; ++waits) {
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
  EXPECT_LT(data_bytes(), text.size() / 3);
  EXPECT_EQ(contents(file), text);
}

TEST_F(Compression, ThreadsKeepTheirBytesWhileOthersRecompressAndCollect) {
  remount({.compression_level = 3});
  std::atomic<int> writing = 2;
  const auto work = [&](int seed) {
    std::mt19937_64 random(seed);
    std::string model = sample_text(2 * kPiece, seed);
    const InodeId file = make_file(std::to_string(seed), model);
    std::uint64_t at = 0;
    for (int step = 0; step < 300 && !HasFailure(); ++step) {
      if (at > 3 * kPiece || random() % 4 == 0) at = random() % (2 * kPiece);
      const std::string bytes = sample_text(1 + random() % 12'000, random());
      overwrite(file, model, at, bytes);
      at += bytes.size();
      if (step % 10 == 9) {
        EXPECT_TRUE(contents(file) == model) << "step " << step;
      }
    }
    --writing;
  };
  const std::jthread first(work, 1);
  const std::jthread second(work, 2);
  for (int round = 0; writing > 0; ++round) {
    if (round % 3 == 0) recompress(round % 2 * 3);
    volume->set_compression(1 + round % 3);
    log.change_layout();
    volume->collect(
        {round % 2 == 0 ? CollectOptions::Goal::kOldLayout : CollectOptions::Goal::kGarbage});
  }
}

TEST_F(Compression, RandomChangesMatchAModel) {
  const char* wanted = std::getenv("REGENFS_COMPRESSION_ROUNDS");
  for (int seed = 0; seed < (wanted != nullptr ? std::stoi(wanted) : 2); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    std::mt19937_64 random(seed);
    const std::array files = {make_file("a"), make_file("b"), make_file("c")};
    std::array<std::string, 3> models;
    std::size_t which = 0;
    for (int step = 0; step < 150; ++step) {
      if (random() % 3 == 0) which = random() % files.size();
      std::string& model = models.at(which);
      const InodeId file = files.at(which);
      const std::uint64_t at =
          random() % 2 == 0 && model.size() < 4 * kPiece ? model.size() : random() % (3 * kPiece);
      const std::uint64_t bytes =
          std::array{1 + random() % 200, 4096 * (1 + random() % 4), 1 + random() % (2 * kPiece)}.at(
              random() % 3);
      const std::uint64_t draw = random() % 100;
      if (draw < 60) {
        overwrite(file, model, at,
                  draw < 10 ? random_bytes(bytes, random()) : sample_text(bytes, random()));
      } else if (draw < 75) {
        const std::size_t to = (which + 1) % files.size();
        const std::uint64_t from = random() % (model.size() + 1);
        const std::string part = model.substr(from, bytes);
        if (part.empty()) continue;
        ASSERT_EQ(volume->copy_range(file, from, files.at(to), at, bytes), part.size());
        models.at(to).resize(std::max(models.at(to).size(), at + part.size()));
        models.at(to).replace(at, part.size(), part);
      } else if (draw < 80) {
        model.resize(at / 2);
        volume->truncate(file, model.size());
      } else if (draw < 87) {
        volume->allocate(file, at, bytes, AllocateMode::kZeroRange);
        model.resize(std::max(model.size(), at + bytes));
        model.replace(at, bytes, bytes, '\0');
      } else if (draw < 93) {
        volume->collect();
      } else if (draw < 96) {
        recompress(static_cast<int>(random() % 3));
        volume->set_compression(3);
      } else if (draw < 98) {
        log.change_layout();
        volume->collect({CollectOptions::Goal::kOldLayout});
      } else {
        remount({.background = false, .compression_level = 3});
      }
      if (draw < 87 && step % 8 != 0) continue;
      ASSERT_EQ(volume->check(), Strings{}) << "step " << step;
      for (std::size_t i = 0; i < files.size(); ++i)
        ASSERT_TRUE(contents(files.at(i)) == models.at(i)) << "step " << step;
    }
    volume->collect();
    volume->collect();
    EXPECT_EQ(volume->collect().repacked_bytes, 0U);
    for (const char* name : {"a", "b", "c"}) volume->unlink(kRootInode, name);
    ASSERT_EQ(data_bytes() + volume->statfs().saved_bytes, 0U);
  }
}

class FullCompression : public Compression {
 protected:
  FullCompression()
      : Compression(
            {.capacity_bytes = 4 * kMiB, .segment_bytes = 256 * kKiB, .frame_bytes = 128 * kKiB}) {}

  // Appends until the volume is full.
  std::string fill(InodeId file) {
    const std::string text = sample_text(kPiece, 1);
    std::string model;
    while (errno_of([&] { overwrite(file, model, model.size(), text); }) == 0) volume->sync();
    return model;
  }
};

TEST_F(FullCompression, KeepsWhatItAcknowledgedWhenTheDataStopsCompressing) {
  std::string model(16 * kMiB, '\0');
  const InodeId file = write_in_steps("a", model, kPiece);
  std::uint64_t at = 0;
  int error = 0;
  for (; error == 0; at += 20'000) {
    error = errno_of([&] { overwrite(file, model, at, random_bytes(20'000, at)); });
  }
  EXPECT_EQ(error, ENOSPC);
  volume->sync();
  EXPECT_GT(at, volume->statfs().total_bytes * 8 / 10);
  EXPECT_LE(data_bytes(), volume->statfs().total_bytes);
  crash({.background = false, .compression_level = 3});
  EXPECT_TRUE(contents(file) == model);
  volume->unlink(kRootInode, "a");
  make_file("b", random_bytes(kMiB, 1));
}

TEST_F(FullCompression, WinsBackTheDeadPartsOfPiecesForAWriter) {
  const InodeId file = make_file("a");
  std::string model = fill(file);
  EXPECT_GT(model.size(), 3 * volume->statfs().total_bytes);
  for (std::uint64_t at = 1000; at < model.size(); at += kPiece) {
    volume->allocate(file, at, 120'000, AllocateMode::kPunchHole);
    model.replace(at, 120'000, 120'000, '\0');
  }
  remount({.background = false, .compression_level = 3});
  EXPECT_GT(fill(make_file("b")).size(), model.size() / 2);
  EXPECT_TRUE(contents(file) == model);
}

TEST_F(FullCompression, UncompressingStopsWhenThereIsNoRoomAndLosesNothing) {
  const std::string text = sample_text(5 * kMiB, 1);
  const InodeId file = write_in_steps("a", text, kPiece);
  EXPECT_ERRNO(ENOSPC, recompress(0));
  EXPECT_GT(data_bytes(), volume->statfs().total_bytes * 8 / 10);
  remount();
  EXPECT_TRUE(contents(file) == text);
  recompress(3);
  EXPECT_LT(data_bytes(), text.size() / 3);
}

// So is a volume that a release without copies of the metadata has filled.
TEST_F(FullCompression, RecompressingLeadsOutOfAVolumeThatIsMoreThanFull) {
  volume->set_compression(0);
  const InodeId file = make_file("a");
  const std::string model = fill(file);
  log.set_capacity(4 * kMiB - 256 * kKiB);
  recompress(3);
  EXPECT_GT(volume->statfs().available_bytes, model.size() / 2);
  EXPECT_TRUE(contents(file) == model);
}

// Stores other bytes than it is given for the next piece, as a faulty compressor would.
class PlantingLog : public test::MemoryLog {
 public:
  store::Address append_whole(std::span<const std::uint8_t> bytes) override {
    if (start.empty()) return MemoryLog::append_whole(bytes);
    std::vector<std::uint8_t> planted = std::exchange(start, {});
    // The last block of the frame, a raw one, makes up the length.
    const std::size_t header = (bytes.size() - planted.size() - 3) << 3 | 1;
    for (const int shift : {0, 8, 16})
      planted.push_back(static_cast<std::uint8_t>(header >> shift));
    planted.resize(bytes.size(), 'x');
    return MemoryLog::append_whole(planted);
  }

  std::vector<std::uint8_t> start;
};

TEST(BadPiece, GivesAnErrorIsNamedAndDoesNotStopCollection) {
  const std::vector<std::vector<std::uint8_t>> starts = {
      {1, 2, 3, 4},                                              // No frame.
      {0x28, 0xb5, 0x2f, 0xfd, 0, 0x38},                         // Too short.
      {0x28, 0xb5, 0x2f, 0xfd, 0, 0x38, 0x02, 0x00, 0x10, 'y'},  // Too long.
      {0x28, 0xb5, 0x2f, 0xfd, 0, 0xa8},                         // A window of 2 GiB.
      {0x28, 0xb5, 0x2f, 0xfd, 0xe0, 0, 0, 0, 0, 0, 1, 0, 0},    // States 1 TiB.
      {0x28, 0xb5, 0x2f, 0xfd, 0xa0, 0, 0, 2, 0}};               // States the right length.
  const std::string text = sample_text(2 * kPiece, 1);
  const std::vector<std::uint8_t> bytes(text.begin(), text.end());
  for (const std::vector<std::uint8_t>& start : starts) {
    SCOPED_TRACE(testing::PrintToString(start));
    PlantingLog log;
    Volume volume(log, {.background = false, .compression_level = 3});
    const InodeId file = volume.create(kRootInode, "bad", {.mode = S_IFREG | 0644}).inode;
    log.start = start;
    volume.write(file, 0, bytes);
    std::vector<std::uint8_t> out(kPiece);
    EXPECT_ERRNO(EIO, volume.read(file, 0, out));
    EXPECT_ERRNO(EIO, volume.read(file, 0, std::span(out).first(10)));

    volume.allocate(file, 100, kPiece / 2, AllocateMode::kPunchHole);
    EXPECT_EQ(volume.collect().unreadable_pieces, 1U);
    log.change_layout();
    const CollectResult moved = volume.collect({CollectOptions::Goal::kOldLayout});
    EXPECT_GT(moved.freed_segments, 0U);
    EXPECT_EQ(moved.unreadable_segments, 0U);
    EXPECT_EQ(volume.paths_affected(volume.find_bad_pieces()).paths, Strings{"/bad"});
    EXPECT_EQ(volume.read(file, kPiece, out), kPiece);
    EXPECT_TRUE(std::ranges::equal(out, std::span(bytes).last(kPiece)));

    volume.write(file, 0, bytes);
    EXPECT_TRUE(volume.find_bad_pieces().empty());
  }
}

}  // namespace
}  // namespace regenfs::volume
