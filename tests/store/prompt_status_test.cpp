// A status that does not wait for a stalled member.
#include <future>

#include "tests/store/line_rig.h"
#include "tests/support/process.h"

namespace regenfs::store {
namespace {

using test::LineRig;

// The deadline is never reached, so a status that waited for the commit would not end.
TEST(PromptStatus, NamesAStalledMemberAndStillTellsOfALossSinceTheLastOne) {
  LineRig rig;
  rig.fill();
  const Status before = rig.store().status();
  rig.disk(2).hide();
  rig.commit();
  rig.line(1).set_stalled(true);
  std::future<void> commit = std::async(std::launch::async, [&] { rig.commit(); });

  const Status status = rig.store().status(Look::kPromptly);
  rig.line(1).set_stalled(false);
  commit.get();
  EXPECT_TRUE(status.abridged);
  EXPECT_EQ(status.members.at(0).state, MemberState::kOk);
  EXPECT_EQ(status.members.at(0).slow, "it did not answer within 2 s");
  EXPECT_EQ(status.members.at(1).state, MemberState::kMissing);
  EXPECT_EQ(status.health, Health::kDegraded);
  EXPECT_EQ(status.can_lose, before.can_lose - 1);
  EXPECT_TRUE(test::eventually([&] { return !rig.store().status(Look::kPromptly).abridged; }));
}

TEST(SlowPromptStatus, GivesUpOnAMemberThatStallsHalfWay) {
  LineRig rig;
  rig.fill();
  rig.store().status();
  // Member 2 holds the status at its first question, which member 1 has answered by then.
  rig.disk(2).hang();
  std::future<Status> status =
      std::async(std::launch::async, [&] { return rig.store().status(Look::kPromptly); });
  EXPECT_TRUE(test::eventually([&] { return rig.disk(2).hung_calls() > 0; }));
  std::this_thread::sleep_for(std::chrono::milliseconds(50));
  rig.disk(1).hang();
  rig.disk(2).release();
  const bool answered = status.wait_for(std::chrono::seconds(60)) == std::future_status::ready;
  rig.disk(1).release();
  EXPECT_TRUE(answered);
  EXPECT_EQ(status.get().members.at(0).slow, "it did not answer within 2 s");
}

TEST(PromptStatus, DropsAMemberThatStaysStalledPastItsDeadline) {
  StoreOptions options = LineRig::patient();
  options.member_timeout_seconds = 3;
  LineRig rig(options);
  rig.store().status();
  rig.line(1).set_stalled(true);
  EXPECT_TRUE(test::eventually([&] {
    return rig.store().status(Look::kPromptly).members.at(0).state == MemberState::kMissing;
  }));
}

}  // namespace
}  // namespace regenfs::store
