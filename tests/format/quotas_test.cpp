// The saved volume with quotas, a reservation, flags and birth times, which save_quotas.sh made.
#include <unistd.h>

#include "tests/support/kernel_version.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

using SavedQuotas = MountFixture;

TEST_F(SavedQuotas, HoldWithTheReservationTheFlagsAndTheBirthTimes) {
  const std::filesystem::path saved = std::filesystem::path(VOLUMES) / "1-quotas";
  ASSERT_TRUE(exits(
      run({"tar", "-C", folder(), "--no-same-owner", "-xpJf", saved / "reed-solomon.tar.xz"}), 0));
  ASSERT_TRUE(exits(command("import", {"m1", "m2", "m3"}), 0));
  EXPECT_TRUE(exits(command("check"), 0));
  EXPECT_TRUE(exits(command("salvage"), 0, "Nothing to salvage"));
  EXPECT_EQ(command("quota", {"--json"}).out,
            R"([{"path":"/home","limit_bytes":16384,"used_bytes":8197},)"
            R"({"path":"/home/ann","limit_bytes":4096,"used_bytes":5}])"
            "\n");
  mount();
  const RunOptions inside{.environment = {"LC_ALL=C"}, .directory = mount_point()};
  EXPECT_EQ(run({"stat", "-c", "%b", "home/reserved"}, inside).out, "16\n");
  EXPECT_TRUE(exits(run({"lsattr", "home/again"}, inside), 0, "----i-d-"));
  if (kernel_is_at_least(6, 6)) {
    EXPECT_EQ(run({"stat", "-c", "%n %.9W", "home", "pipe", "home/again"}, inside).out,
              read_file(saved / "births.txt"));
  }
  if (geteuid() == 0) {
    EXPECT_TRUE(exits(run({"fallocate", "-l", "16379", "home/reserved"}, inside), 0));
    EXPECT_TRUE(exits(run({"fallocate", "-l", "16380", "home/reserved"}, inside), 1, "quota"));
  }
  unmount();
}

}  // namespace
}  // namespace regenfs::test
