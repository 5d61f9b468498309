// The saved volume with snapshots, which save_snapshots.sh made.
#include <sys/xattr.h>

#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

std::string xattr_text(const fs::path& file, const char* name) {
  std::string value(16, '\0');
  const ssize_t bytes = getxattr(file.c_str(), name, value.data(), value.size());
  return bytes < 0 ? "none" : value.substr(0, bytes);
}

using SavedSnapshots = MountFixture;

TEST_F(SavedSnapshots, HaveTheirTreesAndCanBeRolledBackTo) {
  const fs::path archive = fs::path(VOLUMES) / "1-snapshots/reed-solomon.tar.xz";
  ASSERT_TRUE(exits(run({"tar", "-C", folder(), "--no-same-owner", "-xpJf", archive}), 0));
  ASSERT_TRUE(exits(command("import", {"m1", "m2", "m3"}), 0));
  EXPECT_TRUE(exits(command("check"), 0));
  EXPECT_TRUE(exits(command("salvage"), 0, "Nothing to salvage"));
  EXPECT_TRUE(exits(command("extract", {"/", "one", "--snapshot", "one"}), 0));
  EXPECT_TRUE(exits(command("extract", {"/", "two", "--snapshot", "two"}), 0));

  const fs::path one = folder() / "one";
  const fs::path two = folder() / "two";
  EXPECT_EQ(read_file(one / "link"), std::string("first version\0\0\0", 16));
  EXPECT_FALSE(fs::exists(one / "moved"));
  EXPECT_EQ(read_file(two / "moved"), "other versions!!");
  EXPECT_EQ(fs::status(two / "moved").permissions(), fs::perms{0600});
  EXPECT_TRUE(fs::is_empty(two / "folder"));

  mount();
  EXPECT_EQ(read_file(mount_point() / "new"), "present");
  EXPECT_EQ(xattr_text(mount_point() / ".regenfs/snapshots/two/moved", "user.new"), "new");
  EXPECT_TRUE(exits(regenfs({"snapshot", "delete", config(), "two"}), 0));
  EXPECT_TRUE(exits(regenfs({"snapshot", "rollback", config(), "one"}), 0));
  EXPECT_EQ(snapshot(mount_point()), snapshot(one));
  EXPECT_EQ(xattr_text(mount_point() / "folder/file", "user.old"), "old");
  EXPECT_EQ(xattr_text(mount_point() / "folder/file", "user.new"), "none");
  unmount();
}

}  // namespace
}  // namespace regenfs::test
