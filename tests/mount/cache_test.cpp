// The cache as a user meets it. tests/store has its finer points, and tests/bucket counts requests.
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/mount.h>
#include <unistd.h>

#include <csignal>
#include <nlohmann/json.hpp>

#include "fs/util/scope_exit.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using ::testing::HasSubstr;

class CachedMount : public MountFixture {
 protected:
  void SetUp() override {
    init(4, {"--code", "reed-solomon:k=3"});
    mount();
    write_file(mount_point() / "big", random_bytes(3 << 20, 1));
    for (int i = 0; i < 50; ++i) {
      write_file(mount_point() / "small" / std::to_string(i), random_bytes(1500, i));
    }
    expected = snapshot(mount_point());
    unmount();
    plain_config = read_file(config());
    use_cache(cache);
  }

  void use_cache(const fs::path& path) const {
    write_file(config(), plain_config + "cache: {path: '" + path.string() + "', size: 64M}\n");
  }

  nlohmann::json cache_status() const {
    return nlohmann::json::parse(command("status", {"--json"}).out).at("cache");
  }

  void mount_warm() const {
    mount();
    EXPECT_EQ(snapshot(mount_point()), expected);
    unmount();
    mount();
  }

  // Spoils a stretch in the middle of the big file, on this member.
  void damage(int number) const {
    for (const fs::directory_entry& entry : fs::recursive_directory_iterator(member(number))) {
      if (!entry.is_regular_file() || entry.file_size() < 900'000) continue;
      EXPECT_EQ(run({"dd", "if=/dev/zero", "of=" + entry.path().string(), "bs=4096", "seek=100",
                     "count=4", "conv=notrunc"})
                    .exit_code,
                0);
    }
  }

  const fs::path cache = folder() / "cache";
  std::string plain_config;
  Snapshot expected;
};

TEST_F(CachedMount, ServesARemountAndShowsInStatus) {
  EXPECT_TRUE(exits(command("status"), 0, "up to 64.0 MiB at " + cache.string()));
  EXPECT_EQ(cache_status()["in_use"], false);
  mount_warm();
  EXPECT_EQ(snapshot(mount_point()), expected);
  EXPECT_GT(cache_status()["hit_bytes"], 3 << 20);
  EXPECT_GT(cache_status()["used_bytes"], 3 << 20);
  EXPECT_EQ(cache_status()["miss_bytes"], 0);
  EXPECT_TRUE(exits(command("status"), 0, "it gave 100% of"));
  EXPECT_TRUE(exits(command("status", {"--prometheus"}), 0, "regenfs_cache_hit_bytes_total"));
  unmount();
}

TEST_F(CachedMount, ScrubSeesTheMembers) {
  mount_warm();
  damage(1);
  const nlohmann::json scrub = nlohmann::json::parse(command("scrub", {"--json"}).out);
  EXPECT_GT(scrub.at("mended"), 0);

  damage(1);
  damage(2);
  EXPECT_TRUE(exits(command("scrub"), 3, "/big"));
  EXPECT_EQ(snapshot(mount_point()), expected) << "the cache still has the file";
  unmount();
  EXPECT_NE(command("extract", {"/big", folder() / "copy"}).exit_code, 0);
}

TEST_F(CachedMount, MayNotOverlapTheMountPoint) {
  use_cache(mount_point() / "cache");
  EXPECT_TRUE(exits(command("mount", {mount_point()}), 2, "the cache " + mount_point().string()));
}

TEST_F(CachedMount, AFullOrReadOnlyDiskCostsNothing) {
  if (geteuid() != 0) GTEST_SKIP() << "making a small filesystem needs root";
  fs::create_directory(cache);
  ASSERT_EQ(::mount("none", cache.c_str(), "tmpfs", 0, "size=4m"), 0);
  const ScopeExit detach([&] { umount2(cache.c_str(), MNT_DETACH); });
  write_file(cache / "other", std::string(2 << 20, 'x'));
  mount_warm();
  EXPECT_GT(cache_status()["used_bytes"], 0);
  EXPECT_GE(fs::space(cache).available, (4U << 20) / 20);
  unmount();

  const auto expect_problem = [&](const std::string& words) {
    mount();
    EXPECT_EQ(snapshot(mount_point()), expected);
    EXPECT_TRUE(eventually([&] { return exits(command("status"), 0, words); })) << words;
    unmount();
  };
  for (const fs::directory_entry& entry : fs::directory_iterator(cache)) {
    if (entry.is_directory()) fs::remove_all(entry);
  }
  run({"dd", "if=/dev/zero", "of=" + (cache / "more").string()});
  expect_problem("it keeps nothing new: its disk is full");
  fs::remove(cache / "other");
  ASSERT_EQ(::mount("none", cache.c_str(), "tmpfs", MS_REMOUNT | MS_RDONLY, ""), 0);
  expect_problem("Read-only file system");
}

TEST_F(CachedMount, ADiskThatHangsIsLeftOut) {
  // The cache's disk is another volume, whose daemon is stopped.
  const std::string other = folder() / "other.yaml";
  ASSERT_TRUE(exits(regenfs({"init", other, member(11), member(12), member(13)}), 0));
  fs::create_directory(cache);
  Process disk({program(), "mount", "-f", other, cache});
  ASSERT_TRUE(eventually([&] { return !mounts_below(cache).empty(); }));
  mount_warm();
  disk.signal(SIGSTOP);
  EXPECT_EQ(snapshot(mount_point()), expected);
  EXPECT_THAT(cache_status()["problem"].dump(), HasSubstr("does not answer"));
  disk.signal(SIGCONT);
  EXPECT_TRUE(eventually([&] { return cache_status()["problem"].is_null(); }));
  unmount();
  EXPECT_TRUE(exits(regenfs({"unmount", cache}), 0));
}

}  // namespace
}  // namespace regenfs::test
