// Members that hold writes up: how they are found, named and dropped.
#include "fs/store/write/write_drag.h"
#include "tests/store/line_rig.h"
#include "tests/support/process.h"

namespace regenfs::store {
namespace {

using namespace std::chrono_literals;
using test::LineRig;

class WriteDragOfThree : public testing::Test {
 protected:
  // Waits for members 1 to 3 again and again. Returns how many findings were news.
  int write_for(std::chrono::seconds time, std::chrono::milliseconds first,
                std::chrono::milliseconds others, std::chrono::milliseconds idle = 0ms) {
    int news = 0;
    for (const auto end = now + time; now < end; now += std::max(first, others) + idle) {
      for (const auto& found :
           drag.note(now, {{1, now + first}, {2, now + others}, {3, now + others}})) {
        EXPECT_EQ(found.member, 1U);
        news += found.is_news ? 1 : 0;
      }
    }
    return news;
  }

  WriteDrag drag{120s};
  WriteDrag::Clock::time_point now = WriteDrag::Clock::time_point() + 1h;
};

TEST_F(WriteDragOfThree, IsNewsOnceAfterTheThresholdAndEndsWhenTheMemberIsQuick) {
  EXPECT_EQ(write_for(119s, 500ms, 10ms), 0);
  EXPECT_TRUE(drag.dragging(now).empty());
  EXPECT_EQ(write_for(600s, 500ms, 10ms), 1);
  EXPECT_EQ(drag.dragging(now).count(1), 1U);
  EXPECT_EQ(write_for(20s, 11ms, 10ms), 0);
  EXPECT_TRUE(drag.dragging(now).empty());
  EXPECT_EQ(write_for(119s, 500ms, 10ms), 0);
  EXPECT_EQ(write_for(2s, 500ms, 10ms), 1);
}

TEST_F(WriteDragOfThree, OutlastsAShortBreakButNotALongOne) {
  write_for(100s, 500ms, 10ms);
  now += 20s;
  EXPECT_EQ(write_for(100s, 500ms, 10ms), 0);
  now += 10s;
  EXPECT_EQ(write_for(20s, 500ms, 10ms), 1);
}

TEST_F(WriteDragOfThree, NeedsAMemberThatHalvesTheSpeed) {
  EXPECT_EQ(write_for(600s, 500ms, 500ms), 0);
  EXPECT_EQ(write_for(600s, 190ms, 100ms), 0);
  EXPECT_EQ(write_for(600s, 500ms, 10ms, 5s), 0);
  EXPECT_EQ(write_for(600s, 210ms, 100ms), 1);
}

StoreOptions minding_slow_writes(std::optional<double> drop_seconds) {
  StoreOptions options = LineRig::patient();
  options.report_slow_seconds = 0.3;
  options.drop_slow_seconds = drop_seconds;
  return options;
}

// Commits without a break until this many members have been named, and then some more.
void commit_until_named(LineRig& rig, int count) {
  const auto deadline = std::chrono::steady_clock::now() + 120s;
  while (rig.count_events(Event::Kind::kSlow) < count) {
    ASSERT_LT(std::chrono::steady_clock::now(), deadline);
    rig.append(1000);
    rig.commit();
  }
  for (int i = 0; i < 3; ++i) rig.commit();
}

TEST(DraggingWrites, NameTheMemberAndKeepItByDefault) {
  LineRig rig(minding_slow_writes(std::nullopt));
  rig.line(2).set_shape({.write_delay = 50ms});
  commit_until_named(rig, 1);
  EXPECT_GT(rig.count_events(Event::Kind::kSlow, "member 2 (/disk2) is slow"), 0);
  EXPECT_EQ(rig.store().status().health, Health::kHealthy);
}

TEST(DraggingWrites, DropTheMemberIfToldToButNeverBelowAQuorum) {
  LineRig rig(minding_slow_writes(0.3));
  rig.line(2).set_shape({.write_delay = 50ms});
  commit_until_named(rig, 1);
  EXPECT_EQ(rig.count_events(Event::Kind::kDegraded, "member 2 (/disk2) was dropped"), 1);
  const MemberStatus dropped = rig.store().status().members.at(1);
  EXPECT_EQ(dropped.state, MemberState::kStale);
  EXPECT_NE(dropped.slow, "");

  rig.line(3).set_shape({.write_delay = 50ms});
  commit_until_named(rig, 2);
  EXPECT_EQ(rig.state(3), MemberState::kOk);
  EXPECT_TRUE(rig.store().writable());
  EXPECT_TRUE(rig.intact_after_a_crash_without({1, 2}));
}

TEST(DraggingWrites, InAPoolLeaveEverySegmentAQuorum) {
  LineRig rig(minding_slow_writes(0.3), 1);
  rig.disk(7).hide();
  rig.open();
  rig.line(2).set_shape({.write_delay = 50ms});
  commit_until_named(rig, 1);
  EXPECT_EQ(rig.state(2), MemberState::kOk);
}

}  // namespace
}  // namespace regenfs::store
