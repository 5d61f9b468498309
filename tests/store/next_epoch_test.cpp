#include "fs/store/membership/next_epoch.h"

#include <gtest/gtest.h>

#include <algorithm>

namespace regenfs::store {
namespace {

using Role = RosterEntry::Role;

constexpr EpochId kLast{5, 50};
constexpr Position kAcknowledged{(std::uint64_t{5} << 32) + 9, 8192};

class NextEpoch : public testing::Test {
 protected:
  NextEpoch() {
    last_.id = kLast;
    facts_ = {.id = {6, 60}, .session = {6, 61}, .time = 1234, .acknowledged = {kAcknowledged, 51}};
    last_.layouts = facts_.layouts = {{.id = 1, .members = {1, 2, 3}}};
    for (const int number : {1, 2, 3}) {
      last_.roster.push_back({number, Role::kCurrent, true, "/old"});
      add_member(number);
    }
  }

  void add_member(int number) {
    const std::string name = std::to_string(number);
    facts_.members[number] = {"/disk" + name, true, {.filesystem = name}};
  }

  Epoch next(const EpochNews& news = {}) const { return next_epoch(last_, facts_, news); }

  Epoch last_;
  EpochFacts facts_;
};

TEST_F(NextEpoch, StartsAtTheAcknowledgedCommitAndNotesWhereEachMemberIs) {
  const Epoch epoch = next();
  EXPECT_EQ(epoch.id, facts_.id);
  EXPECT_EQ(epoch.session, facts_.session);
  EXPECT_EQ(epoch.base.position, kAcknowledged);
  EXPECT_EQ(epoch.base.token, 51);
  EXPECT_EQ(epoch.find(2)->role, Role::kCurrent);
  EXPECT_EQ(epoch.find(2)->location, "/disk2");
}

TEST_F(NextEpoch, LeavesADroppedMemberBehindAtTheAcknowledgedCommit) {
  facts_.members[2].takes_part = false;
  const RosterEntry entry = *next().find(2);
  EXPECT_EQ(entry.role, Role::kBehind);
  EXPECT_EQ(entry.last_epoch, kLast);
  EXPECT_EQ(entry.left_at, kAcknowledged);
}

TEST_F(NextEpoch, LeavesItBehindEarlierIfAShardWasRewritten) {
  facts_.members[2].takes_part = false;
  facts_.members[2].mended_from = {7, 0};
  EXPECT_EQ(next().find(2)->left_at, (Position{7, 0}));
}

TEST_F(NextEpoch, DoesNotCreditAnAbsentMemberWithLaterCommits) {
  last_.roster[1] = {2, Role::kBehind, true, "/old", {3, 30}, {4, 0}};
  facts_.members[2].takes_part = false;
  const RosterEntry entry = *next().find(2);
  EXPECT_EQ(entry.last_epoch, (EpochId{3, 30}));
  EXPECT_EQ(entry.left_at, (Position{4, 0}));
  facts_.members[2].takes_part = true;
  EXPECT_EQ(next().find(2)->role, Role::kCurrent);
}

TEST_F(NextEpoch, AddsAndRetiresTheMembersOfAReshape) {
  add_member(4);
  add_member(5);
  facts_.members[5].takes_part = false;
  facts_.layouts.push_back({.id = 2, .members = {2, 3, 5, 4}});
  last_ = next();
  EXPECT_EQ(last_.find(1)->role, Role::kCurrent);
  EXPECT_EQ(last_.find(4)->role, Role::kCurrent);
  EXPECT_EQ(last_.find(5)->role, Role::kBehind);
  EXPECT_EQ(last_.find(5)->left_at, Position{});

  facts_.layouts.erase(facts_.layouts.begin());
  EXPECT_EQ(next().find(1)->role, Role::kRetired);
  EXPECT_EQ(next().roster.size(), 5);
}

TEST_F(NextEpoch, NotesWhichMembersHaveAFilesystemOfTheirOwn) {
  facts_.members[2].capacity.filesystem = "1";
  EXPECT_FALSE(next().find(1)->own_filesystem);
  EXPECT_TRUE(next().find(3)->own_filesystem);
  facts_.members[3].capacity.root_filesystem = true;
  EXPECT_FALSE(next().find(3)->own_filesystem);
}

TEST_F(NextEpoch, KeepsWhatTheNewsDoesNotMentionExceptACleanClose) {
  last_ = next({true, Bytes{1, 2}, 99, std::vector<SegmentId>{7}});
  EXPECT_TRUE(last_.closed);
  const Epoch epoch = next();
  EXPECT_FALSE(epoch.closed);
  EXPECT_EQ(epoch.key_envelope, (Bytes{1, 2}));
  EXPECT_EQ(epoch.last_scrub_time, 99);
  EXPECT_EQ(epoch.lossy_segments, std::vector<SegmentId>{7});
  EXPECT_TRUE(next({.lossy_segments = std::vector<SegmentId>()}).lossy_segments.empty());
}

TEST(NextHistory, ReplacesAProposalThatFailed) {
  EXPECT_EQ(next_history({{1, 1}, {2, 2}}, {1, 1}, {2, 2}, {3, 3}),
            (std::vector<EpochId>{{1, 1}, {3, 3}}));
}

TEST(NextHistory, StaysBoundedAndNeverLosesTheAcceptedEpochOrItsSuccessor) {
  std::vector<EpochId> history = {{1, 0}, {2, 0}};
  for (std::uint64_t number = 3; number < 3 * kMaxHistory; ++number) {
    history = next_history(history, {2, 0}, {}, {number, 0});
  }
  EXPECT_EQ(history.size(), kMaxHistory);
  EXPECT_TRUE(std::ranges::is_sorted(history));
  EXPECT_EQ(history[0], (EpochId{2, 0}));
  EXPECT_EQ(history[1], (EpochId{3, 0}));
  EXPECT_EQ(history.back().number, 3 * kMaxHistory - 1);
}

}  // namespace
}  // namespace regenfs::store
