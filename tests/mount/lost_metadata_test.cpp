// Scrub, when damage beyond the code has hit metadata and no file.
#include <algorithm>
#include <fstream>

#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

// The parameter says whether the volume is encrypted.
class ScrubOfLostMetadata : public MountFixture, public testing::WithParamInterface<bool> {
 protected:
  void SetUp() override {
    if (GetParam()) {
      write_file(folder() / "key", "a key for a test");
      key_ = {"--key-file", folder() / "key"};
    }
    Words flags = key_;
    flags.insert(flags.end(), {"--code", "reed-solomon:k=2"});
    init(3, flags);
    mount(key_);
    for (int i = 0; i < 300; ++i) write_file(mount_point() / "folder" / std::to_string(i), "");
    written_ = snapshot(mount_point());
    unmount();
  }

  // Spoils a whole segment on two of the three members. Age 0 is the newest.
  void lose_segment(std::size_t age) const {
    for (const int number : {1, 2}) {
      std::vector<fs::path> shards(fs::directory_iterator(member(number) / "shards"), {});
      std::ranges::sort(shards, std::greater{});
      const std::string bytes = random_bytes(fs::file_size(shards.at(age)), 1);
      std::fstream(shards.at(age), std::ios::in | std::ios::out) << bytes;
    }
  }

  void expect_healthy_and_whole() const {
    EXPECT_TRUE(exits(command("scrub", key_), 0, "No damage"));
    EXPECT_TRUE(exits(command("status"), 0));
    mount(key_);
    EXPECT_EQ(snapshot(mount_point()), written_);
    unmount();
  }

  Words key_;
  Snapshot written_;
};

TEST_P(ScrubOfLostMetadata, RestoresTheOriginalsFromTheirCopies) {
  lose_segment(1);
  EXPECT_TRUE(exits(command("scrub", key_), 0));
  expect_healthy_and_whole();
}

TEST_P(ScrubOfLostMetadata, ReplacesTheCopiesAndTheLastCommitUnderAMount) {
  mount(key_);
  lose_segment(0);
  EXPECT_TRUE(exits(command("scrub"), 0));
  unmount();
  expect_healthy_and_whole();
}

INSTANTIATE_TEST_SUITE_P(, ScrubOfLostMetadata, testing::Bool(),
                         [](const testing::TestParamInfo<bool>& encrypted) {
                           return encrypted.param ? "Encrypted" : "Plain";
                         });

}  // namespace
}  // namespace regenfs::test
