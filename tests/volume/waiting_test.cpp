// Who waits for whom: no operation holds the volume's lock while it waits for the log.
#include <future>
#include <map>

#include "tests/volume/volume_fixture.h"

namespace regenfs::volume {
namespace {

using namespace std::chrono_literals;

class ColdVolume : public VolumeTest {
 protected:
  static constexpr int kFiles = 1500;

  ColdVolume() {
    for (int number = 0; number < kFiles; ++number)
      files.push_back(make_file(name(number), "data"));
    volume->set_xattr(files[700], "user.note", "text");
    remount();
  }
  static std::string name(int number) { return std::to_string(number) + std::string(100, 'x'); }

  std::vector<InodeId> files;
};

TEST_F(ColdVolume, OthersGetTheLockWhileAnyOperationReads) {
  const std::map<std::string, std::function<void()>> operations = {
      {"lookup", [&] { EXPECT_TRUE(volume->lookup(kRootInode, name(100))); }},
      {"list", [&] { EXPECT_GE(names().size(), std::size_t{kFiles - 1}); }},
      {"read", [&] { EXPECT_EQ(contents(files[200]), "data"); }},
      {"overwrite", [&] { write(files[300], 1, "x"); }},
      {"append", [&] { write(files[400], 4, "more"); }},
      {"create", [&] { make_file("new"); }},
      {"unlink", [&] { volume->unlink(kRootInode, name(500)); }},
      {"rename", [&] { volume->rename(kRootInode, name(600), kRootInode, "moved"); }},
      {"xattr", [&] { EXPECT_EQ(volume->get_xattr(files[700], "user.note"), "text"); }},
      {"truncate", [&] { volume->truncate(files[800], 1); }},
      {"punch", [&] { volume->allocate(files[900], 1, 1, AllocateMode::kPunchHole); }},
      {"copy", [&] { volume->copy_range(files[1000], 0, files[1400], 2, 4); }},
      {"collect",
       [&] {
         log.change_layout();
         volume->collect({CollectOptions::Goal::kOldLayout});
       }},
      {"recompress",
       [&] {
         write(files[1100], 0, std::string(5000, 'x'));
         volume->set_compression(3);
         EXPECT_GT(volume->collect({.recompress = true}).repacked_bytes, 0U);
       }},
      {"copies", [&] { make_directory("d"), volume->make_copies(); }},
  };
  for (const auto& [what, operation] : operations) {
    std::vector<std::future<void>> others;
    int blocked = 0;
    log.before_read([&](store::Piece) {
      // This takes the lock and reads nothing.
      others.push_back(std::async(std::launch::async, [&] { volume->release(kRootInode); }));
      if (blocked == 0 && others.back().wait_for(20s) != std::future_status::ready) ++blocked;
    });
    operation();
    volume->sync();
    log.before_read({});
    EXPECT_FALSE(others.empty()) << what;
    EXPECT_EQ(blocked, 0) << what;
    others.clear();
    remount();
  }
}

TEST_F(ColdVolume, AChangeThatMissesAPageKeepsThePagesThatWereRead) {
  std::map<store::Address, int> reads;
  log.before_read([&](store::Piece piece) { ++reads[piece.address]; });
  for (int number = 0; number < kFiles; ++number)
    volume->unlink(kRootInode, name(number * 7 % kFiles));
  log.before_read({});
  EXPECT_EQ(names(), Strings{});
  EXPECT_GT(reads.size(), 100U);
  for (const auto& [address, count] : reads) EXPECT_EQ(count, 1);
}

using Waiting = VolumeTest;

TEST_F(Waiting, CuttingAHugeFileTakesManyShortSteps) {
  constexpr std::uint64_t kExtents = 20'000;
  const InodeId file = make_file("f");
  for (std::uint64_t extent = 0; extent < kExtents; ++extent) write(file, 2 * extent, "x");
  // Each step looks at the clock once.
  const std::int64_t before = volume->now().seconds;
  volume->truncate(file, 0);
  EXPECT_GT(volume->now().seconds - before, 30);
  EXPECT_EQ(volume->attributes(file).allocated_bytes, 0U);
}

}  // namespace
}  // namespace regenfs::volume
