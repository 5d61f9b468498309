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
