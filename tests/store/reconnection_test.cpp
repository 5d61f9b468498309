// Links that end, and hosts that restart, while the volume needs their members.
#include <future>

#include "tests/store/line_rig.h"
#include "tests/support/process.h"

namespace regenfs::store {
namespace {

using member::simulated::DiskCall;
using test::LineRig;

StoreOptions needing_all_members() {
  StoreOptions options = LineRig::patient();
  options.min_write_members = LineRig::kMembers;
  return options;
}

// The disk loses all that was not synced.
void restart_host(LineRig& rig, int number) {
  rig.disk(number).unplug();
  rig.disk(number).bring_back();
}

testing::AssertionResult refuses_to_commit(LineRig& rig, const std::string& words) {
  return test::refuses([&] { rig.commit("lost"); }, StoreError::Kind::kReadOnly, words);
}

TEST(Reconnection, AHostThatRestartsAtAnyStepEndsUpWithAllThatWasAcknowledged) {
  for (int step = 0;; ++step) {
    SCOPED_TRACE("step " + std::to_string(step));
    LineRig rig(needing_all_members());
    rig.line(1).cut_at(step, [&] { restart_host(rig, 1); });
    rig.append(100'000);
    rig.store().end_segment();
    rig.commit();
    const SegmentId first = rig.appended.front().address.segment;
    rig.append(70'000);
    rig.commit("second", {first});
    if (rig.line(1).cut_is_pending()) {
      EXPECT_GT(step, 20);
      rig.line(1).cut_at(INT32_MAX, [] {});
      break;
    }
    ASSERT_EQ(rig.store().status().health, Health::kHealthy);
    ASSERT_EQ(rig.count_events(Event::Kind::kWarning, "is back"), 1);
    ASSERT_TRUE(rig.intact_after_a_crash_without({2, 3}));
    ASSERT_EQ(rig.root(), "second");
  }
}

class LinksThatEnd : public testing::TestWithParam<int> {};

TEST_P(LinksThatEnd, PauseACommitUntilTheyAreBack) {
  LineRig rig;
  rig.fill();
  rig.append(100'000);
  for (int number = 1; number <= GetParam(); ++number) rig.line(number).set_down(true);
  for (int number = 1; number <= GetParam(); ++number) rig.line(number).cut();
  for (int number = 1; number <= GetParam(); ++number) restart_host(rig, number);
  std::future<void> commit = std::async(std::launch::async, [&] { rig.commit("after"); });
  EXPECT_TRUE(
      test::eventually([&] { return rig.count_events(Event::Kind::kWarning, "waits") > 0; }));
  EXPECT_EQ(commit.wait_for(std::chrono::milliseconds(100)), std::future_status::timeout);
  EXPECT_TRUE(rig.store().writable());
  for (int number = 1; number <= GetParam(); ++number) rig.line(number).set_down(false);
  commit.get();
  EXPECT_TRUE(rig.intact_after_a_crash_without({6}));
  EXPECT_EQ(rig.root(), "after");
}

INSTANTIATE_TEST_SUITE_P(Count, LinksThatEnd, testing::Values(2, 6));

TEST(Reconnection, OneOfTwoThatComesBackIsEnough) {
  LineRig rig;
  rig.fill();
  rig.line(2).set_down(true);
  rig.line(1).set_down(true);
  rig.line(1).cut();
  rig.line(2).cut();
  std::future<void> commit = std::async(std::launch::async, [&] { rig.commit("after"); });
  EXPECT_TRUE(
      test::eventually([&] { return rig.count_events(Event::Kind::kWarning, "waits") == 2; }));
  rig.line(1).set_down(false);
  commit.get();
  EXPECT_EQ(rig.state(1), MemberState::kOk);
  EXPECT_EQ(rig.state(2), MemberState::kMissing);
}

TEST(Reconnection, AReadWaitsWhenTooFewAreLeft) {
  LineRig rig;
  rig.fill();
  rig.open(Access::kReadOnly);
  for (int number = 1; number <= LineRig::kMembers; ++number) rig.line(number).cut();
  EXPECT_TRUE(rig.intact());
}

TEST(Reconnection, APoolWaitsForItsSegmentsThoughItHasAQuorum) {
  LineRig rig(LineRig::patient(), 5);
  for (int round = 0; round < 4; ++round) rig.fill();
  rig.open();
  for (int number = 1; number <= 5; ++number) rig.line(number).cut();
  EXPECT_TRUE(rig.intact());
  EXPECT_GT(rig.count_events(Event::Kind::kWarning, "is back"), 0);
}

TEST(Reconnection, AMemberThatCanBeSparedIsNotWaitedFor) {
  LineRig rig;
  rig.fill();
  const int connections = rig.line(1).connections();
  rig.line(1).cut();
  rig.commit();
  EXPECT_EQ(rig.line(1).connections(), connections);
  EXPECT_EQ(rig.count_events(Event::Kind::kDegraded, "member 1"), 1);
}

TEST(Reconnection, PastTheTimeoutTheCommitFailsAndTheLastOneStands) {
  LineRig rig;
  rig.fill();
  rig.options.open_member = [&rig](const std::string& place) {
    return member::remote::make_reconnecting_member(
        [&rig, place] { return rig.line(place.back() - '0').connect(rig.disks.factory()(place)); },
        std::chrono::milliseconds(300));
  };
  rig.open();
  rig.commit();
  for (const int number : {1, 2, 3}) rig.line(number).set_down(true);
  for (const int number : {1, 2, 3}) rig.line(number).cut();
  EXPECT_TRUE(refuses_to_commit(rig, "not back within 0.3 s"));
  EXPECT_FALSE(rig.store().writable());
  EXPECT_TRUE(rig.intact_after_a_crash_without({}));
  EXPECT_EQ(rig.root(), "root");
}

TEST(Reconnection, AnotherWriterInTheMeantimeKeepsWhatItWrote) {
  LineRig rig;
  rig.fill();
  for (int number = 1; number <= LineRig::kMembers; ++number) rig.line(number).cut();
  StoreOptions direct = rig.options;
  direct.open_member = rig.disks.factory();
  Store other(direct);
  other.begin_commit(Bytes{'x'}, {});
  other.finish_commit();
  other.close();
  const auto written = rig.disk(1).activity().written_bytes;

  EXPECT_TRUE(refuses_to_commit(rig, "its label changed"));
  EXPECT_EQ(rig.disk(1).activity().written_bytes, written);
  EXPECT_TRUE(rig.intact_after_a_crash_without({}));
  EXPECT_EQ(rig.root(), "x");
}

TEST(Reconnection, AnOlderCopyWithTheSameLabelIsRefused) {
  LineRig rig(needing_all_members());
  rig.fill();
  const auto older = rig.disk(1).copy();
  rig.append(1000);
  rig.commit();
  rig.line(1).cut();
  rig.disk(1).restore(older);
  EXPECT_TRUE(refuses_to_commit(rig, "without data that it had synced"));
}

TEST(Reconnection, ADiskThatIsMountedLateIsWaitedForAndNothingIsWrittenInItsPlace) {
  LineRig rig(needing_all_members());
  rig.fill();
  const int connections = rig.line(1).connections();
  rig.line(1).cut();
  rig.disk(1).hide(member::Probe::Contents::kEmpty);
  std::future<void> commit = std::async(std::launch::async, [&] { rig.commit(); });
  EXPECT_TRUE(test::eventually([&] { return rig.line(1).connections() > connections + 1; }));
  EXPECT_EQ(rig.disk(1).contents(), member::Probe::Contents::kEmpty);
  rig.disk(1).bring_back();
  commit.get();
  EXPECT_EQ(rig.state(1), MemberState::kOk);
}

// One member on its own, which is always needed.
class ReconnectingMember : public testing::Test {
 protected:
  ReconnectingMember() {
    far->create();
    far->try_lock(true);
    far->probe();
    far->allow_reconnection({[] { return true; }, [](const std::string&) {}});
  }

  void write(member::ShardId shard, std::uint64_t offset, const Bytes& bytes) {
    const ByteView piece = bytes;
    far->write(shard, offset, {&piece, 1});
  }

  member::simulated::DiskSet disks;
  member::simulated::Disk disk = disks["/d"];
  const std::shared_ptr<test::Line> line = std::make_shared<test::Line>();
  const std::shared_ptr<member::Member> far = member::remote::make_reconnecting_member(
      [this] { return line->connect(disks.factory()("/d")); }, std::chrono::seconds(500));
};

TEST_F(ReconnectingMember, WritesAgainWhatAFailedSyncLostUnheard) {
  write(1, 0, Bytes(100'000, 7));
  disk.inject({.operation = DiskCall::kSync});
  line->cut_at(1, [] {});
  far->sync();
  EXPECT_EQ(disk.activity().faults, 1U);
  disks.cut_power();
  EXPECT_TRUE(disk.shard(1) == Bytes(100'000, 7));
}

TEST_F(ReconnectingMember, FailsIfTheWritesCannotBeMadeAgain) {
  write(1, 0, Bytes(100, 7));
  line->cut();
  disk.inject({.operation = DiskCall::kWrite});
  EXPECT_THROW(far->sync(), member::MemberError);
  EXPECT_THROW(far->sync(), member::MemberError);
}

TEST_F(ReconnectingMember, DoesNotRepeatWritesToAShardThatWasRenamed) {
  write(1, 0, Bytes(4096, 7));
  far->sync();
  write(1, 4096, Bytes(4096, 7));
  far->rename(1, 2);
  line->cut();
  EXPECT_THROW(far->sync(), member::MemberError);
  EXPECT_EQ(disk.shards().size(), 1U);
  EXPECT_TRUE(disk.shard(2) == Bytes(8192, 7));
}

TEST_F(ReconnectingMember, ReconnectsAfterSyncedRenamesCutsAndDeletions) {
  for (const member::ShardId shard : {1, 2, 3}) write(shard, 0, Bytes(8192, 7));
  far->sync();
  far->rename(1, 4);
  far->sync();
  far->resize(2, 10);
  far->remove(3);
  line->cut();
  far->sync();
  disks.cut_power();
  EXPECT_EQ(disk.shards().size(), 2U);
  EXPECT_EQ(disk.shard(2), Bytes(10, 7));
}

TEST_F(ReconnectingMember, KeepsABoundedJournal) {
  const Bytes mebibyte(std::size_t{1} << 20, 7);
  const std::size_t count = member::remote::kMaxJournalBytes / mebibyte.size() + 2;
  for (std::size_t i = 0; i < count; ++i) write(1 + i, 0, mebibyte);
  line->cut();
  far->sync();
  EXPECT_EQ(disk.activity().written_bytes, (count + 2) * mebibyte.size());
}

TEST_F(ReconnectingMember, ItsOwnFailedSyncFailsTheCallersToo) {
  disk.inject({.operation = DiskCall::kSync});
  EXPECT_THROW(write(1, 0, Bytes(member::remote::kMaxJournalBytes)), member::MemberError);
  EXPECT_THROW(far->sync(), member::MemberError);
}

}  // namespace
}  // namespace regenfs::store
