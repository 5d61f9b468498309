// Streams that are cut, damaged, hostile or meant for another volume change nothing.
#include <random>
#include <thread>

#include "tests/transfer/transfer_fixture.h"

namespace regenfs::volume {
namespace {

using namespace transfer;  // NOLINT(google-build-using-namespace)

TEST_F(Transfer, RefusesAStreamThatIsNotForThisVolume) {
  put("/f");
  const std::string whole = snapshot_and_send("one");
  put("/g");
  const std::string increment = snapshot_and_send("two", "one");
  EXPECT_THAT(refusal(increment), HasSubstr("'one', which this volume does not have"));
  target->snapshots().create("one");
  EXPECT_THAT(refusal(increment), HasSubstr("of that name is a different one"));
  EXPECT_THAT(refusal(whole), HasSubstr("also named 'one'"));
  target->snapshots().remove({"one"});
  test::MemoryLog plain_log;
  Volume plain(plain_log, {.background = false});
  for (Volume* files : {&*target, &plain}) files->create(kRootInode, "own", {.mode = S_IFREG});
  EXPECT_THAT(refusal(whole), HasSubstr("not empty: it has /own"));
  EXPECT_THROW(test::receive_stream(plain, plain_log, whole), ReceiveRefusal);
  EXPECT_THAT(plain_log.writer_features(), testing::IsEmpty());
  target->unlink(kRootInode, "own");
  receive(whole);
  EXPECT_THAT(refusal(whole), HasSubstr("already has the snapshot 'one'"));
}

TEST_F(Transfer, RefusesChangesOnceTheTargetHasChangedUntilItIsRolledBack) {
  put("/f");
  copy("one");
  put("/g");
  const std::string increment = snapshot_and_send("two", "one");
  const InodeId file = target->resolve("/f").value().inode;
  const std::vector<std::function<void()>> edits = {
      [&] { target->write(file, 0, Bytes{'B'}, ModifiedTime::kKeep); },
      [&] { target->set_attributes(file, {.uid = 5}); },
      [&] { target->set_xattr(file, "user.a", ""); },
      [&] { target->unlink(kRootInode, "f"); },
  };
  for (const std::function<void()>& edit : edits) {
    edit();
    EXPECT_THAT(refusal(increment), HasSubstr("changed since the snapshot 'one'"));
    EXPECT_THAT(refusal(increment), HasSubstr("one change is at /f"));
    target->snapshots().roll_back("one");
  }
  target->snapshots().create("its own");
  receive(increment);
  EXPECT_EQ(tree_text(*target), tree_text(*volume));
}

TEST_F(Transfer, ProgramsGoOnWritingToAVolumeThatRefusesAStream) {
  put("/f");
  copy("one");
  const std::string increment = snapshot_and_send("two", "one");
  const InodeId busy = target->create(kRootInode, "busy", {.mode = S_IFREG}).inode;
  int writes = 0;
  const auto write_as_another = [&] {
    std::jthread([&] { EXPECT_ERRNO(0, target->write(busy, writes++, Bytes{'x'})); }).join();
  };
  StreamReader reader(test::source_of(increment));
  EXPECT_THROW(transfer::receive(*target, target_log, reader, write_as_another), ReceiveRefusal);
  EXPECT_GT(writes, 0);
}

class InterruptedTransfer : public Transfer {
 protected:
  InterruptedTransfer() {
    make_one_of_everything();
    copy("one");
    change_some_of_everything();
    put("/shared/large", random_bytes(4 * kMiB, 4));
    increment = snapshot_and_send("two", "one");
  }
  void TearDown() override {
    EXPECT_EQ(tree_text(*target), tree_text(*volume, "one"));
    receive(increment);
    EXPECT_EQ(tree_text(*target), tree_text(*volume));
    Transfer::TearDown();
  }

  // Calls `action` once, when more than `bytes` of the stream are asked for.
  void receive_until(std::size_t bytes, const std::function<void()>& action) {
    const StreamSource source = test::source_of(std::string_view(increment).substr(0, bytes));
    StreamReader reader([&](ByteSpan out) {
      const std::size_t got = source(out);
      if (got == 0) action();
      return got;
    });
    EXPECT_THROW(transfer::receive(*target, target_log, reader), StreamError);
  }

  std::string increment;
};

TEST_F(InterruptedTransfer, ACutOrDamagedStreamChangesNothingAndKeepsNoSpace) {
  const std::uint64_t room = target->statfs().available_bytes;
  for (const std::size_t at : {std::size_t{200}, increment.size() / 2, increment.size() - 1}) {
    EXPECT_THAT(refusal(increment.substr(0, at)), HasSubstr("cut short"));
    std::string damaged = increment;
    damaged[at] ^= 1;
    EXPECT_THAT(refusal(damaged), HasSubstr("damaged"));
  }
  EXPECT_THAT(refusal(increment + "\n"), HasSubstr("more bytes follow"));
  EXPECT_GT(target->statfs().available_bytes + 128 * kKiB, room);
}

TEST_F(InterruptedTransfer, AFullTargetStaysAsItWas) {
  target_log.set_capacity(7 * kMiB);
  EXPECT_THAT(refusal(increment), HasSubstr("No space"));
  target->create(kRootInode, "there is room again", {.mode = S_IFREG});
  target->snapshots().roll_back("one");
  target_log.set_capacity(64 * kMiB);
}

TEST_F(InterruptedTransfer, OthersSeeTheOldTreeMeanwhileAndMayCollect) {
  receive_until(increment.size() - 1, [&] {
    std::jthread([&] {
      EXPECT_EQ(tree_text(*target), tree_text(*volume, "one"));
      EXPECT_ERRNO(EROFS, target->unlink(kRootInode, "link"));
      EXPECT_TRUE(
          diff(*target, target->snapshots().named("one").generation, tree::kPresent).empty());
      EXPECT_ERRNO(EBUSY, receive(increment));
      target_log.change_layout();
      EXPECT_GT(target->collect({CollectOptions::Goal::kOldLayout}).moved_bytes, 2 * kMiB);
    }).join();
  });
}

// A reader that knows no snapshots would take the half rewritten tree for the volume's.
TEST_F(InterruptedTransfer, EachCommitInTheMiddleRequiresAFeature) {
  const auto requires_feature = [&] { return tree::decode_root(target_log.root()).shows_snapshot; };
  EXPECT_FALSE(requires_feature());
  receive_until(increment.size() / 2, [&] {
    target->sync();
    EXPECT_TRUE(requires_feature());
  });
  target->sync();
  EXPECT_FALSE(requires_feature());
}

TEST_F(InterruptedTransfer, AQuotaShowsNoUsageOfTheUnfinishedTree) {
  target->set_quota(kRootInode, kMiB, {});
  const std::optional<std::uint64_t> before = target->quotas({}).at(0).used_bytes;
  ASSERT_TRUE(before);
  receive_until(increment.size() / 2,
                [&] { EXPECT_EQ(target->quotas({}).at(0).used_bytes, std::nullopt); });
  EXPECT_EQ(target->quotas({}).at(0).used_bytes, before);
}

TEST_F(InterruptedTransfer, ACrashAfterACommitInTheMiddleChangesNothing) {
  receive_until(increment.size() * 3 / 4, [&] {
    const std::uint64_t commits = target_log.counts().commits;
    target->sync();
    EXPECT_GT(target_log.counts().commits, commits);
    target_log.set_writable(false);  // Nothing more reaches the disks.
  });
  target_log.set_writable(true);
  restart_target({.read_only = true, .background = false});
  EXPECT_EQ(tree_text(*target), tree_text(*volume, "one"));
  EXPECT_EQ(snapshot_names(*target), Strings{"one"});
  restart_target();
}

TEST_F(Transfer, NoStreamMakesAnInconsistentTree) {
  directories({"/a", "/a/b"});
  put("/f");
  volume->create(kRootInode, "link", {.mode = S_IFLNK, .link_target = "/tmp"});
  copy("one");
  const auto find = [&](FileNumber directory, const char* name, const std::string& path) {
    const Attributes found = volume->attributes(at(path));
    return FindRecord{directory, name, found.mode, S_ISREG(found.mode) ? found.size_bytes : 0,
                      found.modified};
  };
  enum : FileNumber { kRoot, kA, kB, kFile, kLink, kUnknown };
  const Bytes data = {1};
  const std::vector<std::vector<StreamRecord>> cases = {
      {DetachRecord{kRoot, "a"}, LinkRecord{kB, "loop", kA}},
      {LinkRecord{kRoot, "second name", kB}},
      {LinkRecord{kA, "root", kRoot}},
      {CreateRecord{kLink, "through a link", S_IFREG}},
      {CreateRecord{kFile, "in a file", S_IFREG}},
      {CreateRecord{kRoot, "f", S_IFDIR}},
      {CreateRecord{kUnknown, "x", S_IFREG}},
      {RemoveRecord{kRoot, "missing"}},
      {RemoveRecord{kRoot, "f"}, LinkRecord{kRoot, "back", kFile}},
      {FindRecord{kRoot, "f", S_IFREG | 0644, 6}},
      {DataRecord{kA, 0, data}},
      {LostRecord{kLink, 0, 1}},
      {AttributesRecord{.file = kLink, .size_bytes = 1}},
      {SetXattrRecord{kFile, kAccessAclName, "malformed"}},
      {SetXattrRecord{kFile, "system.other", ""}},
      {NamesDoneRecord{}},
      {NamesDoneRecord{}, DetachRecord{kRoot, "a"}, EndRecord{}},
      {DetachRecord{kRoot, "a"}, EndRecord{}},
  };
  const BeginRecord begin{{1}, "two", {}, volume->snapshots().named("one").id, "one"};
  const auto stream_with = [&](const std::vector<StreamRecord>& middle) {
    std::vector<StreamRecord> records = {begin, find(kRoot, "a", "/a"), find(kA, "b", "/a/b"),
                                         find(kRoot, "f", "/f"), find(kRoot, "link", "/link")};
    records.insert(records.end(), middle.begin(), middle.end());
    if (!std::holds_alternative<EndRecord>(records.back())) {
      records.insert(records.end(), {NamesDoneRecord{}, EndRecord{}});
    }
    return stream_of(records);
  };
  for (const std::vector<StreamRecord>& middle : cases) {
    EXPECT_THAT(refusal(stream_with(middle)), HasSubstr("cannot be applied"))
        << &middle - cases.data();
  }
  EXPECT_THAT(refusal(stream_of({BeginRecord{{1}, "new\nline"}})), HasSubstr("malformed"));

  receive(stream_with({DetachRecord{kRoot, "a"}, CreateRecord{kB, "forgotten", S_IFREG}}));
  EXPECT_EQ(target->statfs().inodes, 3U);
}

TEST_F(Transfer, BytesThatWereGivenUpStayUnreadable) {
  const Bytes data(10, 'x');
  test::receive_stream(
      *volume, log,
      stream_of({BeginRecord{{1}, "one"}, CreateRecord{0, "f", S_IFREG}, DataRecord{1, 0, data},
                 LostRecord{1, 4, 2}, NamesDoneRecord{}, EndRecord{}}));
  receive(send("one"));
  EXPECT_EQ(target->lost_ranges(target->resolve("/f").value().inode),
            (std::map<std::uint64_t, std::uint64_t>{{4, 6}}));
  EXPECT_TRUE(target_log.writer_features().contains(std::string(store::kLostExtentsFeature)));
  write(at("/f"), 4, "ok");
  copy("two", "one");
}

TEST_F(Transfer, ASendThatFailsNamesTheCauseAndHasNoEnd) {
  directories({"/d"});
  put("/d/damaged", random_bytes(100, 5));
  const store::Piece damaged = log.last_piece();
  const Snapshot snapshot = volume->snapshots().create("one");
  log.fail_reads([&](store::Piece piece) { return piece.address == damaged.address; });
  std::string stream;
  const StreamSink keep = [&](ByteView bytes) { stream.append(bytes.begin(), bytes.end()); };
  const auto send_damaged = [&] { transfer::send(*volume, {.snapshot = snapshot, .sink = keep}); };
  EXPECT_THAT(send_damaged,
              testing::ThrowsMessage<store::StoreError>(HasSubstr("cannot read /d/damaged")));
  EXPECT_THAT(refusal(stream), HasSubstr("cut short"));

  log.before_read({});
  const StreamSink deleting = [&](ByteView /*bytes*/) { volume->snapshots().remove({"one"}); };
  EXPECT_ERRNO(EBUSY, transfer::send(*volume, {.snapshot = snapshot, .sink = deleting}));
  volume->snapshots().remove({"one"});
  EXPECT_ERRNO(ESTALE, transfer::send(*volume, {.snapshot = snapshot, .sink = keep}));
}

}  // namespace
}  // namespace regenfs::volume
