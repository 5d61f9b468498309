#include "fs/member/disk_arm.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <random>
#include <stdexcept>
#include <thread>
#include <vector>

#include "fs/member/local_member.h"
#include "tests/support/files.h"

namespace regenfs::member {
namespace {

class DiskArmTest : public testing::Test {
 protected:
  DiskArmTest() {
    disk_->create();
    EXPECT_TRUE(disk_->try_lock(true));
  }

  const test::TemporaryFolder folder_;
  const std::shared_ptr<Member> disk_ = make_local_member(folder_.path() / "member");
  DiskArm arm_;
};

TEST_F(DiskArmTest, MovesTheSameBytesInPieces) {
  Bytes bytes(3'500'000);
  std::ranges::generate(bytes, std::mt19937(1));
  const ByteView all(bytes);
  const std::vector<ByteView> pieces = {
      all.first(10), {}, all.subspan(10, 2'200'000), all.subspan(2'200'010)};
  arm_.run_in_background([&](Member& disk) { disk.write(7, 4096, pieces); }, *disk_, true);
  Bytes back(5'000'000);
  arm_.run_in_background([&](Member& disk) { back.resize(disk.read(7, 4096, back)); }, *disk_,
                         false);
  EXPECT_EQ(back, bytes);
}

TEST_F(DiskArmTest, BackgroundCallsTakeTurnsEvenIfOneFails) {
  std::atomic<int> inside = 0;
  const auto call = [&](Member&) {
    EXPECT_EQ(++inside, 1);
    std::this_thread::yield();
    --inside;
    throw std::runtime_error("failed");
  };
  std::vector<std::jthread> lanes;
  for (const bool writes : {false, true}) {
    lanes.emplace_back([&, writes] {
      for (int i = 0; i < 50; ++i) {
        EXPECT_THROW(arm_.run_in_background(call, *disk_, writes), std::runtime_error);
      }
    });
  }
}

TEST_F(DiskArmTest, NeitherKindOfCallCanBlockTheOther) {
  const Bytes bytes(100, 1);
  const ByteView piece(bytes);
  const auto write = [&](Member& disk) { disk.write(7, 0, {&piece, 1}); };
  arm_.run_urgent([&](Member&) { arm_.run_in_background(write, *disk_, true); }, *disk_);
  Bytes back(100);
  const auto read = [&](Member& disk) { disk.read(7, 0, back); };
  arm_.run_in_background([&](Member&) { arm_.run_urgent(read, *disk_); }, *disk_, false);
  EXPECT_EQ(back, bytes);
}

}  // namespace
}  // namespace regenfs::member
