// The cache on a local disk, in front of simulated members that count their reads.
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cstdlib>
#include <random>

#include "fs/store/format/basics.h"
#include "tests/support/files.h"
#include "tests/support/store_rig.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

class CachedStore : public ::testing::Test {
 protected:
  void make(bool encrypted = false, std::uint64_t cache_bytes = 8 << 20, bool threads = false) {
    store::StoreOptions options = StoreRig::small();
    options.cache_path = path;
    options.cache_bytes = cache_bytes;
    options.threads = threads;
    rig.emplace(kNineMembers, encrypted, options);
    rig->fill();
    rig->open();
  }

  std::uint64_t member_reads() const {
    std::uint64_t reads = 0;
    for (int number = 1; number <= 9; ++number) reads += rig->disk(number).activity().reads;
    return reads;
  }

  // Opens the store anew, and counts what it takes to read everything.
  std::uint64_t reads_of_a_new_session() {
    rig->open();
    const std::uint64_t before = member_reads();
    for (const auto& [address, bytes] : rig->appended) rig->store().prefetch(address, bytes.size());
    EXPECT_TRUE(rig->intact());
    return member_reads() - before;
  }

  std::vector<fs::path> files() const {
    std::vector<fs::path> found;
    if (!fs::is_directory(path)) return found;
    for (const fs::directory_entry& entry : fs::recursive_directory_iterator(path)) {
      if (entry.is_regular_file()) found.push_back(entry);
    }
    std::ranges::sort(found);
    return found;
  }

  std::uint64_t bytes_on_disk() const {
    std::uint64_t bytes = 0;
    for (const fs::path& file : files()) {
      struct stat found {};
      if (stat(file.c_str(), &found) == 0) bytes += found.st_blocks * 512;
    }
    return bytes;
  }

  store::CacheStatus status() { return rig->store().status().cache.value(); }

  TemporaryFolder folder;
  const fs::path path = folder.path() / "var" / "cache";
  std::optional<StoreRig> rig;
};

TEST_F(CachedStore, ALaterSessionAsksNoMemberNotEvenToReadAhead) {
  for (const bool threads : {false, true}) {
    rig.reset();
    fs::remove_all(path);
    make(false, 8 << 20, threads);
    EXPECT_GT(reads_of_a_new_session(), 0U);
    EXPECT_GT(status().miss_bytes, 0U);
    EXPECT_EQ(reads_of_a_new_session(), 0U);
    EXPECT_EQ(status().miss_bytes, 0U);
    EXPECT_GT(status().hit_bytes, 0U);
  }
}

TEST_F(CachedStore, KeepsWhatWasDecoded) {
  make();
  rig->disk(1).hide();
  rig->disk(5).hide();
  EXPECT_GT(reads_of_a_new_session(), 0U);
  EXPECT_EQ(reads_of_a_new_session(), 0U);
}

TEST_F(CachedStore, HoldsNoPlainTextOfAnEncryptedVolume) {
  for (const bool encrypted : {false, true}) {
    rig.reset();
    fs::remove_all(path);
    make(encrypted);
    reads_of_a_new_session();
    EXPECT_EQ(reads_of_a_new_session(), 0U);
    const std::string sample(rig->appended[0].bytes.begin(), rig->appended[0].bytes.begin() + 32);
    EXPECT_EQ(std::ranges::any_of(files(),
                                  [&](const fs::path& file) {
                                    return read_file(file).find(sample) != std::string::npos;
                                  }),
              !encrypted);
  }
}

TEST_F(CachedStore, StaysWithinItsSizeAndKeepsWhatIsInUse) {
  constexpr std::uint64_t kBytes = 1 << 20;
  make(false, kBytes);
  rig->append(3 * kBytes);
  rig->commit();
  rig->open();
  Bytes favourite(100);
  for (const auto& [address, bytes] : rig->appended) {
    Bytes got(bytes.size());
    rig->store().read(address, got);
    EXPECT_EQ(got, bytes);
    const std::uint64_t before = member_reads();
    rig->store().read(rig->appended[0].address, favourite);
    EXPECT_EQ(member_reads(), before);
    EXPECT_LE(bytes_on_disk(), kBytes);
  }
  EXPECT_EQ(status().used_bytes, bytes_on_disk());
  EXPECT_GT(bytes_on_disk(), kBytes * 3 / 4);
}

TEST_F(CachedStore, ShrinksToANewSizeAndDeletesOnlyItsOwnFiles) {
  make();
  rig->append(2 << 20);
  rig->commit();
  reads_of_a_new_session();
  const fs::path notes = files().front().parent_path() / "1-2-3.txt";
  write_file(notes, "");
  for (const std::uint64_t bytes : {1 << 20, 1 << 30}) {
    rig->close();
    rig->options.cache_bytes = bytes;
    rig->open();
    EXPECT_LE(bytes_on_disk(), 1U << 20);
    EXPECT_EQ(status().used_bytes, bytes_on_disk());
    EXPECT_TRUE(fs::exists(notes));
  }
}

TEST_F(CachedStore, DropsFreedSegmentsEvenIfAnotherSessionFreedThem) {
  make();
  reads_of_a_new_session();
  const std::uint64_t all = bytes_on_disk();
  rig->commit("root", {rig->appended.front().address.segment});
  const std::uint64_t fewer = bytes_on_disk();
  EXPECT_LT(fewer, all);

  rig->close();
  rig->options.cache_path.clear();
  rig->open();
  rig->commit("root", {rig->appended.front().address.segment});
  rig->close();
  rig->options.cache_path = path;
  rig->open();
  EXPECT_LT(bytes_on_disk(), fewer);
}

TEST_F(CachedStore, CountsDamageAndHealsWithoutBlamingAMember) {
  make();
  reads_of_a_new_session();
  for (const fs::path& file : files()) {
    std::string bytes = read_file(file);
    for (std::size_t at = 4100; at < bytes.size(); at += 4096) bytes[at] ^= 1;
    write_file(file, bytes);
  }
  EXPECT_GT(reads_of_a_new_session(), 0U);
  EXPECT_GT(status().bad_blocks, 100U);
  EXPECT_EQ(rig->store().status().health, store::Health::kHealthy);
  EXPECT_EQ(reads_of_a_new_session(), 0U);
  EXPECT_THAT(rig->events(), ::testing::IsEmpty());
}

TEST_F(CachedStore, ADirectoryThatCannotBeMadeIsReportedOnceAndTriedAgain) {
  write_file(path, "a file");
  make();
  EXPECT_TRUE(rig->intact());
  EXPECT_THAT(status().problem, ::testing::HasSubstr("Not a directory"));
  ASSERT_EQ(rig->events().size(), 1U);
  EXPECT_THAT(rig->events()[0].message, ::testing::HasSubstr(path.string()));

  for (int round = 0; round < 2; ++round) {
    fs::remove_all(path);
    EXPECT_TRUE(rig->intact());
    EXPECT_EQ(status().problem, "");
    EXPECT_EQ(status().used_bytes, bytes_on_disk());
    EXPECT_GT(bytes_on_disk(), 0U);
  }
}

TEST_F(CachedStore, ANeighboursLossInTheSameBlockCostsNothing) {
  make();
  // Each member's part of this frame is one block, so the first block of data spans two members.
  rig->append(23 * 1000);
  rig->commit();
  const store::Address address = rig->appended.back().address;
  const Bytes bytes = rig->appended.back().bytes;
  rig->append(1);
  rig->commit();
  const auto readable_bytes = [&] {
    rig->open(store::Access::kReadOnly);
    std::size_t count = 0;
    for (std::size_t at = 0; at < bytes.size(); at += 100) {
      Bytes got(100);
      if (!refuses(
              [&] {
                rig->store().read({address.segment, address.position + at}, got);
              },
              store::StoreError::Kind::kUnreadable)) {
        EXPECT_TRUE(std::equal(got.begin(), got.end(), &bytes[at]));
        count += got.size();
      }
    }
    return count;
  };
  rig->close();
  for (const int number : {2, 3, 4, 7, 8, 9}) {
    rig->disk(number).flip_bit(address.segment, store::frame_of(address).offset + 1000);
  }
  const std::size_t with_cache = readable_bytes();
  rig->close();
  rig->options.cache_path.clear();
  EXPECT_EQ(with_cache, readable_bytes());
  EXPECT_GT(with_cache, 0U);
  EXPECT_LT(with_cache, bytes.size());
}

void spoil(const std::vector<fs::path>& files, std::mt19937_64& random) {
  if (files.empty()) return;
  const fs::path& file = files[random() % files.size()];
  std::string bytes = read_file(file);
  const std::size_t at = random() % (bytes.size() + 1);
  switch (random() % 5) {
    case 0:
      bytes.resize(at);
      break;
    case 1:
      bytes.replace(at, 50, random_bytes(50, random()));
      break;
    case 2:
      bytes = read_file(files[random() % files.size()]);
      break;
    case 3:
      bytes = random_bytes(bytes.size(), random());
      break;
    default:
      fs::remove(file);
      return;
  }
  write_file(file, bytes);
}

TEST_F(CachedStore, SlowCrashesAndASpoiltCacheNeverChangeAByte) {
  const char* wanted = std::getenv("REGENFS_CACHE_ROUNDS");
  for (int seed = 1; seed <= (wanted != nullptr ? std::atoi(wanted) : 3); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    std::mt19937_64 random(seed);
    rig.reset();
    fs::remove_all(path);
    make(seed % 2 == 0, seed % 4 < 2 ? 1 << 20 : 64 << 20);
    for (int step = 0; step < 12; ++step) {
      const std::size_t committed = rig->appended.size();
      rig->append(1 + random() % 400'000);
      ASSERT_TRUE(rig->intact());
      if (random() % 3 == 0) {
        rig->crash();
        rig->appended.resize(committed);
        rig->open();
      } else {
        rig->commit();
      }
      for (int times = 0; times < 4; ++times) spoil(files(), random);
      ASSERT_TRUE(rig->intact());
    }
  }
}

}  // namespace
}  // namespace regenfs::test
