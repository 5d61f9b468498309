// Which members count as slow, on a clock of the test's own, and how reads go round them.
#include <future>

#include "fs/store/read/read_times.h"
#include "tests/store/line_rig.h"
#include "tests/support/process.h"

namespace regenfs::store {
namespace {

using namespace std::chrono_literals;
using test::LineRig;

class ReadTimesOfFour : public testing::Test {
 protected:
  static constexpr std::size_t kSmall = 4096;
  static constexpr std::size_t kLarge = 1 << 20;

  void reads(const std::vector<std::uint64_t>& who, int count, std::size_t bytes,
             ReadTimes::Seconds took) {
    for (const std::uint64_t member : who) {
      for (int i = 0; i < count; ++i) times.note(member, bytes, took, now);
    }
  }

  std::vector<std::uint64_t> slow() {
    times.judge(members, now);
    std::vector<std::uint64_t> found;
    for (const auto& [member, verdict] : times.slow()) found.push_back(member);
    return found;
  }

  const std::vector<std::uint64_t> first = {1};
  const std::vector<std::uint64_t> nobody = {};
  std::map<std::uint64_t, bool> members = {{1, false}, {2, false}, {3, false}, {4, false}};
  ReadTimes times;
  ReadTimes::Clock::time_point now = ReadTimes::Clock::time_point() + 1h;
};

TEST_F(ReadTimesOfFour, FourLongReadsCondemnAMemberAndThreeQuickOnesClearIt) {
  reads({2, 3, 4}, 8, kSmall, 100us);
  reads({1}, 3, kSmall, 2ms);
  EXPECT_EQ(slow(), nobody);
  reads({1}, 5, kSmall, 2ms);
  EXPECT_EQ(slow(), first);
  reads({1}, 2, kSmall, 100us);
  EXPECT_EQ(slow(), first);
  reads({1}, 1, kSmall, 100us);
  EXPECT_EQ(slow(), nobody);
}

TEST_F(ReadTimesOfFour, HiccupsAndSmallDifferencesDoNot) {
  reads({2, 3, 4}, 8, kSmall, 50us);
  reads({1}, 5, kSmall, 900us);
  reads({1}, 3, kSmall, 100ms);
  EXPECT_EQ(slow(), nobody);
}

TEST_F(ReadTimesOfFour, NobodyIsCondemnedOnceAllLag) {
  reads({2, 3, 4}, 8, kSmall, 100us);
  reads({1}, 8, kSmall, 50ms);
  EXPECT_EQ(slow(), first);
  reads({2, 3, 4}, 8, kSmall, 40ms);
  EXPECT_EQ(slow(), nobody);
}

TEST_F(ReadTimesOfFour, LargeReadsAreNotHeldAgainstSmallOnes) {
  reads({2, 3, 4}, 8, kSmall, 1ms);
  reads({1}, 8, kLarge, 100ms);
  EXPECT_EQ(slow(), nobody);
  reads({2, 3, 4}, 1, kLarge, 5ms);
  EXPECT_EQ(slow(), first);
}

TEST_F(ReadTimesOfFour, OneVeryLongReadIsEnoughUntilItIsForgotten) {
  reads({2, 3, 4}, 1, kLarge, 5ms);
  reads({1}, 1, kLarge, 500ms);
  EXPECT_EQ(slow(), first);
  now += 3min;
  EXPECT_EQ(slow(), nobody);
}

TEST_F(ReadTimesOfFour, MembersInMemoryNeedNoTiming) {
  reads({1}, 8, kSmall, 50ms);
  EXPECT_EQ(slow(), nobody);
  members[2] = members[3] = members[4] = true;
  EXPECT_EQ(slow(), first);
}

// Member 1 holds data.
class LaggingReads : public testing::Test {
 protected:
  // The store keeps what it has read, so each pass needs data of its own.
  void write_anew() {
    rig.appended.clear();
    rig.fill();
  }

  bool named(int number) { return !rig.store().status().members.at(number - 1).slow.empty(); }

  // Whether a whole pass takes nothing from member 1. A trial read spoils a pass now and then.
  bool a_pass_goes_round() {
    const std::uint64_t before = rig.line(1).read_bytes();
    EXPECT_TRUE(rig.intact());
    return rig.line(1).read_bytes() == before;
  }

  void slow_down(test::Line::Shape shape) {
    write_anew();
    ASSERT_FALSE(a_pass_goes_round());
    rig.line(1).set_shape(shape);
    ASSERT_TRUE(test::eventually([&] {
      write_anew();
      return a_pass_goes_round() && named(1);
    }));
    write_anew();
  }

  LineRig rig;
};

TEST_F(LaggingReads, GoRoundAMemberThatAnswersLateUntilItIsQuickAgain) {
  slow_down({.read_delay = 50ms});
  EXPECT_EQ(rig.store().status().health, Health::kHealthy);
  rig.line(1).set_shape({});
  EXPECT_TRUE(test::eventually([&] {
    write_anew();
    return !a_pass_goes_round() && !named(1);
  }));
  EXPECT_TRUE(rig.events().empty());
}

TEST_F(LaggingReads, GoRoundAMemberWithANarrowLink) { slow_down({.read_bytes_per_second = 2e5}); }

TEST_F(LaggingReads, StillUseTheMemberWhenTheOthersAreTooFew) {
  slow_down({.read_delay = 20ms});
  rig.disk(2).hide();
  rig.disk(3).hide();
  EXPECT_FALSE(a_pass_goes_round());
}

TEST_F(LaggingReads, StillUseTheMemberWhenTheOthersAreDamaged) {
  slow_down({.read_delay = 20ms});
  for (const int number : {5, 6}) {
    rig.disk(number).inject({.times = member::simulated::DiskFault::kForever});
  }
  EXPECT_FALSE(a_pass_goes_round());
}

// The deadline is never reached, so a read that waited for the stalled members would not end.
TEST_F(LaggingReads, DoNotWaitForStalledMembersUnlessTheyAreNeeded) {
  write_anew();
  const std::vector<LineRig::Appended> unread = rig.appended;
  write_anew();
  rig.line(1).set_stalled(true);
  rig.line(2).set_stalled(true);
  for (const auto& [address, bytes] : rig.appended) rig.store().prefetch(address, bytes.size());
  EXPECT_TRUE(rig.intact());

  rig.appended = unread;
  rig.line(3).set_stalled(true);
  auto reading = std::async(std::launch::async, [&] { return rig.intact(); });
  EXPECT_EQ(reading.wait_for(200ms), std::future_status::timeout);
  for (const int number : {1, 2, 3}) rig.line(number).set_stalled(false);
  EXPECT_TRUE(reading.get());
  EXPECT_EQ(rig.store().status().health, Health::kHealthy);
}

}  // namespace
}  // namespace regenfs::store
