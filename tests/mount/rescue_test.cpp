// Getting data back with nothing but k members: import and extract.
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>

#include "fs/member/descriptor.h"
#include "tests/mount/pool.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

struct stat status_of(const fs::path& path) {
  struct stat status {};
  EXPECT_EQ(lstat(path.c_str(), &status), 0) << path;
  return status;
}

using Rescue = DirectoryPool;

TEST_F(Rescue, ImportListsMembersInOrderAndAbsentOnesWhereTheyWere) {
  const Snapshot written = make_filled(5);
  const std::string code = status().text("/code");
  EXPECT_TRUE(exits(command("import", {"disk1", "disk2", "disk3"}), 2, "already exists"));
  fs::remove(config());
  fs::remove_all(member(1));
  fs::remove_all(member(4));
  fs::rename(member(2), folder() / "moved");

  EXPECT_TRUE(exits(command("import", {"disk5", "moved", "disk3"}), 0, "member 4 was not given"));
  EXPECT_EQ(status().column("/members", "path"),
            (Words{member(1), folder() / "moved", member(3), member(4), member(5)}));
  EXPECT_EQ(status().text("/code"), code);
  EXPECT_EQ(contents(), written);
  EXPECT_EQ(repair().size(), 2);
}

TEST_F(Rescue, ImportRefusesDirectoriesOfNoVolumeOrOfTwo) {
  init(3);
  ASSERT_TRUE(exits(regenfs({"init", "other.yaml", "other1", "other2", "other3"}), 0));
  EXPECT_TRUE(exits(regenfs({"import", "new.yaml", "mnt"}), 2, "no volume"));
  EXPECT_TRUE(exits(regenfs({"import", "new.yaml", "disk1", "disk2", "other3"}), 2, "other3"));
  EXPECT_FALSE(fs::exists(folder() / "new.yaml"));
}

TEST_F(Rescue, ExtractKeepsAllThatAFileHasFromKMembers) {
  init(5);
  mount();
  fill(3 * kMiB);
  const fs::path sparse = mount_point() / "sparse";
  write_file(sparse, "start");
  fs::resize_file(sparse, 32 * kMiB);
  ASSERT_EQ(pwrite(member::Descriptor(open(sparse.c_str(), O_WRONLY)).get(), "mid", 3, 9 * kMiB),
            3);
  fs::create_hard_link(mount_point() / "large", mount_point() / "notes" / "again");
  ASSERT_EQ(setxattr(sparse.c_str(), "user.colour", "green", 5, 0), 0);
  const uid_t owner = geteuid() == 0 ? 1234 : geteuid();
  const std::array<timespec, 2> times = {{{100, 1}, {1'234'567'890, 123'456'789}}};
  for (const char* name : {"sparse", "shortcut", "notes"}) {
    const fs::path path = mount_point() / name;
    ASSERT_EQ(lchown(path.c_str(), owner, getegid()), 0);
    ASSERT_EQ(utimensat(AT_FDCWD, path.c_str(), times.data(), AT_SYMLINK_NOFOLLOW), 0);
  }
  ASSERT_EQ(chmod(sparse.c_str(), 04750), 0);
  ASSERT_EQ(mkfifo((mount_point() / "pipe").c_str(), 0640), 0);
  const Snapshot written = snapshot(mount_point());
  EXPECT_TRUE(exits(command("extract", {"/", "out"}), 3, "mounted at"));
  unmount();
  hide(1);
  hide(4);
  const Snapshot third = snapshot(member(3));

  const Outcome extracted = command("extract", {"/", "out"});
  ASSERT_TRUE(exits(extracted, 0));
  EXPECT_EQ(extracted.err, "");
  const fs::path out = folder() / "out";
  EXPECT_EQ(snapshot(out), written);
  EXPECT_EQ(snapshot(member(3)), third);
  EXPECT_EQ(status_of(out / "large").st_ino, status_of(out / "notes" / "again").st_ino);
  EXPECT_LT(status_of(out / "sparse").st_blocks * 512, kMiB);
  std::string colour(5, '\0');
  EXPECT_EQ(getxattr((out / "sparse").c_str(), "user.colour", colour.data(), colour.size()), 5);
  EXPECT_EQ(colour, "green");
  for (const char* name : {"sparse", "shortcut", "notes"}) {
    const struct stat status = status_of(out / name);
    EXPECT_EQ(status.st_uid, owner) << name;
    EXPECT_EQ(status.st_mtim.tv_sec, times[1].tv_sec) << name;
    EXPECT_EQ(status.st_mtim.tv_nsec, times[1].tv_nsec) << name;
  }
}

TEST_F(Rescue, ExtractNeitherOverwritesNorFollowsALink) {
  make_filled(3);
  const fs::path out = folder() / "out";
  fs::create_directory(out);
  EXPECT_TRUE(exits(command("extract", {"notes/short.txt", "out"}), 0));
  EXPECT_TRUE(exits(command("extract", {"/notes/", "out"}), 0));
  EXPECT_TRUE(exits(command("extract", {"../../notes/./deeper", "out/renamed"}), 0));
  EXPECT_EQ(read_file(out / "short.txt"), "a few words\n");
  EXPECT_EQ(snapshot(out / "renamed"), snapshot(out / "notes" / "deeper"));

  fs::create_symlink("../elsewhere", out / "large");
  const Snapshot before = snapshot(folder());
  EXPECT_TRUE(exits(command("extract", {"large", "out"}), 2, "already exists"));
  EXPECT_TRUE(exits(command("extract", {"/", "out"}), 2, "already exists"));
  EXPECT_TRUE(exits(command("extract", {"empty", "out/short.txt"}), 2, "already exists"));
  EXPECT_TRUE(exits(command("extract", {"absent", "out"}), 2, "has no /absent"));
  EXPECT_TRUE(exits(command("extract", {"large/below", "out"}), 2, "has no /large/below"));
  EXPECT_TRUE(exits(command("extract", {"large", "no/such/place"}), 2, "no/such"));
  EXPECT_TRUE(exits(command("extract", {"large", "disk1"}), 2, "member"));
  EXPECT_EQ(snapshot(folder()), before);
}

TEST_F(Rescue, ExtractSetsADamagedFileAsideAndGoesOn) {
  const Snapshot written = make_filled(3, {"--code", "reed-solomon:k=2"}, 4 * kMiB);
  corrupt(1, 8 * kKiB);
  corrupt(2, 8 * kKiB);
  EXPECT_TRUE(exits(command("extract", {"/", "out"}), 3, "large.damaged"));
  const Snapshot saved = snapshot(folder() / "out");
  EXPECT_FALSE(saved.contains("large"));
  EXPECT_EQ(saved.at("notes/deeper/odd size"), written.at("notes/deeper/odd size"));
  const std::string rest = read_file(folder() / "out" / "large.damaged");
  const std::string whole = random_bytes(4 * kMiB, 1);
  ASSERT_EQ(rest.size(), whole.size());
  std::size_t lost_bytes = 0;
  for (std::size_t at = 0; at < whole.size(); ++at) {
    if (rest[at] == whole[at]) continue;
    ASSERT_EQ(rest[at], 0) << at;
    ++lost_bytes;
  }
  EXPECT_LT(lost_bytes, 64 * kKiB);
}

TEST_F(Rescue, ExtractFindsANameForADamagedFileWithTheLongest) {
  init(3, {"--code", "reed-solomon:k=2"});
  mount();
  write_file(mount_point() / std::string(255, 'x'), random_bytes(4 * kMiB, 1));
  unmount();
  corrupt(1, 8 * kKiB);
  corrupt(2, 8 * kKiB);
  EXPECT_TRUE(exits(command("extract", {"/", "out"}), 3, "the rest is in"));
  const std::string shortened = fmt::format("{:x<247}.damaged", "");
  EXPECT_EQ(fs::file_size(folder() / "out" / shortened), 4 * kMiB);
}

}  // namespace
}  // namespace regenfs::test
