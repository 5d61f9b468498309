#include "fs/fuse/remount.h"

#include "tests/posix/posix_fixture.h"

namespace regenfs::test {
namespace {

class Remounting : public PosixFixture {
 protected:
  void SetUp() override {
    if (geteuid() != 0) GTEST_SKIP() << "only root can remount";
  }
  // As mount(8) asks for it.
  Outcome change(const std::string& options) const {
    return regenfs({config(), mount_point(), "-o", "remount,user_id=0,group_id=0," + options});
  }
  int error_of_writing() const { return OpenFile(at("new"), O_CREAT | O_WRONLY).error(); }
};

TEST_F(Remounting, ReadOnlyCommitsAndThenLeavesTheMembersAlone) {
  init(3);
  mount({"-o", "strictatime,noexec"});
  write_file(at("f"), "bytes");
  {
    const OpenFile writer(at("f"), O_WRONLY);
    EXPECT_TRUE(exits(change("ro"), 3, "open for writing"));
    EXPECT_TRUE(writer.put("B", 0));
  }
  EXPECT_TRUE(exits(change("ro,nonsense"), 2, "unknown mount option"));
  ASSERT_TRUE(exits(change("ro"), 0));
  const Snapshot before = snapshot(member(1));
  EXPECT_EQ(error_of_writing(), EROFS);
  EXPECT_EQ(read_file(at("f")), "Bytes");
  EXPECT_TRUE(exits(command("gc"), 3, "read-only"));
  EXPECT_TRUE(exits(run({"findmnt", "-no", "OPTIONS", mount_point()}), 0,
                    "ro,nosuid,nodev,noexec,user_id"));
  unmount();
  EXPECT_EQ(snapshot(member(1)), before);
  EXPECT_TRUE(exits(change("rw"), 2, "none to remount"));
}

TEST_F(Remounting, AReadOnlyMountBecomesWritableWithItsKeyAndItsOpenFiles) {
  write_file(folder() / "key", "a long enough secret");
  init(3, {"--encrypt", "--key-file", "key"});
  mount({"--key-file", "key"});
  write_file(at("f"), "still open");
  remount({"--key-file", "key", "-o", "ro"});
  std::filesystem::rename(folder() / "key", folder() / "moved");
  {
    const OpenFile reader(at("f"), O_RDONLY);
    ASSERT_TRUE(exits(change("rw"), 0));
    std::filesystem::remove(at("f"));
    EXPECT_EQ(reader.get(100, 0), "still open");
  }
  write_file(at("g"), "new");
  EXPECT_TRUE(exits(command("status"), 0));
  remount({"--key-file", "moved"});
  EXPECT_EQ(read_file(at("g")), "new");
}

TEST_F(Remounting, OneThatFailsLeavesTheMountAsItWas) {
  init(5, {"--tolerate", "2"});
  mount({"-o", "ro"});
  std::filesystem::rename(config(), folder() / "away");
  EXPECT_TRUE(exits(change("rw"), 3, "pool.yaml"));
  std::filesystem::rename(folder() / "away", config());
  EXPECT_EQ(error_of_writing(), EROFS);
  ASSERT_TRUE(exits(change("rw"), 0));

  // With too few members the change cannot be committed, and closing the volume would lose it.
  write_file(at("f"), "committed", Durable::kYes);
  {
    const OpenFile file(at("f"), O_WRONLY);
    hide(1);
    hide(2);
    ASSERT_TRUE(file.put("in memory", 0));
  }
  EXPECT_TRUE(exits(change("ro"), 3, "cannot remount"));
  EXPECT_EQ(read_file(at("f")), "in memory");
  restore(1);
  restore(2);
  EXPECT_TRUE(exits(command("repair"), 0));
}

TEST_F(Remounting, InAnOutageIsRefusedAndTheMountStays) {
  init(3);
  for (const bool read_only : {false, true}) {
    mount({"-o", read_only ? "ro" : "rw"});
    for (const int number : {1, 2}) hide(number);
    EXPECT_TRUE(exits(change(read_only ? "rw" : "ro"), 3, "the mount stays as it is"));
    EXPECT_TRUE(mounted());
    EXPECT_TRUE(exits(command("status"), 3, "nmount, and mount again"));
    for (const int number : {1, 2}) restore(number);
    regenfs({"unmount", mount_point()});
  }
}

TEST_F(Remounting, AConfigWithOtherMembersIsRefusedAndTheMountStays) {
  init(3);
  mount();
  write_file(at("f"), "bytes");
  remount({"-o", "ro"});
  const std::string good = read_file(config());
  write_file(config(), "members: [typo1, typo2, " + member(3).string() + "]\n");
  EXPECT_TRUE(exits(change("rw"), 3, "typo1"));
  write_file(config(), "members: [" + member(2).string() + ", " + member(3).string() + "]\n");
  EXPECT_TRUE(exits(change("rw"), 3, "no longer lists"));
  EXPECT_EQ(read_file(at("f")), "bytes");
  write_file(config(), good);
  EXPECT_TRUE(exits(change("rw"), 0));
}

TEST_F(Remounting, AMountOfStaleMembersNeverWritesOverNewerBytes) {
  init(5, {"--code", "reed-solomon:k=2"});
  mount();
  write_file(at("log"), "one\n");
  unmount();
  for (const int number : {1, 2}) hide(number);
  mount();
  write_file(at("log"), "one\ntwo\n");
  unmount();
  for (const int number : {1, 2}) restore(number);
  for (const int number : {3, 4, 5}) hide(number);
  mount({"-o", "ro"});
  {
    const OpenFile reader(at("log"), O_RDONLY);
    ASSERT_EQ(reader.get(100, 0), "one\n");
    for (const int number : {3, 4, 5}) restore(number);
    EXPECT_TRUE(exits(change("rw"), 3, "unmounted"));
  }
  // The daemon unmounts just after it has answered.
  ASSERT_TRUE(eventually([&] { return !mounted(); }));
  mount();
  EXPECT_EQ(read_file(at("log")), "one\ntwo\n");
}

TEST_F(Remounting, TheDaemonStaysWritableForAsLongAsTheKernelIs) {
  init(3);
  mount();
  {
    const OpenFile root(mount_point(), O_RDONLY);
    fuse::RemountMessage message{.read_only = 1};
    ASSERT_EQ(ioctl(root.fd(), fuse::kRemountCommand, &message), 0);
    EXPECT_STREQ(message.failure.data(),
                 "the kernel still takes writes; use `mount -o remount,ro`");
  }
  EXPECT_EQ(error_of_writing(), 0);
}

}  // namespace
}  // namespace regenfs::test
