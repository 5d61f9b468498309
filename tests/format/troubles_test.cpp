// The saved volumes that are damaged or were stopped in a job, which save_troubles.sh made.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include "fs/member/open_member.h"
#include "fs/store/store.h"
#include "fs/tree/format.h"
#include "tests/support/mount_fixture.h"
#include "tests/support/shard_damage.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

class SavedTroubles : public MountFixture {
 protected:
  void unpack(const std::string& name) {
    const fs::path archive = fs::path(VOLUMES) / "1-troubles" / (name + ".tar.xz");
    ASSERT_TRUE(exits(run({"tar", "-C", folder(), "--no-same-owner", "-xpJf", archive}), 0));
    ASSERT_TRUE(exits(command("import", {"m1", "m2", "m3"}), 0));
  }

  MemberPaths members() const { return {folder() / "m1", folder() / "m2", folder() / "m3"}; }

  void expect_numbers() const {
    std::string numbers;
    for (int number = 1; number <= 10000; ++number) numbers += fmt::format("{}\n", number);
    mount({"--key-file", "key"});
    EXPECT_EQ(read_file(mount_point() / "numbers"), numbers);
    unmount();
  }

  bool root_shows_snapshot() const {
    const MemberPaths paths = members();
    store::Store store({.locations = {paths.begin(), paths.end()},
                        .open_member = member::member_factory({}),
                        .access = store::Access::kShared});
    return tree::decode_root(store.root()).shows_snapshot;
  }
};

TEST_F(SavedTroubles, KnownDamageAndTheHistoryAreRemembered) {
  unpack("damaged");
  EXPECT_TRUE(exits(command("status"), 1, "damaged"));
  EXPECT_THAT(command("history").out, testing::ContainsRegex(" init .* mount .* unmount"));
  EXPECT_TRUE(exits(command("repair"), 0));
  EXPECT_TRUE(exits(command("status"), 0));
  EXPECT_TRUE(exits(command("scrub", {"--dry-run"}), 0));
  expect_numbers();
}

TEST_F(SavedTroubles, TheTwinStandsInForTheLastCommit) {
  unpack("damaged");
  destroy_frame(members(), frames_of(members()[1]).back());
  EXPECT_TRUE(exits(command("check", {"--key-file", "key"}), 0, "its second copy is used"));
  expect_numbers();
}

TEST_F(SavedTroubles, TheEncryptedIndexOfCopiesIsFound) {
  unpack("damaged");
  EXPECT_TRUE(exits(command("repair"), 0));
  const Snapshot shards = snapshot(members()[0] / "shards");
  expect_numbers();
  EXPECT_EQ(snapshot(members()[0] / "shards"), shards) << "the copies were made again";
}

TEST_F(SavedTroubles, AnUnfinishedReceiveIsHiddenAndThenUndone) {
  unpack("receiving");
  EXPECT_TRUE(root_shows_snapshot());
  for (const Words& flags : {Words{"-o", "ro"}, Words{}}) {
    mount(flags);
    for (const char name : {'a', 'b', 'c'}) {
      EXPECT_TRUE(read_file(mount_point() / std::string(1, name)) == std::string(2 << 20, name));
    }
    EXPECT_EQ(std::distance(fs::directory_iterator(mount_point() / ".regenfs/snapshots"), {}), 2);
    unmount();
  }
  EXPECT_FALSE(root_shows_snapshot());
  EXPECT_TRUE(exits(command("check"), 0));
  EXPECT_TRUE(exits(regenfs({"snapshot", "list", config(), "--json"}), 0, "\"scheduled\": true"));
}

}  // namespace
}  // namespace regenfs::test
