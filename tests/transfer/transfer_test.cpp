// Diff, send and receive, between volumes on logs in memory.
#include <gmock/gmock.h>
#include <linux/posix_acl.h>
#include <sys/sysmacros.h>

#include <cstdlib>
#include <random>
#include <thread>

#include "fs/transfer/diff.h"
#include "fs/transfer/receive.h"
#include "fs/transfer/send.h"
#include "fs/volume/acl.h"
#include "fs/volume/snapshots.h"
#include "tests/support/streams.h"
#include "tests/volume/volume_fixture.h"

namespace regenfs::volume {
namespace {

using namespace transfer;  // NOLINT(google-build-using-namespace)
using test::random_bytes;
using test::stream_of;
using test::tree_text;
using test::TreeText;
using testing::HasSubstr;

std::string acl_for(std::uint32_t user) {
  ByteWriter out;
  out.u32(2);
  for (const int tag : {ACL_USER_OBJ, ACL_USER, ACL_GROUP_OBJ, ACL_MASK, ACL_OTHER}) {
    out.u16(tag);
    out.u16(tag == ACL_OTHER ? 0 : 6);
    out.u32(tag == ACL_USER ? user : ACL_UNDEFINED_ID);
  }
  return {out.bytes().begin(), out.bytes().end()};
}

Strings snapshot_names(Volume& files) {
  Strings names;
  for (const Snapshot& snapshot : files.snapshots().list()) names.push_back(snapshot.name);
  return names;
}

// The fixture's own volume sends, and `target` receives.
class Transfer : public VolumeTest {
 protected:
  Transfer() { restart_target(); }
  void TearDown() override {
    EXPECT_EQ(target->check(), Strings{});
    VolumeTest::TearDown();
  }

  void restart_target(VolumeOptions options = {.background = false}) {
    target.reset();
    target_log.crash();
    options.compression_level = 1;  // Unlike the sender.
    target.emplace(target_log, std::move(options));
  }

  InodeId at(const std::string& path) { return volume->resolve(path).value().inode; }
  InodeId above(const std::string& path) { return at(path.substr(0, path.rfind('/') + 1)); }
  static std::string last(const std::string& path) { return path.substr(path.rfind('/') + 1); }
  InodeId put(const std::string& path, std::string_view bytes = "bytes") {
    return make_file(last(path), bytes, above(path));
  }
  void directories(const Strings& paths) {
    for (const std::string& path : paths) make_directory(last(path), above(path));
  }
  void move(const std::string& from, const std::string& to,
            RenameMode mode = RenameMode::kReplace) {
    volume->rename(above(from), last(from), above(to), last(to), mode);
  }
  void link(const std::string& from, const std::string& to) {
    volume->link(at(from), above(to), last(to));
  }
  void remove(const Strings& paths) {
    for (const std::string& path : paths) {
      const bool is_directory = S_ISDIR(volume->attributes(at(path)).mode);
      (*volume.*(is_directory ? &Volume::remove_directory : &Volume::unlink))(above(path),
                                                                              last(path));
    }
  }

  std::string send(const std::string& name, const std::string& from = "") {
    return test::send_stream(*volume, name, from);
  }
  std::string snapshot_and_send(const std::string& name, const std::string& from = "") {
    volume->snapshots().create(name);
    return send(name, from);
  }
  void receive(std::string_view stream) { test::receive_stream(*target, target_log, stream); }
  // Returns the stream's size.
  std::size_t copy(const std::string& name, const std::string& from = "") {
    const std::string stream = snapshot_and_send(name, from);
    receive(stream);
    const TreeText expected = tree_text(*volume);
    EXPECT_EQ(tree_text(*target), expected);
    EXPECT_EQ(tree_text(*target, name), expected);
    return stream.size();
  }
  // The error, after checking that the target is as it was.
  std::string refusal(std::string_view stream) {
    const TreeText before = tree_text(*target);
    const Strings snapshots_before = snapshot_names(*target);
    std::string message = "accepted";
    try {
      receive(stream);
    } catch (const std::runtime_error& error) {
      message = error.what();
    }
    EXPECT_EQ(tree_text(*target), before) << message;
    EXPECT_EQ(snapshot_names(*target), snapshots_before) << message;
    EXPECT_EQ(target->check(), Strings{}) << message;
    return message;
  }

  Strings changes(const std::string& before, const std::string& after = "") {
    const auto generation = [&](const std::string& name) {
      return name.empty() ? tree::kPresent : volume->snapshots().named(name).generation;
    };
    Strings lines;
    for (const PathChange& change : diff(*volume, generation(before), generation(after))) {
      lines.push_back("-+RM"[static_cast<int>(change.kind)] + (" " + change.path) +
                      (change.old_path.empty() ? "" : " from " + change.old_path));
    }
    return lines;
  }

  void make_one_of_everything() {
    directories({"/d", "/d/empty", "/shared"});
    const InodeId file = put("/d/file", random_bytes(5000, 1));
    link("/d/file", "/second name \xc3\xa9");
    volume->set_xattr(file, "user.empty", "");
    volume->set_xattr(file, "trusted.note", "text");
    volume->set_xattr(file, kAccessAclName, acl_for(7));
    volume->set_attributes(file, {.permissions = 04750,
                                  .uid = 1000,
                                  .gid = 4'000'000'000,
                                  .accessed = {{-86400, 1}},
                                  .modified = {{1LL << 40, 999'999'999}}});
    const InodeId sparse = put("/sparse", "");
    write(sparse, kMiB - 2, "across");
    write(sparse, std::uint64_t{1} << 45, std::string(100, '\0'));
    volume->truncate(sparse, kMaxFileBytes);
    volume->set_flags(put("/shared/older", "has no ACL"), tree::kImmutable | tree::kNoDump);
    volume->set_xattr(at("/shared"), kDefaultAclName, acl_for(8));
    volume->set_attributes(at("/shared"), {.permissions = 02775, .gid = 50});
    put("/shared/younger", "has inherited one");
    volume->set_xattr(kRootInode, "user.root", "too");
    volume->create(kRootInode, "link", {.mode = S_IFLNK, .link_target = "../../etc/passwd"});
    volume->create(kRootInode, "tty", {.mode = S_IFCHR | 0620, .device = makedev(4, 300)});
    volume->create(kRootInode, "disk", {.mode = S_IFBLK | 0660, .device = makedev(8, 1)});
    volume->create(kRootInode, "pipe", {.mode = S_IFIFO | 0600});
    volume->create(kRootInode, "socket", {.mode = S_IFSOCK | 0777});
  }

  void change_some_of_everything() {
    write(at("/d/file"), 100, "changed");
    volume->allocate(at("/d/file"), 1000, 2000, AllocateMode::kPunchHole);
    volume->remove_xattr(at("/d/file"), "user.empty");
    volume->set_attributes(at("/d/file"), {.permissions = 0600});
    volume->truncate(at("/sparse"), kMiB);
    volume->truncate(at("/sparse"), 2 * kMiB);
    volume->remove_xattr(put("/shared/plain"), kAccessAclName);
    directories({"/new"});
    move("/d", "/new/moved");
    link("/pipe", "/new/pipe");
    remove({"/socket", "/new/moved/empty"});
  }

  void change_at_random(std::mt19937_64& random);

  test::MemoryLog target_log{{.capacity_bytes = 64 * kMiB, .frame_bytes = 96 * kKiB}};
  std::optional<Volume> target;
};

TEST_F(Transfer, KeepsAllThatAFileHasAndIsDurable) {
  target->set_xattr(kRootInode, kDefaultAclName, acl_for(9));
  make_one_of_everything();
  put("/large", random_bytes(3 * kMiB + 1, 2));
  copy("one");
  change_some_of_everything();
  copy("two", "one");
  copy("unchanged", "two");

  restart_target();
  EXPECT_EQ(tree_text(*target), tree_text(*volume));
  for (const std::string& name : snapshot_names(*volume)) {
    EXPECT_EQ(tree_text(*target, name), tree_text(*volume, name));
    EXPECT_EQ(target->snapshots().named(name).time, volume->snapshots().named(name).time);
  }
}

// The streams were sent from make_one_of_everything() and change_some_of_everything(). They stand
// for users' saved streams, so they are never made anew.
TEST_F(Transfer, ReadsTheSavedStreamsOfVersion1) {
  for (const std::string name : {"whole", "changes"}) {
    const std::filesystem::path saved = std::filesystem::path(STREAMS) / name;
    receive(test::read_file(saved.string() + ".stream"));
    std::string listing;
    for (const auto& [path, text] : tree_text(*target)) listing += path + "\t" + text + "\n";
    EXPECT_EQ(listing, test::read_file(saved.string() + ".txt"));
  }
}

TEST_F(Transfer, FollowsNamesThatAreSwappedNestedAndRescued) {
  directories({"/a", "/a/b", "/a/b/c", "/gone", "/gone/deep", "/gone/deep/kept", "/becomes file"});
  for (const char* path : {"/x", "/y", "/a/b/c/f", "/gone/saved", "/gone/deep/lost", "/linked"}) {
    put(path, path);
  }
  link("/linked", "/gone/deep/alias");
  link("/x", "/x2");
  copy("one");

  move("/a/b/c", "/c");
  move("/a/b", "/c/b");
  move("/a", "/c/b/a");
  move("/x", "/y", RenameMode::kExchange);
  directories({"/a"});
  move("/gone/saved", "/a/saved");
  move("/gone/deep/kept", "/a/kept");
  remove({"/gone/deep/lost", "/gone/deep/alias", "/gone/deep", "/gone", "/becomes file", "/x2"});
  put("/becomes file");
  link("/becomes file", "/a/kept/again");
  copy("two", "one");
}

TEST_F(Transfer, GoesOnThroughACopyAndBackToTheOriginal) {
  make_one_of_everything();
  copy("one");
  change_some_of_everything();
  copy("two", "one");

  test::MemoryLog third_log;
  Volume third(third_log, {.background = false});
  test::receive_stream(third, third_log, test::send_stream(*target, "two"));
  test::receive_stream(third, third_log, test::send_stream(*target, "one", "two"));
  EXPECT_EQ(tree_text(third), tree_text(*volume, "one"));

  target->unlink(kRootInode, "tty");
  target->truncate(target->resolve("/shared/younger").value().inode, 3);
  target->snapshots().create("three");
  test::receive_stream(*volume, log, test::send_stream(*target, "three", "two"));
  EXPECT_EQ(tree_text(*volume), tree_text(*target));
}

TEST_F(Transfer, SlowChangesCostWhatChangedEvenAfterAllDataHasMoved) {
  for (int folder = 0; folder < 20; ++folder) {
    const InodeId directory = make_directory(std::to_string(folder));
    for (int file = 0; file < 400; ++file) make_file(std::to_string(file), "small", directory);
  }
  const InodeId large = put("/large", random_bytes(4 * kMiB, 3));
  volume->snapshots().create("one");
  write(large, kMiB, "ten bytes!");
  write(at("/7/300"), 0, "S");
  move("/3", "/4/moved");
  log.change_layout();
  EXPECT_GT(volume->collect({CollectOptions::Goal::kOldLayout}).moved_bytes, 4 * kMiB);
  volume->snapshots().create("two");

  const auto read_by = [&](const std::function<void()>& work) {
    remount();
    const std::uint64_t before = log.counts().read_bytes;
    work();
    return log.counts().read_bytes - before;
  };
  const std::uint64_t whole_metadata = read_by([&] { send("one"); }) - 4 * kMiB;
  EXPECT_LT(read_by([&] { EXPECT_LT(send("two", "one").size(), 1200U); }), whole_metadata / 4);
  const Strings expected = {"R /4/moved from /3", "M /7/300", "M /large"};
  EXPECT_LT(read_by([&] { EXPECT_EQ(changes("one", "two"), expected); }), whole_metadata / 4);
}

TEST_F(Transfer, DiffNamesEachKindOfChange) {
  directories({"/d", "/old", "/private", "/busy"});
  for (const char* path :
       {"/d/f", "/old/f", "/saved", "/same time", "/read", "/both", "/x", "/h"}) {
    put(path);
  }
  link("/h", "/d/h");
  volume->snapshots().create("one");
  EXPECT_EQ(changes("one"), Strings{});

  move("/d", "/e");
  remove({"/old/f", "/old"});
  directories({"/new"});
  put("/new/f");
  put("/busy/saved.tmp", "new text");
  move("/busy/saved.tmp", "/saved");
  const Timestamp time = volume->attributes(at("/same time")).modified;
  write(at("/same time"), 0, "B");
  volume->set_attributes(at("/same time"), {.modified = time});
  volume->set_attributes(at("/read"), {.accessed = time});
  volume->set_attributes(at("/private"), {.permissions = 0700});
  write(at("/both"), 0, "more bytes");
  move("/both", "/e/both");
  volume->set_xattr(at("/x"), "user.a", "b");
  write(at("/h"), 0, "B");
  const Strings expected = {"R /e from /d", "R /e/both from /both",
                            "M /e/both",    "M /e/h",
                            "M /h",         "+ /new",
                            "+ /new/f",     "- /old",
                            "- /old/f",     "M /private",
                            "M /same time", "M /saved",
                            "M /x"};
  EXPECT_EQ(changes("one"), expected);
  volume->snapshots().create("two");
  volume->snapshots().roll_back("one");
  EXPECT_EQ(changes("one", "two"), expected);
  EXPECT_EQ(changes("one"), Strings{});
  EXPECT_THAT(changes("two", "one"), testing::IsSupersetOf({"R /d from /e", "+ /old", "- /new"}));
}

TEST_F(Transfer, FindsAFileWhoseNewestNameIsGone) {
  directories({"/a"});
  const InodeId file = put("/a/first");
  link("/a/first", "/second");
  remove({"/second"});
  copy("one");
  write(file, 0, "B");
  EXPECT_EQ(changes("one"), Strings{"M /a/first"});
  copy("two", "one");
}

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

TEST_F(Transfer, AClockThatJumpsDoesNotConfuseTheBase) {
  std::string before;
  for (const std::int64_t year : {60, 0, 90, 30}) {
    volume->close();
    volume.emplace(log, VolumeOptions{.background = false,
                                      .clock = [year] { return Timestamp{year * 31'536'000}; }});
    const std::string name = std::to_string(year);
    put("/" + name);
    copy(name, before);
    before = name;
  }
  EXPECT_EQ(snapshot_names(*target), (Strings{"60", "0", "90", "30"}));
}

// Mostly changes of names among few, so that they collide.
void Transfer::change_at_random(std::mt19937_64& random) {
  std::vector<InodeId> folders = {kRootInode};
  std::vector<std::pair<InodeId, DirectoryEntry>> entries;
  for (std::size_t next = 0; next < folders.size(); ++next) {
    for (const DirectoryEntry& entry : volume->list(folders[next])) {
      entries.emplace_back(folders[next], entry);
      if (S_ISDIR(entry.type)) folders.push_back(entry.inode);
    }
  }
  const InodeId folder = folders[random() % folders.size()];
  const std::string name(1, "abcd"[random() % 4]);
  if (entries.empty()) entries.push_back({kRootInode, {"none", kRootInode}});
  const InodeId parent = entries[random() % entries.size()].first;
  const std::size_t chosen = random() % entries.size();
  const InodeId holder = entries[chosen].first;
  const DirectoryEntry& entry = entries[chosen].second;
  const std::uint64_t offset = random() % 3000;
  const std::uint64_t bytes = 1 + random() % 1000;
  const std::vector<std::function<void()>> actions = {
      [&] { make_directory(name, folder); },
      [&] { make_file(name, random_bytes(bytes, offset), folder); },
      [&] { volume->link(entry.inode, folder, name); },
      [&] { volume->rename(holder, entry.name, folder, name); },
      [&] { volume->rename(holder, entry.name, parent, name); },
      [&] { volume->rename(holder, entry.name, parent, name, RenameMode::kExchange); },
      [&] { volume->unlink(holder, entry.name); },
      [&] { volume->remove_directory(holder, entry.name); },
      [&] { write(entry.inode, offset, random_bytes(bytes, offset)); },
      [&] { volume->truncate(entry.inode, offset); },
      [&] { volume->allocate(entry.inode, offset, bytes, AllocateMode::kZeroRange); },
      [&] { volume->set_xattr(entry.inode, "user." + name, std::to_string(bytes)); },
      [&] { volume->remove_xattr(entry.inode, "user." + name); },
      [&] { volume->set_xattr(folder, kDefaultAclName, bytes % 2 == 0 ? "" : acl_for(bytes)); },
      [&] { volume->set_attributes(entry.inode, {.permissions = offset}); },
  };
  errno_of(actions[random() % actions.size()]);
}

// A frozen clock leaves only the tree itself to show what changed.
TEST_F(Transfer, SlowRandomChangesArriveExactly) {
  const char* const wanted = std::getenv("REGENFS_TRANSFER_ROUNDS");
  const int rounds = wanted == nullptr ? 60 : std::stoi(wanted);
  std::mt19937_64 random(rounds);
  std::string base;
  for (int round = 0; round < rounds && !HasFailure(); ++round) {
    SCOPED_TRACE(testing::Message() << "round " << round << " of seed " << rounds);
    if (round == rounds / 2) {
      volume->close();
      volume.emplace(log, VolumeOptions{.background = false, .clock = [] { return Timestamp{}; }});
    }
    const std::string name = std::to_string(round);
    for (std::uint64_t left = random() % 40; left > 0; --left) {
      change_at_random(random);
      if (random() % 50 == 0) volume->snapshots().create(name + "." + std::to_string(left));
    }
    const Strings kept = snapshot_names(*volume);
    if (!kept.empty() && random() % 6 == 0) {
      volume->snapshots().roll_back(kept[random() % kept.size()]);
    }
    if (random() % 8 == 0) {
      (round % 2 == 0 ? log : target_log).change_layout();
      (round % 2 == 0 ? *volume : *target).collect({CollectOptions::Goal::kOldLayout});
    }
    copy(name, base);
    base = name;
    for (Volume* const side : {&*volume, &*target}) {
      const Strings names = snapshot_names(*side);
      if (names.size() > 5) side->snapshots().remove({names[random() % (names.size() - 1)]});
    }
  }
}

}  // namespace
}  // namespace regenfs::volume
