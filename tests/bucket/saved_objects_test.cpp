// The layout of docs/format-buckets.md, which every later build must read.
#include <gtest/gtest.h>

#include "tests/bucket/member_calls.h"
#include "tests/bucket/rig/memory_bucket.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using namespace std::string_literals;

using SavedBuckets = MountFixture;

TEST_F(SavedBuckets, EachKindOfObjectKeepsItsMeaning) {
  MemoryBucket bucket;
  bucket.put(
      "m/lease",
      "regenfs 1\nterm 9\nreleased 1\nmilliseconds 60000\ntoken 00112233aabbccdd\nrenewals 2\n"
      "host nas\nprocess 42\nnetwork \nfence 000000000007-0000000c 9\n"
      "digest 39d1a196a5fce86a\n");
  for (const auto& [key, contents] : std::map<std::string, std::string>{
           {"label.0.000000000007-00000001.0.0", "old"},
           {"label.0.000000000007-0000000c.1.3", "ab"},
           {"label.0.000000000007-0000000e.0.0", "void"},
           {"shards/0000000000000001.shard/000000000007-00000002.data.0.3", "one"},
           {"shards/0000000000000001.shard/000000000007-00000003.data.3.3", "two"},
           {"shards/0000000000000001.shard/000000000007-00000003.data.0.6", "onetwo"},
           {"shards/0000000000000001.shard/000000000007-00000004.cut.5", ""},
           {"shards/0000000000000001.shard/000000000007-00000005.zeros.5.2", ""},
           {"shards/0000000000000001.shard/000000000007-0000000d.remove", ""},
           {"shards/0000000000000001.shard/000000000009-00000001.data.1.1", "N"},
           {"shards/0000000000000002.shard/000000000007-00000006.data.0.4", "gone"},
           {"shards/0000000000000002.shard/000000000007-00000007.remove", ""},
           {"shards/0000000000000003.4.shard/000000000007-00000008.data.0.8", "replaced"},
           {"shards/0000000000000003.4.shard.tmp/000000000007-00000009.data.0.5", "moved"},
           {"shards/0000000000000003.4.shard/"
            "000000000007-0000000a.from.0000000000000003.4.shard.tmp",
            ""}}) {
    bucket.put("m/" + key, contents);
  }
  const auto reader = member_at(bucket.location("m"));
  ASSERT_TRUE(reader->try_lock(false));
  EXPECT_EQ(reader->probe().labels[0], (Bytes{'a', 0, 0, 0, 'b'}));
  EXPECT_EQ(shards_of(*reader),
            (ShardTexts{{1, "oNetw\0\0"s}, {member::slotted_shard(3, 4), "moved"}}));
}

TEST_F(SavedBuckets, ThePoolOpensAfterItsCrashAndTakesWrites) {
  const fs::path archive = fs::path(VOLUMES) / "1-buckets/pool.tar.xz";
  ASSERT_TRUE(exits(run({"tar", "-C", folder(), "--no-same-owner", "-xpJf", archive}), 0));
  MemoryBucket bucket;
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder() / "objects")) {
    if (entry.is_regular_file())
      bucket.put(relative(entry.path(), folder() / "objects"), read_file(entry));
  }
  bucket.advance_clock(100);  // The daemon that was killed still has the leases.
  Words members;
  for (const char* prefix : {"m1", "m2", "m3", "m4"}) members.push_back(bucket.location(prefix));
  ASSERT_TRUE(exits(command("import", members), 0));
  for (int round = 0; round < 2; ++round) {
    EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
    mount();
    EXPECT_EQ(snapshot(mount_point()), snapshot(folder() / "expected"));
    for (const fs::path& root : {mount_point(), folder() / "expected"})
      write_file(root / "new", "x");
    EXPECT_TRUE(exits(command("gc"), 0));
    unmount();
  }
}

}  // namespace
}  // namespace regenfs::test
