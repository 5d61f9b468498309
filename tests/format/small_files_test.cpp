// 5,000 small files that a release without second copies wrote, after one mount by this build.
#include <gmock/gmock.h>

#include <fstream>
#include <map>
#include <optional>
#include <set>

#include "fs/member/open_member.h"
#include "fs/store/store.h"
#include "tests/simulation/harness/bad_blocks.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using simulation::ShardBlock;

constexpr std::uint64_t kBlockSeed = 1;

// Member 1 is the one that is spoiled, while members 2 and 4 are away.
class SavedSmallFiles : public MountFixture {
 protected:
  void SetUp() override {
    const fs::path archive = fs::path(VOLUMES) / "1-small-files/reed-solomon.tar.xz";
    ASSERT_TRUE(exits(run({"tar", "-C", folder(), "--no-same-owner", "-xpJf", archive}), 0));
    Words members;
    for (int number = 1; number <= 6; ++number) {
      fs::rename(folder() / ("m" + std::to_string(number)), member(number));
      members.push_back(member(number));
    }
    ASSERT_TRUE(exits(command("import", members), 0));
    mount();
    unmount();

    std::map<member::ShardId, Bytes> shards;
    for (const fs::directory_entry& entry : fs::directory_iterator(member(1) / "shards")) {
      const member::ShardId id = std::stoull(entry.path().stem(), nullptr, 16);
      const std::string bytes = read_file(entry.path());
      shards[id].assign(bytes.begin(), bytes.end());
      shard_paths_[id] = entry.path();
    }
    store::Store store({.locations = members,
                        .open_member = member::member_factory({}),
                        .access = store::Access::kShared});
    judge_.emplace(store, *store.status().code, shards, 0, std::set{1, 3});
  }

  const simulation::BlockJudge& judge() const { return judge_.value(); }

  // Doing it again undoes it.
  void invert(ShardBlock block) const {
    std::fstream shard(shard_paths_.at(block.shard), std::ios::in | std::ios::out);
    std::string bytes(4096, '\0');
    shard.seekg(static_cast<std::streamoff>(block.offset)).read(bytes.data(), std::ssize(bytes));
    for (char& byte : bytes) byte = static_cast<char>(~byte);
    shard.seekp(static_cast<std::streamoff>(block.offset)).write(bytes.data(), std::ssize(bytes));
    ASSERT_TRUE(shard.flush());
  }

  // The numbers of the files that are not below `root`. A wrong byte fails the test.
  static std::set<int> missing_from(const fs::path& root) {
    std::set<int> missing;
    for (int number = 0; number < simulation::kSmallFiles; ++number) {
      const fs::path path = root / simulation::small_file_path(number);
      if (!fs::exists(path)) {
        missing.insert(number);
      } else if (read_file(path) != simulation::small_file_bytes(number)) {
        ADD_FAILURE() << path << " has wrong bytes";
      }
    }
    return missing;
  }

 private:
  std::map<member::ShardId, fs::path> shard_paths_;
  std::optional<simulation::BlockJudge> judge_;
};

TEST_F(SavedSmallFiles, WithKMembersABadBlockCostsExtractOnlyTheFilesThatNeedItSlow) {
  hide(2);
  hide(4);
  for (const ShardBlock block : judge().blocks_to_try(4, kBlockSeed)) {
    SCOPED_TRACE(testing::Message() << "seed " << kBlockSeed << ", shard " << std::hex
                                    << block.shard << std::dec << ", offset " << block.offset);
    invert(block);
    const Outcome outcome = command("extract", {"/", folder() / "out"});
    const std::set<int> missing = missing_from(folder() / "out");
    EXPECT_TRUE(exits(outcome, missing.empty() ? 0 : 3));
    EXPECT_THAT(missing, testing::IsSubsetOf(judge().files_at_risk(block)));
    EXPECT_LE(missing.size(), 20U);
    fs::remove_all(folder() / "out");
    invert(block);
  }
}

TEST_F(SavedSmallFiles, AfterALossRepairDeletingGcAndScrubEndHealthySlow) {
  const ShardBlock in_metadata = judge().metadata_blocks().back();
  const ShardBlock in_data{in_metadata.shard, std::uint64_t{100} * 4096};
  std::set<int> lost = judge().files_at_risk(in_data);
  ASSERT_FALSE(lost.empty());
  lost.merge(judge().files_at_risk(in_metadata));
  invert(in_data);
  invert(in_metadata);
  fs::remove_all(member(2));
  fs::remove_all(member(4));

  const Outcome repaired = command("repair");
  EXPECT_TRUE(exits(repaired, 3));
  EXPECT_THAT(repaired.out, testing::Not(testing::HasSubstr("more may be affected")));
  mount();
  for (const int number : lost) {
    const std::string path = simulation::small_file_path(number);
    EXPECT_THAT(repaired.out, testing::HasSubstr("/" + path + "\n"));
    fs::remove(mount_point() / path);
  }
  unmount();
  EXPECT_TRUE(exits(command("gc"), 0));
  EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
  EXPECT_TRUE(exits(command("status"), 0));
  EXPECT_TRUE(exits(command("extract", {"/", folder() / "out"}), 0));
  EXPECT_EQ(missing_from(folder() / "out"), lost);
}

}  // namespace
}  // namespace regenfs::test
