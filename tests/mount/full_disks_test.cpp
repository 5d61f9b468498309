// Members whose filesystems another program fills.
#include <fcntl.h>
#include <sys/mount.h>
#include <unistd.h>

#include "fs/member/descriptor.h"
#include "tests/mount/pool.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

using FullDisks = DirectoryPool;

TEST_F(FullDisks, FilesCanStillBeDeletedAndTheirRoomUsedAgain) {
  if (geteuid() != 0) GTEST_SKIP() << "small filesystems need root";
  const fs::path disk = folder() / "disk";
  fs::create_directory(disk);
  ASSERT_EQ(::mount("none", disk.c_str(), "tmpfs", 0, "size=192m"), 0);
  ASSERT_TRUE(exits(command("init", {"disk/1", "disk/2", "disk/3", "disk/4"}), 0));
  mount();
  fill(64 * kMiB);
  unmount();
  EXPECT_THROW(write_file(disk / "hog", std::string(192 * kMiB, 'x')), std::system_error);
  ASSERT_EQ(fs::space(disk).available, 0);

  mount();
  EXPECT_THROW(write_file(mount_point() / "more", random_bytes(8 * kMiB, 1)), std::system_error);
  fs::remove(mount_point() / "large");
  EXPECT_EQ(fsync(member::Descriptor(open(mount_point().c_str(), O_RDONLY | O_CLOEXEC)).get()), 0);
  write_file(mount_point() / "more", random_bytes(8 * kMiB, 1), Durable::kYes);
  const Snapshot written = snapshot(mount_point());
  unmount();
  EXPECT_TRUE(exits(command("status"), 0, "healthy"));
  EXPECT_EQ(contents(), written);
  EXPECT_EQ(umount(disk.c_str()), 0);
}

TEST_F(FullDisks, ATruncationThatFailsHalfWayShowsWhatItHasCut) {
  if (geteuid() != 0) GTEST_SKIP() << "small filesystems need root";
  const fs::path disk = folder() / "disk";
  const fs::path file = mount_point() / "file";
  fs::create_directory(disk);
  ASSERT_EQ(::mount("none", disk.c_str(), "tmpfs", 0, "size=48m"), 0);
  ASSERT_TRUE(exits(command("init", {"disk/1", "disk/2", "disk/3"}), 0));
  mount();
  std::string shown;
  {
    const member::Descriptor open_file(open(file.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600));
    for (off_t at = 0; at < 40'000; at += 2) ASSERT_EQ(pwrite(open_file.get(), "x", 1, at), 1);
    ASSERT_TRUE(exits(regenfs({"snapshot", "create", config(), "s"}), 0));
    EXPECT_THROW(write_file(mount_point() / "hog", random_bytes(48 * kMiB, 1)), std::system_error);
    const std::size_t size = read_file(file).size();
    EXPECT_EQ(ftruncate(open_file.get(), 0), -1);
    shown = read_file(file);
    EXPECT_LT(shown.size(), size);
  }
  unmount();
  mount();
  EXPECT_TRUE(read_file(file) == shown);
  unmount();
  EXPECT_EQ(umount(disk.c_str()), 0);
}

}  // namespace
}  // namespace regenfs::test
