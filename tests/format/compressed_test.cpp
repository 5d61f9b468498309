// The saved compressed volume, which every later build must read.
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

using SavedCompressedVolume = MountFixture;

TEST_F(SavedCompressedVolume, ReadsChecksAndRecompresses) {
  const std::filesystem::path archive =
      std::filesystem::path(VOLUMES) / "1-compressed/reed-solomon.tar.xz";
  ASSERT_TRUE(exits(run({"tar", "-C", folder(), "--no-same-owner", "-xpJf", archive}), 0));
  ASSERT_TRUE(exits(command("import", {"m1", "m2", "m3"}), 0));
  const auto expect_whole = [&] {
    EXPECT_TRUE(exits(command("check"), 0));
    EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
    mount({"-o", "ro"});
    EXPECT_EQ(snapshot(mount_point()), snapshot(folder() / "expected"));
    unmount();
  };
  EXPECT_TRUE(exits(command("status"), 0, "off, ratio"));
  expect_whole();
  EXPECT_TRUE(exits(command("gc"), 0, "anew"));
  expect_whole();
  EXPECT_TRUE(exits(command("gc", {"--recompress"}), 0, "ratio is now 1.00"));
  expect_whole();
}

}  // namespace
}  // namespace regenfs::test
