// Volumes written by released formats, which every later build must open, verify and repair.
#include <sys/stat.h>
#include <sys/xattr.h>

#include <algorithm>

#include "fs/member/local_member.h"
#include "fs/member/open_member.h"
#include "fs/store/parts.h"
#include "fs/store/store.h"
#include "fs/tree/page_file.h"
#include "tests/support/mount_fixture.h"
#include "tests/support/sample_text.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

struct Saved {
  const char* name;  // Below VOLUMES, without ".tar.xz".
  int members;
  const char* tree = "tree";
  int status = 0;
};

void PrintTo(const Saved& saved, std::ostream* out) { *out << saved.name; }

class SavedVolume : public MountFixture, public testing::WithParamInterface<Saved> {
 protected:
  void SetUp() override {
    const fs::path archive = fs::path(VOLUMES) / GetParam().name;
    unpack(archive.string() + ".tar.xz");
    unpack(fs::path(VOLUMES) / "1/tree.tar.xz");
    Words members;
    for (int number = 1; number <= GetParam().members; ++number) {
      fs::rename(folder() / ("m" + std::to_string(number)), member(number));
      members.push_back(member(number));
    }
    ASSERT_TRUE(exits(command("import", members), 0));
    if (fs::exists(folder() / "key")) key_ = {"--key-file", folder() / "key"};
  }

  void unpack(const fs::path& archive) const {
    ASSERT_TRUE(exits(run({"tar", "-C", folder(), "--no-same-owner", "-xpJf", archive}), 0));
  }

  void expect_whole(Words flags = {}) const {
    flags.insert(flags.end(), key_.begin(), key_.end());
    mount(flags);
    const fs::path tree = mount_point() / "tree";
    EXPECT_EQ(snapshot(tree), snapshot(folder() / GetParam().tree));
    EXPECT_EQ(std::distance(fs::directory_iterator(mount_point()), {}), 1);
    EXPECT_TRUE(fs::equivalent(tree / "second-name", tree / "folder/inner/linked"));
    struct stat sparse {};
    EXPECT_EQ(stat((tree / "sparse").c_str(), &sparse), 0);
    EXPECT_EQ(std::tuple(sparse.st_uid, sparse.st_gid), std::tuple(1234, 5678));
    EXPECT_EQ(std::tuple(sparse.st_mtim.tv_sec, sparse.st_mtim.tv_nsec),
              std::tuple(981173106, 123456789));
    EXPECT_LT(sparse.st_blocks, 100);
    std::string colour(5, ' ');
    EXPECT_EQ(getxattr((tree / "random").c_str(), "user.colour", colour.data(), colour.size()), 5);
    EXPECT_EQ(colour, "green");
    EXPECT_GT(getxattr((tree / "second-name").c_str(), "system.posix_acl_access", nullptr, 0), 0);
    unmount();
  }

  Words key_;
};

TEST_P(SavedVolume, OpensVerifiesRepairsAndTakesWrites) {
  EXPECT_TRUE(exits(command("status"), GetParam().status));
  expect_whole({"-o", "ro"});
  EXPECT_TRUE(exits(command("scrub", {"--dry-run"}), GetParam().status));
  EXPECT_TRUE(exits(command("repair"), 0));

  const Snapshot shards = snapshot(member(3) / "shards");
  fs::remove_all(member(3));
  EXPECT_TRUE(exits(command("repair"), 0));
  EXPECT_EQ(snapshot(member(3) / "shards"), shards);
  hide(1);
  expect_whole({"-o", "ro"});
  restore(1);

  if (std::string(GetParam().name).ends_with("reshaping")) {
    EXPECT_TRUE(exits(command("status", {"--json"}), 0, "old_code"));
    EXPECT_TRUE(exits(command("reshape"), 0));
  }
  mount(key_);
  write_file(mount_point() / "tree/empty/new", random_bytes(50'000, 1), Durable::kYes);
  unmount();
  write_file(folder() / GetParam().tree / "empty/new", random_bytes(50'000, 1));
  EXPECT_TRUE(exits(command("gc", key_), 0));
  EXPECT_TRUE(exits(command("scrub"), 0));
  expect_whole();
}

INSTANTIATE_TEST_SUITE_P(
    Format1, SavedVolume,
    testing::Values(Saved{"1/reed-solomon", 6}, Saved{"1/pm-mbr", 6}, Saved{"1/pm-msr", 8},
                    Saved{"1/miser", 6}, Saved{"1/layered", 9}, Saved{"1/layered-searched", 7},
                    Saved{"1/layered-gabidulin", 9}, Saved{"1/layered-msr", 8}, Saved{"1/clay", 6},
                    Saved{"1/encrypted", 3, "small-tree"}, Saved{"1/crashed", 7, "small-tree", 1},
                    Saved{"1/aged", 4, "wide-tree", 1}, Saved{"1/reshaping", 8}),
    [](const testing::TestParamInfo<Saved>& saved) {
      std::string name = fs::path(saved.param.name).filename();
      std::ranges::replace(name, '-', '_');
      return name;
    });

const Saved kWithCopies{"1-copies/reed-solomon", 6, "wide-tree"};
INSTANTIATE_TEST_SUITE_P(Format1WithCopies, SavedVolume, testing::Values(kWithCopies));

using SavedVolumeToCompress = SavedVolume;

TEST_P(SavedVolumeToCompress, IsCompressedInPlaceAndUncompressedAgain) {
  const std::string text = read_file(config());
  const auto recompress = [&](const std::string& setting) {
    write_file(config(), text + "compression: " + setting + "\n");
    return command("gc", {"--recompress"});
  };
  const std::string lines = sample_text(200'000, 1);
  mount();
  write_file(mount_point() / "tree/empty/text", lines);
  unmount();
  write_file(folder() / GetParam().tree / "empty/text", lines);
  EXPECT_TRUE(exits(recompress("zstd"), 0, "anew for `compression: zstd`"));
  EXPECT_TRUE(exits(command("check"), 0));
  expect_whole();
  EXPECT_TRUE(exits(recompress("off"), 0, "ratio is now 1.00"));
  expect_whole();
}

INSTANTIATE_TEST_SUITE_P(Format1, SavedVolumeToCompress, testing::Values(Saved{"1/layered", 9}));

using SavedVolumeAsPool = SavedVolume;

TEST_P(SavedVolumeAsPool, BecomesOneInPlace) {
  const int count = GetParam().members;
  const Snapshot shards = snapshot(member(1) / "shards");
  EXPECT_TRUE(exits(command("add", {member(count + 1), member(count + 2)}), 0, "now a pool"));
  EXPECT_EQ(snapshot(member(1) / "shards"), shards);
  expect_whole({"-o", "ro"});

  EXPECT_TRUE(exits(command("remove", {"1"}), 0));
  fs::remove_all(member(2));
  EXPECT_TRUE(exits(command("repair", {"--spread"}), 0));
  hide(3);
  expect_whole({"-o", "ro"});
  restore(3);
  EXPECT_TRUE(exits(command("remove", {"2"}), 0));
  expect_whole();
  EXPECT_TRUE(exits(command("scrub"), 0));
}

INSTANTIATE_TEST_SUITE_P(Format1, SavedVolumeAsPool,
                         testing::Values(Saved{"1/layered", 9},
                                         Saved{"1/encrypted", 3, "small-tree"}));

// These have gaps in their members' numbers, and keep the directories' names.
class SavedPool : public SavedVolume {
 protected:
  void SetUp() override {
    unpack(fs::path(VOLUMES) / (GetParam().name + std::string(".tar.xz")));
    unpack(fs::path(VOLUMES) / "1/tree.tar.xz");
    Words members;
    for (int number = 1; number <= GetParam().members; ++number) {
      const fs::path saved = folder() / ("m" + std::to_string(number));
      if (!fs::exists(saved)) continue;
      fs::rename(saved, member(number));
      members.push_back(member(number));
    }
    ASSERT_TRUE(exits(command("import", members), 0));
    if (fs::exists(folder() / "key")) key_ = {"--key-file", folder() / "key"};
  }
};

TEST_P(SavedPool, OpensVerifiesSpreadsAndTakesWrites) {
  EXPECT_TRUE(exits(command("status", {"--json"}), GetParam().status, R"("can_lose": 2,)"));
  expect_whole({"-o", "ro"});
  if (std::string(GetParam().name).ends_with("made")) {
    EXPECT_TRUE(exits(command("status"), 1, "missing, emptied"));
    EXPECT_NE(read_file(config()).find("disk3, domain: b}"), std::string::npos);
    EXPECT_TRUE(exits(command("remove", {"7"}), 0));
  }
  EXPECT_TRUE(exits(command("scrub", {"--dry-run"}), 0));

  fs::remove_all(member(3));
  EXPECT_TRUE(exits(command("repair", {"--spread"}), 0));
  for (const int number : {1, 4}) hide(number);
  expect_whole({"-o", "ro"});
  for (const int number : {1, 4}) restore(number);

  mount(key_);
  write_file(mount_point() / "tree/empty/new", random_bytes(50'000, 1), Durable::kYes);
  unmount();
  write_file(folder() / GetParam().tree / "empty/new", random_bytes(50'000, 1));
  expect_whole();
}

INSTANTIATE_TEST_SUITE_P(Format1, SavedPool,
                         testing::Values(Saved{"1-pools/made", 6, "small-tree", 1},
                                         Saved{"1-pools/grown", 8}));

using SavedLongList = SavedPool;

TEST_P(SavedLongList, IsReadFromItsChainOfChanges) {
  store::StoreOptions options{
      .open_member = [](const std::string& path) { return member::make_local_member(path); },
      .access = store::Access::kShared,
      .on_event = [](const store::Event& event) { ADD_FAILURE() << event.message; }};
  for (int number = 1; number <= GetParam().members; ++number) {
    options.locations.push_back(member(number));
  }
  {
    const store::StoreParts parts(options, store::survey(options));
    EXPECT_TRUE(parts.recovery.commit().value().record.earlier_list);
    EXPECT_EQ(parts.segments.size(), 150);
  }
  EXPECT_TRUE(exits(command("scrub", {"--dry-run"}), 0));
  mount();
  EXPECT_EQ(snapshot(mount_point() / "tree"), snapshot(folder() / GetParam().tree));
  EXPECT_TRUE(read_file(mount_point() / "filler") == std::string(16 << 20, '\0'));
  unmount();
}

INSTANTIATE_TEST_SUITE_P(Format1, SavedLongList,
                         testing::Values(Saved{"1-pools/long-list", 12, "small-tree"}));

using SavedCopies = SavedVolume;

TEST_P(SavedCopies, AreAllFoundAndNoneIsMadeAgain) {
  const Snapshot shards = snapshot(member(1) / "shards");
  expect_whole();
  EXPECT_EQ(snapshot(member(1) / "shards"), shards);

  Words members;
  for (int number = 1; number <= GetParam().members; ++number) members.push_back(member(number));
  store::Store store({.locations = members,
                      .open_member = member::member_factory({}),
                      .access = store::Access::kShared});
  tree::PageFile pages(store, tree::decode_root(store.root()));
  for (const tree::Original& original : pages.map().stored_at([](auto) { return true; })) {
    EXPECT_NE(pages.copies().copy_of(original).segment, 0U) << original.id.index;
  }
  EXPECT_EQ(pages.copies().check(), Words{});
}

INSTANTIATE_TEST_SUITE_P(Format1, SavedCopies, testing::Values(kWithCopies));

}  // namespace
}  // namespace regenfs::test
