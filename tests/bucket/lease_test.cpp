// One writer at a time, through crashes, freezes and servers that lack conditional writes.
#include <fcntl.h>
#include <fmt/format.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <future>

#include "fs/member/bucket/lease_record.h"
#include "fs/member/bucket/life_sign.h"
#include "fs/util/owned_descriptor.h"
#include "fs/util/scope_exit.h"
#include "tests/bucket/member_calls.h"
#include "tests/bucket/proxied_volume.h"
#include "tests/bucket/rig/memory_bucket.h"

namespace regenfs::test {
namespace {

using namespace std::chrono_literals;
using ::testing::HasSubstr;
using ::testing::Not;

// Whether the volume acknowledged it.
bool write_durably(const std::filesystem::path& path, const std::string& contents) {
  const OwnedDescriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0644));
  return file && write(file.get(), contents.data(), contents.size()) == std::ssize(contents) &&
         fsync(file.get()) == 0;
}

bool uploads_a_shard(const ProxiedRequest& request) {
  return request.method == "PUT" && request.path.find("/shards/") != std::string::npos;
}

class BucketLeases : public ProxiedVolume {
 protected:
  void make_with_lease(const std::string& time) {
    options = "&lease=" + time;
    make_buckets(3);
    make_volume("reed-solomon:k=2");
  }

  // It spells the members differently, so only the leases tell it of the first mount.
  Outcome mount_as_on_another_host() const {
    std::string text = "members:\n";
    for (const std::string& bucket : buckets)
      text += fmt::format("  - s3://{}/pool?endpoint={}\n", bucket, server->endpoint());
    write_file(folder() / "other.yaml", text);
    std::filesystem::create_directory(folder() / "other");
    return regenfs({"mount", "other.yaml", "other"});
  }
};

TEST_F(BucketLeases, KillNineLosesNoFsyncedFileAndTheNextMountDoesNotWait) {
  make_with_lease("1h");
  const auto path_of = [&](int file) { return mount_point() / std::to_string(file); };
  const auto contents_of = [](int file) { return random_bytes(1 << (10 + file % 11), file); };
  std::atomic<int> acknowledged = 0;
  for (int round = 0; round < 3 * bucket_rounds(); ++round) {
    const std::unique_ptr<Process> daemon = mount_in_foreground();
    EXPECT_THAT(daemon->err(), Not(HasSubstr("waiting")));
    const int enough = acknowledged + 4 + round % 5;
    const std::future<void> writer = std::async(std::launch::async, [&] {
      while (write_durably(path_of(acknowledged), contents_of(acknowledged))) ++acknowledged;
    });
    EXPECT_TRUE(eventually([&] { return acknowledged >= enough; }));
    daemon->signal(SIGKILL);
    daemon->wait();
    writer.wait();
    unmount();
  }
  for (const int gone : {1, 2, 3}) {
    write_config({gone});
    mount({"-o", "ro"});
    for (int file = 0; file < acknowledged; ++file)
      EXPECT_TRUE(read_file(path_of(file)) == contents_of(file)) << file << " without " << gone;
    unmount();
  }
}

TEST_F(BucketLeases, ASecondWriterIsRefusedByName) {
  make_with_lease("5s");
  const std::unique_ptr<Process> first = mount_in_foreground();
  const Outcome second = mount_as_on_another_host();
  EXPECT_NE(second.exit_code, 0);
  EXPECT_THAT(second.err, HasSubstr(fmt::format("in use by process {} on the host {}; unmount",
                                                first->pid(), member::bucket::this_host_name())));
  EXPECT_TRUE(write_durably(mount_point() / "file", "still mine"));
  unmount();
}

TEST_F(BucketLeases, AFrozenWriterThatResumesAcknowledgesNothingAndHarmsNothing) {
  make_with_lease("1s");
  const std::unique_ptr<Process> frozen = mount_in_foreground();
  const Snapshot before = fill(100'000);

  // It freezes in an fsync, whose uploads reach the server only after the successor has written.
  proxy->set_stall_time(1h);
  proxy->forget_requests();
  proxy->set_rule([](const ProxiedRequest& request) {
    return uploads_a_shard(request) ? ProxyFault::kStall : ProxyFault::kNone;
  });
  std::future<bool> acknowledged =
      std::async(std::launch::async, write_durably, mount_point() / "unlucky", "x");
  Snapshot expected;
  {
    const ScopeExit resume([&] {
      proxy->set_stall_time(0ms);
      frozen->signal(SIGCONT);
    });
    ASSERT_TRUE(eventually([&] { return proxy->totals(uploads_a_shard).requests >= 3; }));
    frozen->signal(SIGSTOP);
    ASSERT_TRUE(exits(mount_as_on_another_host(), 0));
    EXPECT_EQ(snapshot(folder() / "other"), before);
    write_file(folder() / "other/successor", random_bytes(50'000, 2), Durable::kYes);
    expected = snapshot(folder() / "other");
  }
  EXPECT_FALSE(acknowledged.get());
  EXPECT_FALSE(write_durably(mount_point() / "later", "x"));
  regenfs({"unmount", mount_point()});
  EXPECT_THAT(frozen->wait().err, HasSubstr("lease was taken over by process"));

  EXPECT_TRUE(exits(regenfs({"scrub", "other.yaml"}), 0, "No damage"));
  EXPECT_TRUE(exits(regenfs({"unmount", "other"}), 0));
  EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
  EXPECT_EQ(contents({2}), expected);
}

TEST_F(BucketLeases, AServerWithoutConditionalWritesIsFoundOutAndNeedsTheOption) {
  make_buckets(1);
  const auto init_with = [&](const std::string& option) {
    return command("init", {member(1), member(2), locations[0] + option});
  };
  const auto expect_found_out = [&](const std::string& finding, S3Proxy::Rule rule) {
    proxy->set_rule(std::move(rule));
    const Outcome made = init_with("");
    EXPECT_NE(made.exit_code, 0);
    EXPECT_THAT(made.err, ::testing::AllOf(HasSubstr(finding), HasSubstr("conditional_writes=no")));
    EXPECT_THAT(server->objects(buckets[0]), ::testing::IsEmpty());
  };
  expect_found_out("ignores", [](const ProxiedRequest&) { return ProxyFault::kIgnoreCondition; });
  // This one gets the three plain trials right.
  expect_found_out("that race", [writes = 0](const ProxiedRequest& request) mutable {
    return request.conditional() && ++writes > 3 ? ProxyFault::kIgnoreCondition : ProxyFault::kNone;
  });
  expect_found_out("refuses", [](const ProxiedRequest&) { return ProxyFault::kRefuseCondition; });

  ASSERT_TRUE(exits(init_with("&conditional_writes=no"), 0));
  mount();
  fill(1000);
  EXPECT_FALSE(member_at(locations[0] + "&conditional_writes=no")->try_lock(true));
  unmount();
  EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
}

TEST(BucketLeaseAlone, AWriterWhoseClockStoodStillGoesByTheServers) {
  MemoryBucket bucket;
  const auto paused = take(member_at(bucket.location("m")));
  bucket.advance_clock(100);
  put_bytes(*paused, 1, 0, "nobody came");
  paused->sync();

  bucket.advance_clock(100);
  const auto successor = take(member_at(bucket.location("m")));
  put_bytes(*paused, 1, 0, "too late");
  EXPECT_TRUE(throws([&] { paused->sync(); }, member::MemberError::Kind::kGone, "taken over"));
  successor->unlock();
  EXPECT_EQ(shards_of(*take(successor)), (ShardTexts{{1, "nobody came"}}));
}

TEST(BucketLeaseAlone, ACopyOfThisHostIsNotTakenForADeadProcess) {
  MemoryBucket bucket;
  member::bucket::LeaseRecord theirs{.term = 1,
                                     .milliseconds = 60'000,
                                     .token = "0123456789abcdef",
                                     .host = "a-copy",
                                     .network = member::bucket::this_network()};
  bucket.put("m/lease", theirs.text());
  EXPECT_FALSE(member_at(bucket.location("m"))->try_lock(true));
  theirs.host = member::bucket::this_host_name();
  bucket.put("m/lease", theirs.text());
  EXPECT_TRUE(member_at(bucket.location("m"))->try_lock(true));
}

TEST(BucketLeaseAlone, AServerThatWantsBareTagsIsServed) {
  MemoryBucket bucket;
  std::atomic<int> bare = 0;
  bucket.set_rule([&](const BucketCall& call) {
    const std::string tag = call.head.get("if-match");
    if (tag.empty()) return CallFate{};
    if (tag.starts_with('"')) return CallFate{true, 412};
    ++bare;
    return CallFate{};
  });
  take(member_at(bucket.location("m")))->write_label(0, Bytes{1});
  EXPECT_GT(bare, 0);
  bucket.set_rule({});
}

}  // namespace
}  // namespace regenfs::test
