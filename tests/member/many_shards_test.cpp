// Work that would otherwise grow with the number of shards that a member has.
#include <gtest/gtest.h>

#include <thread>

#include "fs/member/ballast.h"
#include "fs/member/local_member.h"
#include "fs/member/member_directory.h"
#include "fs/member/port.h"
#include "tests/support/files.h"

namespace regenfs::member {
namespace {

using namespace std::chrono_literals;

TEST(ManyShards, CostABoundedLookForEachThatIsMade) {
  constexpr std::uint64_t kShards = 2000;
  const test::TemporaryFolder folder;
  const Descriptor shards = open_directory(folder.path());
  ShardCensus census;
  std::uint64_t estimate = 0;
  for (ShardId shard = 1; shard <= kShards; ++shard) {
    test::write_file(folder.path() / shard_name(shard), std::string(100, 'x'));
    estimate = census.stored_bytes(shards);
  }
  EXPECT_LT(census.names_read(), 20 * kShards);
  EXPECT_NEAR(estimate, 100 * kShards, 10 * kShards);
}

TEST(ManyShards, MayTakeLongerToListThanTheDeadlineWhileTheDiskAnswers) {
  const test::TemporaryFolder folder;
  const std::shared_ptr<Member> local = make_local_member(folder.path());
  local->create();
  ASSERT_TRUE(local->try_lock(true));
  local->resize(1, 10);
  Port port(local, true, 400ms);
  // Stands for a cold disk: one call, which examines a shard every few milliseconds.
  const auto list_slowly = [](Member& member) {
    for (int step = 0; step < 200; ++step) {
      member.list_shards(true);
      std::this_thread::sleep_for(5ms);
    }
  };
  EXPECT_FALSE(port.submit(Lane::kDemand, Weight::kLarge, list_slowly).wait());
  const auto hang = [](Member&) { std::this_thread::sleep_for(2s); };
  EXPECT_TRUE(port.submit(Lane::kDemand, Weight::kLarge, hang).wait());
}

}  // namespace
}  // namespace regenfs::member
