// Buckets beside directories and hosts, under each command.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include "tests/bucket/proxied_volume.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

class BucketCommands : public ProxiedVolume {
 protected:
  // An encrypted and compressed volume on a directory, a host and so many buckets.
  void make(int count, const Words& flags) {
    write_file(folder() / "key", "a key");
    write_file(rsh(), fmt::format("#!/bin/sh\nexec '{}' serve\n", program().string()));
    permissions(rsh(), fs::perms::owner_all);
    make_buckets(count);
    Words words{member(1), "ssh://host" + member(2).string(), "--rsh", rsh(), "--compress"};
    words.insert(words.begin() + 2, locations.begin(), locations.end());
    words.insert(words.end(), flags.begin(), flags.end());
    ASSERT_TRUE(exits(keyed("init", words), 0));
  }

  fs::path rsh() const { return folder() / "rsh"; }

  Outcome keyed(const std::string& name, Words flags = {}) const {
    flags.insert(flags.end(), {"--key-file", folder() / "key"});
    return command(name, flags);
  }

  std::string new_bucket() {
    make_buckets(1);
    return locations.back();
  }

  void expect_whole(const Snapshot& expected) const {
    EXPECT_TRUE(exits(command("status"), 0));
    EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
    EXPECT_TRUE(exits(keyed("check"), 0));
    mount({"-o", "ro", "--key-file", folder() / "key"});
    EXPECT_EQ(snapshot(mount_point()), expected);
    unmount();
  }
};

TEST_F(BucketCommands, APoolGrowsShrinksAndHeals) {
  make(3, {"--code", "reed-solomon:n=4,k=2"});
  mount({"--key-file", folder() / "key"});
  const Snapshot expected = fill(2 << 20);
  EXPECT_TRUE(exits(command("add", {new_bucket(), new_bucket()}), 0));
  EXPECT_TRUE(exits(command("balance"), 0));
  EXPECT_TRUE(exits(command("remove", {"1"}), 0));
  EXPECT_TRUE(exits(command("remove", {locations[0]}), 0));
  EXPECT_EQ(snapshot(mount_point()), expected);
  unmount();

  server->delete_objects(buckets[1]);
  EXPECT_TRUE(exits(command("status"), 1, "no objects"));
  EXPECT_TRUE(exits(command("repair"), 0));
  server->delete_objects(buckets[2]);
  EXPECT_TRUE(exits(command("repair", {"--spread"}), 0));
  EXPECT_TRUE(exits(command("remove", {locations[2]}), 0));
  EXPECT_TRUE(exits(keyed("gc"), 0));
  expect_whole(expected);
}

TEST_F(BucketCommands, MembersMoveBetweenKindsAndTheVolumeIsReshaped) {
  make(1, {"--code", "reed-solomon:k=2"});
  mount({"--key-file", folder() / "key"});
  const Snapshot expected = fill(2 << 20);
  EXPECT_TRUE(exits(command("repair", {"--member", "1", "--to", new_bucket()}), 0));
  EXPECT_TRUE(exits(command("repair", {"--member", "3", "--to", member(3), "--force"}), 0));
  // Its helpers compute, which a bucket cannot.
  EXPECT_TRUE(
      exits(command("reshape", {"--add", new_bucket(), "--code", "pm-msr:n=4,k=2,d=3"}), 0));
  unmount();
  fs::remove_all(member(3));
  fs::create_directory(member(3));
  EXPECT_TRUE(exits(command("repair"), 0));
  EXPECT_TRUE(exits(command("log", {"--json"}), 0, "a bucket cannot compute"));
  expect_whole(expected);

  fs::remove(config());
  ASSERT_TRUE(exits(command("import", {locations[1], locations[2], "--rsh", rsh()}), 0));
  EXPECT_TRUE(exits(keyed("extract", {"/", "copy"}), 0));
  EXPECT_EQ(snapshot(folder() / "copy"), expected);
  EXPECT_TRUE(exits(keyed("salvage"), 0));
  write_file(folder() / "new-key", "another key");
  EXPECT_TRUE(exits(keyed("passphrase", {"--new-key-file", "new-key"}), 0));
  fs::rename(folder() / "new-key", folder() / "key");
  expect_whole(expected);
}

TEST_F(BucketCommands, SnapshotsAreKeptAndSentToOtherBuckets) {
  make(1, {"--code", "reed-solomon:k=2"});
  mount({"--key-file", folder() / "key"});
  const Snapshot expected = fill(1 << 20);
  ASSERT_TRUE(exits(regenfs({"snapshot", "create", config(), "first"}), 0));
  fill(1000);
  EXPECT_TRUE(exits(regenfs({"snapshot", "diff", config(), "first"}), 0, "large"));
  EXPECT_TRUE(exits(regenfs({"snapshot", "rollback", config(), "first"}), 0));
  EXPECT_TRUE(exits(command("iostat"), 0));
  const Outcome sent = command("send", {"first"});
  ASSERT_EQ(sent.exit_code, 0) << sent.err;
  unmount();
  EXPECT_TRUE(exits(command("history"), 0));
  expect_whole(expected);

  Words made{"init", "far.yaml"};
  for (const char* prefix : {"a", "b", "c"})
    made.push_back(fmt::format("s3://{}/{}?endpoint={}", buckets[0], prefix, proxy->endpoint()));
  ASSERT_TRUE(exits(regenfs(made), 0));
  ASSERT_TRUE(exits(regenfs({"receive", "far.yaml"}, {.input = sent.out}), 0));
  EXPECT_TRUE(exits(regenfs({"extract", "far.yaml", "/", "copy"}), 0));
  EXPECT_EQ(snapshot(folder() / "copy"), expected);
}

TEST_F(BucketCommands, AVolumeThatFillsItsSizeGivesNoSpaceAndCanStillDelete) {
  make_buckets(3);
  for (std::string& one : locations) one.replace(one.find("100G"), 4, "16M");
  make_volume("reed-solomon:k=2");
  mount();
  EXPECT_ANY_THROW(
      write_file(mount_point() / "too large", random_bytes(33 << 20, 1), Durable::kYes));
  EXPECT_LE(bytes_in(0), 16U << 20);
  fs::remove(mount_point() / "too large");
  EXPECT_TRUE(exits(command("gc"), 0));
  const Snapshot expected = fill(4 << 20);
  unmount();
  EXPECT_EQ(contents({1}), expected);
}

}  // namespace
}  // namespace regenfs::test
