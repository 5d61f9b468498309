// Members in real directories, and the ports that call them.
#include <gtest/gtest.h>
#include <linux/magic.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <future>
#include <set>

#include "fs/member/local_member.h"
#include "fs/member/port.h"
#include "tests/support/files.h"

namespace regenfs::member {
namespace {

namespace fs = std::filesystem;
using Contents = Probe::Contents;
using Kind = MemberError::Kind;

std::optional<Kind> failure_of(const std::function<void()>& action) {
  try {
    action();
  } catch (const MemberError& error) {
    return error.kind();
  }
  return std::nullopt;
}

class Local : public testing::Test {
 protected:
  void make() {
    member->create();
    ASSERT_TRUE(member->try_lock(true));
    member->write_label(0, bytes);
  }
  void write(ShardId shard, std::uint64_t offset = 0) {
    member->write(shard, offset, std::array{ByteView(bytes)});
  }

  const test::TemporaryFolder folder;
  const fs::path path = folder.path() / "disk" / "pool";
  const std::shared_ptr<Member> member = make_local_member(path);
  const Bytes bytes = {1, 2, 3};
};

TEST_F(Local, TellsWhatADirectoryHoldsWithoutChangingIt) {
  EXPECT_EQ(member->probe().contents, Contents::kAbsent);
  EXPECT_FALSE(fs::exists(folder.path() / "disk"));
  fs::create_directories(path / "lost+found");
  EXPECT_EQ(member->probe().contents, Contents::kEmpty);
  EXPECT_EQ(failure_of([&] { member->try_lock(true); }), Kind::kGone);
  EXPECT_EQ(member->probe().contents, Contents::kEmpty);
  test::write_file(path / "photo", "x");
  EXPECT_EQ(member->probe().contents, Contents::kOther);
  fs::remove(path / "photo");
  make();
  EXPECT_EQ(member->probe().contents, Contents::kMember);
  EXPECT_EQ(member->probe().labels[0], bytes);
}

TEST_F(Local, KnowsTwoNamesOfOneDirectoryEvenBeforeItExists) {
  fs::create_directory_symlink(path, folder.path() / "link");
  const std::shared_ptr<Member> alias = make_local_member(folder.path() / "link");
  EXPECT_EQ(alias->probe().identity, member->probe().identity);
  alias->create();
  EXPECT_EQ(member->probe().contents, Contents::kMember);
  EXPECT_EQ(alias->probe().identity, member->probe().identity);
}

TEST_F(Local, LocksOutOthersUntilItUnlocks) {
  make();
  const std::shared_ptr<Member> other = make_local_member(path);
  EXPECT_FALSE(other->try_lock(false));
  member->unlock();
  EXPECT_TRUE(other->try_lock(false));
  EXPECT_TRUE(member->try_lock(false));
}

// Sets how many descriptors the process may open, while it lasts.
class DescriptorLimit {
 public:
  explicit DescriptorLimit(rlim_t count) {
    getrlimit(RLIMIT_NOFILE, &before_);
    const rlimit limit{count, before_.rlim_max};
    in_force_ = setrlimit(RLIMIT_NOFILE, &limit) == 0;
  }
  ~DescriptorLimit() { setrlimit(RLIMIT_NOFILE, &before_); }
  DescriptorLimit(const DescriptorLimit&) = delete;
  DescriptorLimit& operator=(const DescriptorLimit&) = delete;

  bool in_force() const { return in_force_; }

 private:
  rlimit before_{};
  bool in_force_ = false;
};

TEST_F(Local, KeepsMoreShardsOpenWhereDescriptorsArePlenty) {
  const DescriptorLimit limit(4096);
  ASSERT_TRUE(limit.in_force());
  make();
  Bytes out(4);
  for (ShardId shard = 1; shard <= 30; ++shard) write(shard, 0);
  for (ShardId shard = 1; shard <= 30; ++shard) member->read(shard, 0, out);
  // Only a shard that is still open can be read after its name is gone.
  fs::remove_all(path / "shards");
  for (ShardId shard = 1; shard <= 30; ++shard) EXPECT_EQ(member->read(shard, 0, out), 3) << shard;
}

TEST_F(Local, KeepsShardsByRangeWithFewDescriptors) {
  const DescriptorLimit limit(1024);
  ASSERT_TRUE(limit.in_force());
  make();
  const auto descriptors = [] {
    return std::distance(fs::directory_iterator("/proc/self/fd"), {});
  };
  const auto before = descriptors();
  Bytes out(10);
  for (ShardId shard = 1; shard <= 60; ++shard) {
    write(shard, 2);
    ASSERT_EQ(member->read(shard, 1, out), 4);
  }
  EXPECT_EQ(out, (Bytes{0, 1, 2, 3, 0, 0, 0, 0, 0, 0}));
  EXPECT_LT(descriptors(), before + 25);
  member->remove(60);
  member->sync();
  EXPECT_EQ(member->list_shards(true).size(), 59);
  EXPECT_EQ(failure_of([&] { member->read(60, 0, out); }), Kind::kNoShard);
}

TEST_F(Local, NoticesAtSyncThatItWasDeletedAndLeavesItsReplacementEmpty) {
  make();
  write(1);
  fs::remove_all(path);
  fs::create_directory(path);
  write(1, 3);
  EXPECT_EQ(failure_of([&] { member->sync(); }), Kind::kGone);
  EXPECT_EQ(failure_of([&] { write(2); }), Kind::kGone);
  EXPECT_EQ(failure_of([&] { member->write_label(0, bytes); }), Kind::kGone);
  EXPECT_TRUE(fs::is_empty(path));
}

TEST_F(Local, NoticesAtSyncThatTheShardBeingWrittenWasDeleted) {
  make();
  write(1);
  fs::remove(path / "shards" / "0000000000000001.shard");
  EXPECT_EQ(failure_of([&] { member->sync(); }), Kind::kGone);
}

TEST_F(Local, NamesAPoolsShardsByTheirSlotAndListsNoLookalike) {
  make();
  const std::set<ShardId> shards{7, slotted_shard(7, 0), slotted_shard(7, 63),
                                 temporary_shard(7, 5)};
  for (const ShardId shard : shards) write(shard);
  for (const std::string ending : {"shard", "0.shard", "63.shard", "5.shard.tmp"}) {
    EXPECT_TRUE(fs::exists(path / "shards" / ("0000000000000007." + ending))) << ending;
  }
  for (const char* name : {"0000000000000008.64.shard", "0000000000000008.-1.shard",
                           "0000000000000008.01.shard", "0000000000000008.shard.tmp",
                           "0000000002000008.1.shard", "8000000000000008.shard", "8", "8."}) {
    test::write_file(path / "shards" / name, "x");
  }
  std::set<ShardId> listed;
  for (const ShardSize& entry : member->list_shards(true)) listed.insert(entry.shard);
  EXPECT_EQ(listed, shards);
}

TEST_F(Local, ARenameReplacesTheTargetEvenForDescriptorsThatAreOpen) {
  make();
  const ShardId from = temporary_shard(1, 2);
  const ShardId to = slotted_shard(1, 2);
  Bytes out(20);
  write(to, 10);
  write(from);
  EXPECT_EQ(member->read(to, 0, out), 13);
  EXPECT_EQ(member->read(from, 0, out), 3);
  member->rename(from, to);
  EXPECT_EQ(member->read(to, 0, out), 3);
  EXPECT_EQ(failure_of([&] { member->read(from, 0, out); }), Kind::kNoShard);
  EXPECT_EQ(failure_of([&] { member->rename(from, to); }), Kind::kNoShard);
  write(to, 3);
  write(from, 8);
  member->sync();
  EXPECT_EQ(member->read(to, 0, out), 6);
  EXPECT_EQ(member->read(from, 0, out), 11);
}

TEST_F(Local, AnUncheckedHelperReadsOnlyThePagesOfItsSymbols) {
  make();
  for (const std::uint32_t symbol_bytes : {8192U, 5000U}) {
    const PartShape shape{.n = 3, .alpha = 4, .symbol_bytes = symbol_bytes};
    Bytes body(shape.body_bytes());
    for (std::size_t i = 0; i < body.size(); ++i) body[i] = 1U << (i / symbol_bytes);
    member->write(symbol_bytes, shape.body_offset(), std::array{ByteView(body)});
    HelpRequest request{symbol_bytes, 1, {shape}, {0, 2, 3}, 3};
    Bytes out(request.reply_bytes());
    EXPECT_EQ(member->help(request, out).intact, std::vector{false});  // It has no table.
    request.unchecked = true;
    const HelpReply reply = member->help(request, out);
    EXPECT_EQ(reply.intact, std::vector{true});
    // Symbols of 5000 bytes leave no page of the shard out.
    const std::size_t read_bytes =
        symbol_bytes == 8192 ? out.size() : shape.body_offset() + shape.body_bytes();
    EXPECT_EQ(reply.counts.disk_read_bytes, read_bytes);
    body.erase(body.begin() + symbol_bytes, body.begin() + std::ptrdiff_t{2} * symbol_bytes);
    EXPECT_TRUE(out == body);

    request.sends = 1;
    request.coefficients = {1, 1, 1};
    out.resize(symbol_bytes);
    EXPECT_EQ(member->help(request, out).counts.disk_read_bytes, read_bytes);
    EXPECT_TRUE(out == Bytes(symbol_bytes, 1 ^ 4 ^ 8));
    member->resize(symbol_bytes, shape.body_offset() + shape.body_bytes() - 1);
    EXPECT_EQ(member->help(request, out).intact, std::vector{false});
  }
}

TEST_F(Local, FollowsNoSymbolicLinkInsideItself) {
  make();
  test::write_file(folder.path() / "outside", "kept");
  fs::create_symlink(folder.path() / "outside", path / "shards" / "0000000000000001.shard");
  EXPECT_EQ(failure_of([&] { write(1); }), Kind::kIo);
  EXPECT_EQ(test::read_file(folder.path() / "outside"), "kept");
}

TEST_F(Local, HoldsBallastThatGrowsAndShrinksWithItsShards) {
  make();
  const auto ballast_bytes = [this] {
    member->sync();
    struct stat status {};
    EXPECT_EQ(stat((path / "lock").c_str(), &status), 0);
    EXPECT_EQ(status.st_size, 0);
    return status.st_blocks * 512;
  };
  write(1);
  const auto least_bytes = ballast_bytes();
  if (least_bytes == 0) GTEST_SKIP() << "this filesystem cannot allocate ahead";
  member->resize(2, 512 << 20);
  EXPECT_GE(ballast_bytes(), 4 << 20);
  member->remove(2);
  EXPECT_EQ(ballast_bytes(), least_bytes);
}

TEST_F(Local, AFullDiskIsHarmlessExceptOnNfsWhereEarlierWritesMayBeLost) {
  if (geteuid() != 0) GTEST_SKIP() << "small filesystems need root";
  fs::create_directories(path);
  for (const auto& [type, kind] :
       {std::pair(TMPFS_MAGIC, Kind::kNoSpace), std::pair(NFS_SUPER_MAGIC, Kind::kIo)}) {
    ASSERT_EQ(mount("none", path.c_str(), "tmpfs", 0, "size=1m"), 0);
    const Bytes large(2 << 20);
    EXPECT_EQ(failure_of([&, type = type] {
                const std::shared_ptr<Member> small = make_local_member_as_on(type, path);
                small->create();
                small->try_lock(true);
                small->write(1, 0, std::array{ByteView(large)});
              }),
              kind);
    ASSERT_EQ(umount(path.c_str()), 0);
  }
}

TEST(Part, AnIntactBlockFailsInAnyOtherPlace) {
  const PartShape shape{.offset = 8192, .n = 3, .alpha = 1, .symbol_bytes = 8192, .salt = 5};
  const Bytes block(kBlockBytes);
  std::array<std::uint8_t, kChecksumBytes> entry{};
  EXPECT_FALSE(shape.check_blocks(1, 0, block, entry.data()));
  shape.sum_blocks(1, 0, block, entry.data());
  EXPECT_TRUE(shape.check_blocks(1, 0, block, entry.data()));
  EXPECT_FALSE(shape.check_blocks(2, 0, block, entry.data()));
  EXPECT_FALSE(shape.check_blocks(1, 1, block, entry.data()));
  EXPECT_FALSE((PartShape{0, 3, 1, 8192, 5}).check_blocks(1, 0, block, entry.data()));
  EXPECT_FALSE((PartShape{8192, 3, 1, 8192, 6}).check_blocks(1, 0, block, entry.data()));
}

TEST_F(Local, APortFailsEveryWriteAfterOneFailsUnlessItWasForSpace) {
  Port port(member, true, std::chrono::seconds(60));
  const auto outcome = [&port](Lane lane, std::optional<Kind> thrown) -> std::optional<Kind> {
    const auto error = port.submit(lane, Weight::kLarge,
                                   [thrown](Member&) {
                                     if (thrown) throw MemberError(*thrown, "on purpose");
                                   })
                           .wait();
    return error ? std::optional(error->kind()) : std::nullopt;
  };
  EXPECT_EQ(outcome(Lane::kWrite, Kind::kNoSpace), Kind::kNoSpace);
  EXPECT_EQ(outcome(Lane::kWrite, {}), std::nullopt);
  EXPECT_EQ(outcome(Lane::kWrite, Kind::kIo), Kind::kIo);
  EXPECT_EQ(outcome(Lane::kWrite, {}), Kind::kIo);
  EXPECT_EQ(outcome(Lane::kDemand, {}), std::nullopt);
}

TEST_F(Local, APortGivesUpOnACallThatHangsAndOnThoseBehindIt) {
  std::promise<void> release;
  Port port(member, true, std::chrono::milliseconds(40));
  const Ticket hung =
      port.submit(Lane::kWrite, Weight::kLarge,
                  [until = release.get_future().share()](Member&) { until.wait(); });
  const Ticket behind = port.submit(Lane::kWrite, Weight::kLarge, [](Member&) { ADD_FAILURE(); });
  EXPECT_EQ(behind.wait().value().kind(), Kind::kUnreachable);
  EXPECT_EQ(hung.wait().value().kind(), Kind::kUnreachable);
  port.close();
  release.set_value();
}

}  // namespace
}  // namespace regenfs::member
