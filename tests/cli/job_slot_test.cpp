#include "fs/cli/open/job_slot.h"

#include <gtest/gtest.h>

#include <atomic>
#include <thread>

#include "tests/support/process.h"

namespace regenfs::cli {
namespace {

using Kind = JobSlot::Sharing;

struct FakeUser final : Console {
  void print(std::string_view /*text*/) override {}
  void tell(Severity /*severity*/, std::string_view /*message*/) override {}
  void show(const Meter& /*meter*/) override {}
  bool cancelled() override { return ++asked > patience; }
  std::optional<Secret> secret(SecretKind /*kind*/) override { return std::nullopt; }

  std::atomic<int> asked = 0;
  int patience = 1 << 30;
};

TEST(JobSlot, AJobThatSteppedAsideAdmitsOneMenderAndEndsAfterIt) {
  JobSlot slot;
  FakeUser user;
  JobSlot::Turn reshape(slot, "reshape", user);
  EXPECT_THROW(JobSlot::Turn(slot, "repair", user, Kind::kMending), std::runtime_error);
  reshape.step_aside();
  EXPECT_THROW(JobSlot::Turn(slot, "gc", user), std::runtime_error);
  {
    const JobSlot::Turn repair(slot, "repair", user, Kind::kMending);
    EXPECT_THROW(JobSlot::Turn(slot, "scrub", user, Kind::kMending), std::runtime_error);
    EXPECT_EQ(slot.running().size(), 2);
    user.patience = 2;
    EXPECT_FALSE(reshape.step_back());
  }
  user.asked = 0;
  EXPECT_TRUE(reshape.step_back());
  EXPECT_FALSE(slot.free());
}

TEST(JobSlot, AJobBesideOthersIsShownAndHindersNone) {
  JobSlot slot;
  FakeUser user;
  {
    const JobSlot::Turn send(slot, "send", user, Kind::kBeside);
    EXPECT_TRUE(slot.free());
    const JobSlot::Turn gc(slot, "gc", user);
    const JobSlot::Turn receive(slot, "receive", user, Kind::kBeside);
    EXPECT_EQ(slot.running().size(), 3U);
  }
  EXPECT_TRUE(slot.running().empty());
}

TEST(JobSlot, ABackgroundJobGivesWay) {
  JobSlot slot;
  FakeUser user;
  std::optional<JobSlot::Turn> background(std::in_place, slot, "catch-up", user, Kind::kBackground);
  EXPECT_FALSE(background->cancelled());
  std::atomic<bool> started = false;
  std::jthread ordered([&] {
    const JobSlot::Turn turn(slot, "gc", user);
    started = true;
  });
  EXPECT_TRUE(test::eventually([&] { return background->cancelled(); }));
  EXPECT_FALSE(started);
  background.reset();
  ordered.join();
  EXPECT_TRUE(started);
}

}  // namespace
}  // namespace regenfs::cli
