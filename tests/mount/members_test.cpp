// Members that vanish, move, return or hang under a real mount.
#include <fcntl.h>
#include <unistd.h>

#include <csignal>

#include "fs/member/descriptor.h"
#include "tests/mount/pool.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

using Members = DirectoryPool;

TEST_F(Members, AnEmptyDirectoryStaysEmptyUntilRepair) {
  make_filled(7, {"--code", "reed-solomon:k=4"});
  fs::remove_all(member(1));
  fs::create_directory(member(1));
  const std::unique_ptr<Process> daemon = mount_in_foreground();
  write_file(mount_point() / "before", "text", Durable::kYes);
  fs::remove_all(member(2));
  fs::create_directory(member(2));
  write_file(mount_point() / "during", random_bytes(kMiB, 3), Durable::kYes);
  const Snapshot written = snapshot(mount_point());

  EXPECT_EQ(member_states(), (Words{"missing", "missing", "ok", "ok", "ok", "ok", "ok"}));
  EXPECT_TRUE(exits(command("status"), 1, "1 more member can be lost"));
  EXPECT_TRUE(exits(command("status"), 1, "regenfs repair " + config().string()));
  unmount();
  EXPECT_TRUE(exits(daemon->wait(), 0, member(2)));
  EXPECT_TRUE(fs::is_empty(member(1)) && fs::is_empty(member(2)));
  EXPECT_EQ(repair().size(), 2);
  EXPECT_EQ(contents_without({3, 4, 5}), written);
}

TEST_F(Members, TooFewAreRefusedByName) {
  make_filled(4);
  hide(1);
  hide(3);
  const Snapshot before = snapshot(folder());
  EXPECT_TRUE(exits(command("mount", {"mnt"}), 3, member(3)));
  EXPECT_TRUE(exits(command("repair"), 3, member(1)));
  EXPECT_TRUE(exits(command("status"), 3, "unavailable"));
  EXPECT_EQ(member_states(), (Words{"missing", "ok", "missing", "ok"}));
  EXPECT_EQ(snapshot(folder()), before);
}

TEST_F(Members, LosingTooManyGivesErrorsAndNeverAShorterListing) {
  init(4);
  mount();
  for (int file = 0; file < 2000; ++file) {
    write_file(mount_point() / std::to_string(file % 20) / std::to_string(file), "text");
  }
  unmount();
  mount({"-o", "ro"});
  for (const int number : {1, 2}) {
    for (const auto& shard : fs::directory_iterator(member(number) / "shards")) {
      fs::resize_file(shard, 0);
    }
  }
  try {
    EXPECT_EQ(snapshot(mount_point()).size(), 2020);
  } catch (const std::system_error& error) {
    EXPECT_EQ(error.code(), std::errc::io_error);
  }
  unmount();
}

TEST_F(Members, TheirOrderDoesNotMatterButRepeatsAndStrangersAreRefused) {
  const Snapshot written = make_filled(3);
  ASSERT_TRUE(exits(regenfs({"init", "other.yaml", "other1", "other2", "other3"}), 0));
  list_in_config({member(3), member(1), member(2)});
  EXPECT_EQ(contents(), written);
  EXPECT_EQ(status().column("/members", "path"), (Words{member(1), member(2), member(3)}));

  fs::create_directory_symlink(member(2), folder() / "alias");
  list_in_config({member(1), member(2), member(3), folder() / "alias"});
  EXPECT_TRUE(exits(command("mount", {"mnt"}), 2, "alias"));

  const Snapshot stranger = snapshot(folder() / "other2");
  list_in_config({member(1), folder() / "other2", member(3)});
  EXPECT_TRUE(exits(command("mount", {"mnt"}), 2, "other2"));
  EXPECT_TRUE(exits(command("repair"), 2, "other2"));
  EXPECT_EQ(member_states().at(1), "foreign");
  EXPECT_EQ(snapshot(folder() / "other2"), stranger);
}

TEST_F(Members, AStrayMemberOfAMountedVolumeDoesNotLeadToItsDaemon) {
  init(3);
  mount();
  ASSERT_TRUE(exits(regenfs({"init", "other.yaml", "other1", "other2", "other3"}), 0));
  write_file(folder() / "other.yaml", "members: [other1, other2, disk3]\n");
  EXPECT_EQ(Fields(regenfs({"status", "other.yaml", "--json"}).out).text("/mounted"), "false");
  unmount();
}

TEST_F(Members, OneThatReturnsBringsNothingBackAndGetsOnlyWhatItMissed) {
  make_filled(4, {}, 24 * kMiB);
  hide(2);
  mount();
  fs::remove_all(mount_point() / "notes");
  fs::rename(mount_point() / "large", mount_point() / "renamed");
  write_file(mount_point() / "new", random_bytes(100 * kKiB, 4));
  EXPECT_TRUE(exits(command("gc"), 0));
  const Snapshot written = snapshot(mount_point());
  unmount();
  restore(2);

  EXPECT_EQ(member_states().at(1), "stale");
  EXPECT_EQ(contents(), written);
  EXPECT_LT(repair().at(0).number("/rebuilt_bytes"), 2 * kMiB);
  expect_readable_from_every(3, one_to(4), written);
}

TEST_F(Members, NeitherHalfCanBeWrittenAlone) {
  const Snapshot written = make_filled(4, {"--code", "reed-solomon:k=2"});
  for (const int first : {1, 3}) {
    hide(first);
    hide(first + 1);
    EXPECT_TRUE(exits(command("mount", {"mnt"}), 0, "read-only"));
    EXPECT_THROW(write_file(mount_point() / "fork", "text", Durable::kYes), std::system_error);
    EXPECT_EQ(snapshot(mount_point()), written);
    unmount();
    restore(first);
    restore(first + 1);
  }
  EXPECT_TRUE(exits(command("status"), 0, "healthy"));
}

TEST_F(Members, EveryAcknowledgedLineOutlivesDroppingUnderK) {
  init(5);
  mount();
  std::string acknowledged;
  {
    const member::Descriptor journal(
        open((mount_point() / "journal").c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0644));
    for (int line = 0; line < 12; ++line) {
      if (line % 3 == 0 && line > 0) hide(line / 3);
      const std::string text = std::to_string(line) + "\n";
      const bool durable =
          write(journal.get(), text.data(), text.size()) > 0 && fsync(journal.get()) == 0;
      EXPECT_EQ(durable, line < 6) << line;
      if (durable) acknowledged += text;
    }
  }
  regenfs({"unmount", "mnt"});
  for (const int number : {1, 2, 3}) restore(number);
  repair();
  mount();
  EXPECT_EQ(read_file(mount_point() / "journal").substr(0, acknowledged.size()), acknowledged);
  unmount();
}

// The member lies on a second volume, whose daemon is then stopped.
TEST_F(Members, OneThatHangsHoldsNothingUp) {
  fs::create_directory(folder() / "shaky");
  ASSERT_TRUE(exits(regenfs({"init", "inner.yaml", "inner1", "inner2", "inner3"}), 0));
  Process inner({program(), "mount", "-f", folder() / "inner.yaml", folder() / "shaky"});
  ASSERT_TRUE(eventually([&] { return inner.err().find("mounted at") != std::string::npos; }));
  ASSERT_TRUE(exits(command("init", {"shaky/disk1", "disk2", "disk3", "disk4"}), 0));
  add_to_config("member_timeout: 5s\n");
  mount();
  fill(4 * kMiB);
  const Snapshot written = snapshot(mount_point());
  unmount();

  const std::unique_ptr<Process> daemon = mount_in_foreground();
  inner.signal(SIGSTOP);
  EXPECT_EQ(snapshot(mount_point()), written);
  write_file(mount_point() / "new", "text", Durable::kYes);
  EXPECT_TRUE(exits(command("status"), 1, "degraded"));
  unmount();
  EXPECT_EQ(contents().size(), written.size() + 1);
  inner.signal(SIGCONT);
  EXPECT_TRUE(exits(daemon->wait(), 0));
  repair();
  EXPECT_TRUE(exits(regenfs({"unmount", "shaky"}), 0));
}

TEST_F(Members, ACodeInTheConfigThatDisagreesWithTheLabelsIsShownBesideThem) {
  init(4, {"--code", "reed-solomon:k=3"});
  list_in_config({member(1), member(2), member(3), member(4)});
  add_to_config("code: reed-solomon:k=2\n");
  for (const Outcome& refused : {command("status"), command("repair"), command("mount", {"mnt"})}) {
    EXPECT_TRUE(exits(refused, 2, "pool.yaml:6: the config says reed-solomon:k=2"));
    EXPECT_TRUE(exits(refused, 2, "labels say reed-solomon:n=4,k=3"));
  }
}

}  // namespace
}  // namespace regenfs::test
