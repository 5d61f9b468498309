// A member's transitions, the quorum, and the labels' features.
#include <gtest/gtest.h>

#include "fs/store/maintenance.h"
#include "tests/support/store_rig.h"

namespace regenfs::store {
namespace {

using member::MemberError;
using test::StoreRig;

class Transitions : public testing::Test {
 protected:
  void begin_rebuilding() {
    const std::vector<std::string> location = {rig_.options.locations[0]};
    info_.begin_rebuilding(examine(rig_.options, location).front(), {}, 7);
  }

  void make_current() {
    begin_rebuilding();
    info_.follow();
    info_.join();
  }

  StoreRig rig_{"reed-solomon:n=3,k=2"};
  MemberInfo info_{.number = 1};
};

TEST_F(Transitions, OnlyAFollowingMemberCanJoin) {
  info_.follow();
  EXPECT_FALSE(info_.receives_frames());
  begin_rebuilding();
  info_.join();
  EXPECT_EQ(info_.state, MemberState::kRebuilding);
  info_.follow();
  EXPECT_TRUE(info_.receives_frames());
  EXPECT_FALSE(info_.current());
  info_.join();
  EXPECT_TRUE(info_.current());
}

TEST_F(Transitions, AFailedWriteLeavesAMemberReadableAndAFatalErrorDoesNot) {
  make_current();
  EXPECT_TRUE(info_.fail({MemberError::Kind::kIo, "bad sector"}));
  EXPECT_EQ(info_.state, MemberState::kStale);
  EXPECT_NE(info_.port, nullptr);
  EXPECT_FALSE(info_.fail({MemberError::Kind::kIo, "again"}));
  EXPECT_EQ(info_.detail, "bad sector");
  EXPECT_TRUE(info_.fail({MemberError::Kind::kGone, "unplugged"}));
  EXPECT_EQ(info_.state, MemberState::kMissing);
  EXPECT_EQ(info_.port, nullptr);
}

TEST_F(Transitions, AMemberThatFailsWhileFollowingDoesNotJoin) {
  begin_rebuilding();
  info_.follow();
  info_.fail({MemberError::Kind::kIo, "bad sector"});
  info_.join();
  EXPECT_FALSE(info_.receives_frames());
}

TEST_F(Transitions, TheFirstMendedSegmentIsRememberedUntilTheMemberJoinsAgain) {
  make_current();
  for (const SegmentId segment : {9, 4, 6}) info_.begin_mending(segment);
  EXPECT_NE(info_.release(), nullptr);
  EXPECT_EQ(info_.state, MemberState::kStale);
  EXPECT_EQ(info_.mended_from, (Position{4, 0}));
  make_current();
  EXPECT_EQ(info_.mended_from, kEndOfLog);
}

TEST(Quorums, AlwaysHaveAMemberInCommonAndEnoughToRead) {
  for (int n = 3; n <= 12; ++n) {
    for (int k = 2; k < n; ++k) {
      const auto code = codec::Code::create(
          codec::Spec::parse("reed-solomon:n=" + std::to_string(n) + ",k=" + std::to_string(k)));
      for (const std::optional<int> setting : {std::optional<int>(), {1}, {n + 1}}) {
        const int needed = Quorum::needed_for(*code, setting);
        EXPECT_TRUE(2 * needed > n && needed >= k && needed <= n) << code->spec();
      }
    }
  }
}

TEST(Quorums, CountOnlyTheirOwnVoters) {
  const Quorum quorum(*codec::Code::create(codec::Spec::parse("reed-solomon:n=4,k=2")),
                      {2, 3, 5, 8}, std::nullopt);
  EXPECT_FALSE(quorum.met_by(std::vector{1, 2, 3, 4}));
  EXPECT_TRUE(quorum.met_by(std::vector{8, 2, 3}));
}

TEST(LabelFeatures, AreWrittenAndStopOnlyAReleaseThatLacksThem) {
  StoreRig rig("reed-solomon:n=3,k=2");
  rig.open();
  Label label = rig.store().maintenance().head();
  EXPECT_TRUE(label.features.empty());
  const Features known{{"wide"}, {"tidy"}};

  label.features.add({.writers = {"tidy"}});
  EXPECT_NE(Label::parse(label.encode()).why_unwritable(), "");
  EXPECT_EQ(Label::parse(label.encode()).why_unwritable(known), "");

  label.features.add(known);
  EXPECT_EQ(Label::parse(label.encode(), known).features, known);
  EXPECT_THROW(Label::parse(label.encode()), StoreError);
}

}  // namespace
}  // namespace regenfs::store
