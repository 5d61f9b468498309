// Damage that was found must be remembered until it is mended, and must never be made worse.
#include <gtest/gtest.h>

#include <algorithm>

#include "fs/repair/repair.h"
#include "fs/repair/scrub.h"
#include "fs/store/format/basics.h"
#include "tests/support/store_rig.h"

namespace regenfs::repair {
namespace {

using store::Access;
using store::Health;
using store::MemberState;
using test::refuses;
using test::StoreRig;
using Kind = store::StoreError::Kind;

constexpr const char* kFourAndTwo = "reed-solomon:n=6,k=4";

std::ptrdiff_t damage_events(StoreRig& rig) {
  return std::ranges::count(rig.events(), store::Event::Kind::kDamaged, &store::Event::kind);
}

store::SegmentId first_segment(const StoreRig& rig) { return rig.appended.front().address.segment; }

TEST(KnownDamage, ShowsAfterADryRunAndIsCountedOnce) {
  StoreRig rig(kFourAndTwo);
  rig.fill();
  rig.disk(5).flip_bit(first_segment(rig), 5000);
  scrub(rig.store(), {.dry_run = true});
  EXPECT_EQ(rig.state(5), MemberState::kDamaged);
  EXPECT_EQ(rig.store().status().can_lose, 1);
  EXPECT_EQ(damage_events(rig), 1);
  scrub(rig.store(), {});
  const store::Status status = rig.store().status();
  EXPECT_EQ(status.health, Health::kHealthy);
  EXPECT_EQ(status.members.at(4).errors.checksum, 1);
  EXPECT_EQ(status.members.at(4).errors.mended, 1);
}

TEST(KnownDamage, IsRememberedAcrossSessionsUntilARepairOrScrubMendsIt) {
  for (const bool by_repair : {false, true}) {
    StoreRig rig(kFourAndTwo);
    rig.fill();
    rig.open(Access::kNotesOnly);
    for (const int number : {4, 5, 6}) {
      rig.disk(number).flip_bit(first_segment(rig), 4096 * (number == 4 ? 1 : 7) + number);
    }
    scrub(rig.store(), {.dry_run = true});
    rig.crash();
    EXPECT_EQ(store::Store::inspect(rig.options).health, Health::kDegraded);
    rig.open();
    rig.commit();
    rig.open();
    EXPECT_EQ(rig.state(5), MemberState::kDamaged);
    if (by_repair) {
      repair(rig.store(), {});
    } else {
      scrub(rig.store(), {});
    }
    rig.crash();
    rig.open();
    EXPECT_EQ(rig.store().status().health, Health::kHealthy);
    EXPECT_EQ(scrub(rig.store(), {.dry_run = true}).members.at(4).damaged, 0);
  }
}

TEST(KnownDamage, BeyondTheCodeIsRememberedAfterADryRunToo) {
  StoreRig rig(kFourAndTwo);
  rig.fill();
  rig.open(Access::kNotesOnly);
  for (const int number : {1, 2, 3}) rig.disk(number).flip_bit(first_segment(rig), 5000);
  EXPECT_FALSE(scrub(rig.store(), {.dry_run = true}).lost.empty());
  rig.close();
  EXPECT_EQ(store::Store::inspect(rig.options).health, Health::kUnavailable);
}

TEST(KnownDamage, BeyondTheCodeOutlivesTheRepairOfAnotherMemberInTheSegment) {
  StoreRig rig("reed-solomon:n=4,k=3");
  rig.append(20000);
  rig.commit();
  rig.append(1000);
  rig.commit();
  rig.fill();
  const store::Position lost = store::frame_of(rig.appended[0].address);
  const store::Position mendable = store::frame_of(rig.appended[1].address);
  ASSERT_EQ(lost.segment, mendable.segment);
  rig.open(Access::kNotesOnly);
  for (const int number : {1, 2})
    rig.disk(number).make_unreadable(lost.segment, lost.offset + 4096);
  rig.disk(3).flip_bit(mendable.segment, mendable.offset + 200);
  ASSERT_FALSE(scrub(rig.store(), {.dry_run = true}).lost.empty());
  rig.open();
  EXPECT_FALSE(repair(rig.store(), {}).lost.empty());
  rig.close();
  EXPECT_EQ(store::Store::inspect(rig.options).health, Health::kUnavailable);

  for (const int number : {1, 2}) rig.disk(number).clear_faults();
  rig.open();
  EXPECT_TRUE(repair(rig.store(), {}).lost.empty());
  EXPECT_EQ(rig.store().status().health, Health::kHealthy);
}

TEST(KnownDamage, AHoleInAnAbsentMemberOutlivesTheListOfLosses) {
  StoreRig rig(kFourAndTwo);
  rig.fill();
  rig.disk(6).wipe();
  for (const int number : {1, 2}) rig.disk(number).make_unreadable(first_segment(rig), 4096);
  EXPECT_FALSE(repair(rig.store(), {}).lost.empty());
  for (const int number : {1, 2}) rig.disk(number).clear_faults();
  rig.close();
  rig.disk(6).hide();
  rig.open();
  rig.store().forget_losses();
  rig.close();
  rig.disk(6).bring_back();
  rig.open();
  repair(rig.store(), {});
  EXPECT_EQ(scrub(rig.store(), {.dry_run = true}).members.at(5).damaged, 0);
}

TEST(Mender, SurvivesALackOfMemory) {
  StoreRig rig(kFourAndTwo);
  rig.fill();
  bool out_of_memory = false;
  rig.options.on_event = [&](const store::Event& event) {
    if (event.kind == store::Event::Kind::kDegraded && std::exchange(out_of_memory, false)) {
      throw std::bad_alloc();
    }
  };
  rig.open();
  rig.disk(1).flip_bit(first_segment(rig), 5000);
  EXPECT_TRUE(rig.intact());
  rig.disk(1).inject({member::simulated::DiskCall::kWrite});
  out_of_memory = true;
  EXPECT_NO_THROW(rig.close());
  EXPECT_FALSE(out_of_memory);
  rig.open();
  EXPECT_EQ(rig.state(1), MemberState::kStale);
}

// The last commit has a bad bit on one member, and the volume is mounted with two others away.
class LateMembers : public testing::Test {
 protected:
  LateMembers() {
    rig_.commit("first");
    const store::Position last = store::frame_of(rig_.store().append_whole(Bytes(1000)));
    rig_.commit("second");
    rig_.crash();
    rig_.disk(1).flip_bit(last.segment, last.offset + 200);
    for (const int number : {5, 6}) rig_.disk(number).hide();
    rig_.open();
    EXPECT_EQ(rig_.root(), "first");
  }

  StoreRig rig_{kFourAndTwo};
};

TEST_F(LateMembers, AreNotRepairedOverTheCommitThatTheyComplete) {
  for (const int number : {5, 6}) rig_.disk(number).bring_back();
  EXPECT_TRUE(refuses([&] { repair(rig_.store(), {.force = true}); }, Kind::kUsage, "mount again"));
  rig_.open();
  EXPECT_EQ(rig_.root(), "second");
  repair(rig_.store(), {});
  EXPECT_EQ(rig_.store().status().health, Health::kHealthy);
}

TEST_F(LateMembers, AreGivenUpOnlyByForce) {
  EXPECT_TRUE(refuses([&] { repair(rig_.store(), {}); }, Kind::kUsage, "members 5 and 6"));
  EXPECT_TRUE(repair(rig_.store(), {.force = true}).gave_up_commit);
  EXPECT_EQ(rig_.store().status().health, Health::kHealthy);
}

}  // namespace
}  // namespace regenfs::repair
