// A saved volume in which a salvage has given up some bytes.
#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <cerrno>

#include "fs/util/owned_descriptor.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

std::string numbered_lines(int count) {
  std::string text;
  for (int number = 1; number <= count; ++number) text += fmt::format("{:015}\n", number);
  return text;
}

class SavedLostExtents : public MountFixture {
 protected:
  // And overwrites them.
  void expect_two_lost_blocks() const {
    mount();
    EXPECT_EQ(read_file(mount_point() / "whole"), numbered_lines(1000));
    const std::string expected = numbered_lines(32768);
    {
      const OwnedDescriptor file(open((mount_point() / "holed").c_str(), O_RDWR));
      std::string block(4096, '\0');
      int lost_blocks = 0;
      for (off_t at = 0; at < std::ssize(expected); at += std::ssize(block)) {
        if (pread(file.get(), block.data(), block.size(), at) == std::ssize(block)) {
          ASSERT_EQ(block, expected.substr(at, block.size())) << at;
          continue;
        }
        EXPECT_EQ(errno, EIO);
        EXPECT_EQ(pwrite(file.get(), expected.data() + at, block.size(), at), std::ssize(block));
        ++lost_blocks;
      }
      EXPECT_EQ(lost_blocks, 2);
    }
    unmount();
    mount();
    EXPECT_EQ(read_file(mount_point() / "holed"), expected);
    unmount();
  }
};

TEST_F(SavedLostExtents, FailToReadUntilTheyAreOverwritten) {
  const fs::path archive = fs::path(VOLUMES) / "1-lost-extents/reed-solomon.tar.xz";
  ASSERT_TRUE(exits(run({"tar", "-C", folder(), "--no-same-owner", "-xpJf", archive}), 0));
  ASSERT_TRUE(exits(command("import", {"m1", "m2", "m3", "m4", "m5", "m6"}), 0));
  EXPECT_TRUE(exits(command("scrub"), 0));
  EXPECT_TRUE(exits(command("check"), 0));
  EXPECT_TRUE(exits(command("salvage"), 0, "Nothing to salvage"));
  expect_two_lost_blocks();
}

TEST_F(SavedLostExtents, ArriveAsSuchFromASavedStream) {
  init(3);
  const fs::path stream = fs::path(VOLUMES) / "1-troubles/lost.stream.xz";
  ASSERT_TRUE(exits(
      run({"sh", "-c", R"(xz -dc "$0" | "$1" receive "$2")", stream, program(), config()}), 0));
  expect_two_lost_blocks();
}

}  // namespace
}  // namespace regenfs::test
