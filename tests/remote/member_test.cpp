// One remote member against the real `regenfs serve`, and against scripts that stand for a bad one.
#include <fmt/format.h>
#include <sys/wait.h>

#include <csignal>
#include <thread>

#include "fs/member/local_member.h"
#include "fs/member/open_member.h"
#include "fs/member/remote/protocol.h"
#include "fs/member/remote/wire.h"
#include "tests/remote/relay/relay.h"
#include "tests/remote/ssh_server.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::member {
namespace {

namespace fs = std::filesystem;
using Kind = MemberError::Kind;
using test::eventually;
using test::Words;

// For the tests that wait for it to pass. Heartbeats on a loaded machine still keep it.
constexpr double kShortTimeoutSeconds = 2;

Bytes random_bytes(std::size_t bytes, std::uint64_t seed) {
  const std::string text = test::random_bytes(bytes, seed);
  return {text.begin(), text.end()};
}

void write(Member& member, ShardId shard, std::uint64_t offset, ByteView bytes) {
  member.write(shard, offset, {&bytes, 1});
}

Bytes read(Member& member, ShardId shard, std::size_t bytes) {
  Bytes out(bytes);
  out.resize(member.read(shard, 0, out));
  return out;
}

testing::AssertionResult fails(const std::function<void()>& call, Kind kind,
                               const std::string& words = "") {
  try {
    call();
  } catch (const MemberError& error) {
    if (error.kind() == kind && std::string(error.what()).find(words) != std::string::npos) {
      return testing::AssertionSuccess();
    }
    return testing::AssertionFailure() << static_cast<int>(error.kind()) << ": " << error.what();
  }
  return testing::AssertionFailure() << "it succeeded";
}

testing::AssertionResult is_unreachable(const std::shared_ptr<Member>& member,
                                        const std::string& words) {
  return fails([&] { member->probe(); }, Kind::kUnreachable, words);
}

std::shared_ptr<Member> locked(std::shared_ptr<Member> member, bool exclusive = true) {
  if (member->probe().contents != Probe::Contents::kMember) member->create();
  if (!member->try_lock(exclusive)) throw std::runtime_error("the member is busy");
  return member;
}

std::string as_text(ByteView bytes) { return {bytes.begin(), bytes.end()}; }

std::string framed(const remote::Message& message) {
  return as_text(message.header()) + as_text(message.body);
}

class RemoteMember : public test::MountFixture {
 protected:
  // A member whose ssh is this script.
  std::shared_ptr<Member> through(const std::string& script, const fs::path& path,
                                  double timeout_seconds = 60) {
    const fs::path rsh = test::write_script(folder() / fmt::format("rsh{}", ++scripts_), script);
    return member_factory({{rsh}, "", timeout_seconds})("ssh://host" + path.string());
  }

  static std::string serve(const std::string& flags = "") {
    return fmt::format("exec '{}' serve {}", program().string(), flags);
  }

  std::shared_ptr<Member> served() { return through(serve(), member(1)); }

  // The real server, with each side told that the other speaks only version 1.
  std::shared_ptr<Member> served_in_version_one() {
    using namespace remote;
    const Greeting old{1, 1, 60000};
    test::write_file(folder() / "client", as_text(old.encode(Side::kClient)));
    test::write_file(folder() / "server", as_text(old.encode(Side::kServer)));
    const auto swapping = [&](const char* greeting) {
      return fmt::format("(dd bs=1 count={} status=none >/dev/null; exec cat '{}' -)",
                         kGreetingBytes, (folder() / greeting).string());
    };
    return through(fmt::format("{} | ({}) | {}", swapping("client"), serve(), swapping("server")),
                   member(1));
  }

  // A far side that opens the member, and answers the probe with these bytes.
  std::shared_ptr<Member> answering(const std::string& reply) {
    using namespace remote;
    test::write_file(folder() / "greeting", as_text(Greeting().encode(Side::kServer)));
    test::write_file(folder() / "opened", framed({Message::Type::kDone, 1}));
    test::write_file(folder() / "reply", reply);
    return through(
        fmt::format("cd '{}'; cat greeting; head -c {} >seen; cat opened; "
                    "head -c {} >seen; cat reply; exec cat >seen",
                    folder().string(), kGreetingBytes + kHeaderBytes + 3, kHeaderBytes + 1),
        "/p");
  }

 private:
  int scripts_ = 0;
};

TEST_F(RemoteMember, DoesWhatALocalOneDoes) {
  const std::shared_ptr<Member> far = served();
  const Probe absent = far->probe();
  EXPECT_EQ(absent.contents, Probe::Contents::kAbsent);
  EXPECT_EQ(absent.identity, make_local_member(member(1))->probe().identity);
  locked(far);
  far->write_label(1, Bytes{1, 2, 3});
  EXPECT_EQ(far->probe().labels, (std::array{Bytes{}, Bytes{1, 2, 3}}));
  EXPECT_EQ(far->capacity().filesystem, absent.capacity.filesystem);

  const Bytes data = random_bytes(9'500'000, 1);
  const ByteView all = data;
  far->write(7, 0, std::array{all.first(5), ByteView(), all.subspan(5)});
  EXPECT_TRUE(read(*far, 7, 13'000'000) == data);
  far->resize(7, 10);
  far->write(8, 0, {});
  write(*far, 9, 0, data);
  far->remove(9);
  EXPECT_TRUE(fails([&] { read(*far, 9, 1); }, Kind::kNoShard));
  std::map<ShardId, std::uint64_t> sizes;
  for (const ShardSize& entry : far->list_shards(true)) sizes[entry.shard] = entry.bytes;
  EXPECT_EQ(sizes, (std::map<ShardId, std::uint64_t>{{7, 10}, {8, 0}}));
  far->flush_shard(7);
  far->sync();

  fs::remove_all(member(1));
  EXPECT_TRUE(fails([&] { far->check(); }, Kind::kGone));
  EXPECT_TRUE(fails([&] { far->sync(); }, Kind::kGone));
}

TEST_F(RemoteMember, CarriesSlotsRenamesAndUncheckedHelp) {
  const std::shared_ptr<Member> far = locked(served());
  EXPECT_TRUE(far->probe().knows_pools);
  const PartHeader header{
      .position = {5, 0}, .token = 6, .alpha = 4, .symbol_bytes = 8192, .digests = {0, 0}};
  const PartShape shape = header.shape();
  const Bytes body = random_bytes(shape.body_bytes(), 2);
  const ShardId shard = slotted_shard(5, 1);
  write(*far, temporary_shard(5, 1), 0, header.encode());
  write(*far, temporary_shard(5, 1), shape.body_offset(), body);
  far->rename(temporary_shard(5, 1), shard);
  EXPECT_TRUE(fails([&] { far->rename(temporary_shard(5, 1), shard); }, Kind::kNoShard));
  far->sync();
  EXPECT_EQ(far->list_shards(false).at(0).shard, shard);
  EXPECT_EQ(far->scan({shard, 6, 0, 1 << 20}).parts.at(0).header, header);
  Bytes symbols(8192);
  const HelpReply help = far->help({shard, 1, {shape}, {0}, 1, {}, true}, symbols);
  EXPECT_EQ(help.counts.disk_read_bytes, symbols.size());
  EXPECT_TRUE(std::ranges::equal(symbols, ByteView(body).first(8192)));
}

TEST_F(RemoteMember, VersionOneServesPlainShardsAndRefusesAPoolsByName) {
  const ShardId slotted = slotted_shard(5, 1);
  write(*locked(make_local_member(member(1))), slotted, 0, Bytes(9));
  const std::shared_ptr<Member> far = locked(served_in_version_one());
  EXPECT_FALSE(far->probe().knows_pools);
  const PartShape shape{.n = 2, .alpha = 4, .symbol_bytes = 8192};
  write(*far, 5, 0, Bytes(shape.part_bytes()));
  far->sync();
  EXPECT_EQ(far->list_shards(false).size(), 1U);
  Bytes symbols(8192);
  // The zeros fail their checksums, which shows that the helper checked them.
  EXPECT_EQ(far->help({5, 1, {shape}, {0}, 1, {}, true}, symbols).intact, std::vector{false});

  for (const std::function<void()>& call : std::vector<std::function<void()>>{
           [&] { read(*far, slotted, 1); }, [&] { write(*far, slotted, 0, symbols); },
           [&] { far->resize(slotted, 1); }, [&] { far->remove(slotted); },
           [&] { far->flush_shard(slotted); }, [&] { far->rename(5, 6); },
           [&] {
             far->scan({slotted, 6, 0, 4096});
           },
           [&] {
             far->help({slotted, 1, {shape}, {0}, 1}, symbols);
           }}) {
    EXPECT_TRUE(fails(call, Kind::kUnreachable, "too old to serve a pool"));
  }
}

TEST_F(RemoteMember, EachOfManyThreadsReadsItsOwnWrites) {
  const std::shared_ptr<Member> far = served();
  std::thread([&] { locked(far); }).join();
  std::vector<std::jthread> threads;
  for (ShardId shard = 0; shard < 4; ++shard) {
    threads.emplace_back([&, shard] {
      for (std::size_t round = 1; round <= 4; ++round) {
        const Bytes data = random_bytes(round * 20'000, shard * 100 + round);
        for (std::size_t at = 0; at < data.size(); at += 200) {
          write(*far, shard, at, ByteView(data).subspan(at, 200));
        }
        ASSERT_TRUE(read(*far, shard, data.size()) == data);
      }
    });
  }
}

TEST_F(RemoteMember, OnlyTheHelpersResultCrossesAndIsCounted) {
  PartHeader header{
      .position = {5, 0}, .token = 6, .alpha = 4, .symbol_bytes = 8192, .digests = {0}};
  const PartShape shape = header.shape();
  Bytes part(shape.body_offset());
  const Bytes body = random_bytes(shape.body_bytes(), 2);
  shape.sum_blocks(0, 0, body, &part[shape.table_offset()]);
  header.digests[0] =
      table_digest(ByteView(part).subspan(shape.table_offset(), shape.table_bytes()));
  std::ranges::copy(header.encode(), part.begin());
  const fs::path copy = folder() / "crossed";
  const std::shared_ptr<Member> far =
      locked(through(fmt::format("({}) | tee '{}'", serve(), copy.string()), member(1), 3600));
  far->write(5, 0, std::array<ByteView, 2>{part, body});

  const HelpRequest request{5, 0, {shape}, {0, 1, 2, 3}, 1, {1, 1, 1, 1}};
  Bytes sum(8192);
  for (std::size_t i = 0; i < body.size(); ++i) sum[i % 8192] ^= body[i];
  Bytes symbols(8192);
  const HelpReply help = far->help(request, symbols);
  EXPECT_TRUE(symbols == sum);
  EXPECT_EQ(help.intact, std::vector{true});
  EXPECT_EQ(help.counts.disk_read_bytes, body.size() + shape.table_bytes());
  const ScanReply scan = far->scan({5, 6, 0, 1 << 20, 0});
  ASSERT_EQ(scan.parts.size(), 1U);
  EXPECT_TRUE(scan.parts[0].intact && scan.parts[0].header == header);

  write(*far, 5, shape.body_offset(), Bytes{static_cast<std::uint8_t>(~body[0])});
  EXPECT_EQ(far->help(request, symbols).intact, std::vector{false});
  // What crossed last is that second help, and the answer to the write before it.
  const auto header_back = [&](std::size_t bytes) {
    const std::string crossed = test::read_file(copy);
    return crossed.size() < bytes ? "" : crossed.substr(crossed.size() - bytes, 5);
  };
  EXPECT_TRUE(eventually([&] {
    const std::size_t to_scan =
        help.counts.sent_bytes + remote::kHeaderBytes + scan.counts.sent_bytes;
    return header_back(to_scan) == std::string("\2\7\0\0\0", 5) &&
           header_back(to_scan + help.counts.sent_bytes) == std::string("\2\6\0\0\0", 5);
  }));
}

TEST_F(RemoteMember, AWriteThatFailedFailsEveryLaterSync) {
  const std::shared_ptr<Member> far = locked(through("ulimit -f 8; " + serve(), member(1)));
  const auto write_and_sync = [&] {
    write(*far, 1, 1 << 20, Bytes(10));
    far->sync();
  };
  EXPECT_TRUE(fails(write_and_sync, Kind::kIo, "File too large"));
  if (far->capacity().free_bytes < (1U << 30)) GTEST_SKIP() << "a full disk is written in step";
  EXPECT_TRUE(fails([&] { far->sync(); }, Kind::kIo, "File too large"));
  EXPECT_TRUE(fails([&] { write(*far, 1, 0, Bytes(10)); }, Kind::kIo));
}

TEST_F(RemoteMember, AFullDiskIsReportedByTheWriteAndSurvived) {
  fs::create_directory(member(1));
  const std::shared_ptr<Member> far = locked(
      through(fmt::format("exec unshare -rm sh -c \"mount -t tmpfs -o size=1m none '{}' && {}\"",
                          member(1).string(), serve()),
              member(1)));
  EXPECT_TRUE(fails([&] { write(*far, 1, 0, Bytes(3 << 20)); }, Kind::kNoSpace));
  far->remove(1);
  write(*far, 2, 0, Bytes{4});
  far->sync();
  EXPECT_EQ(read(*far, 2, 9), Bytes{4});
}

TEST_F(RemoteMember, NothingIsChangedWithoutTheExclusiveLock) {
  const std::shared_ptr<Member> far = locked(served(), false);
  const test::Snapshot before = test::snapshot(member(1));
  EXPECT_TRUE(fails([&] { far->write_label(0, Bytes{1}); }, Kind::kGone, "reading only"));
  far->remove(1);
  EXPECT_TRUE(fails([&] { far->sync(); }, Kind::kGone, "reading only"));
  EXPECT_EQ(test::snapshot(member(1)), before);
}

TEST_F(RemoteMember, ItsEndMakesItsWritesReleasesItsLockAndLeavesNothing) {
  const auto descriptors = [] {
    return std::distance(fs::directory_iterator("/proc/self/fd"), {});
  };
  const auto before = descriptors();
  {
    const std::shared_ptr<Member> far = locked(served());
    EXPECT_THROW(locked(served(), false), std::runtime_error);
    write(*far, 1, 0, Bytes(100));
  }
  EXPECT_EQ(descriptors(), before);
  EXPECT_EQ(waitpid(-1, nullptr, WNOHANG), -1);
  EXPECT_EQ(read(*locked(make_local_member(member(1))), 1, 200).size(), 100U);
}

TEST_F(RemoteMember, AFailureToConnectNamesItsCause) {
  EXPECT_TRUE(
      is_unreachable(member_factory({{folder() / "absent"}})("ssh://host/p"), "cannot run"));
  EXPECT_TRUE(is_unreachable(through("echo 'No route to host' >&2; exit 255", "/p"), "No route"));
  EXPECT_TRUE(is_unreachable(through("exit 9", "/p"), "status 9"));
  EXPECT_TRUE(is_unreachable(through("no-such-regenfs serve", "/p"), "--remote-path"));
  EXPECT_TRUE(is_unreachable(through("echo Welcome; " + serve(), "/p"), "Welcome"));
}

TEST_F(RemoteMember, ASilentChildThatIgnoresSignalsIsEnded) {
  EXPECT_TRUE(is_unreachable(through("trap '' TERM; exec sleep 600", "/p", 0.04),
                             "did not answer within 0.2 s"));
  EXPECT_EQ(waitpid(-1, nullptr, WNOHANG), -1);
}

TEST_F(RemoteMember, AnInterruptEndsAWait) {
  const fs::path started = folder() / "started";
  const std::shared_ptr<Member> far =
      through(fmt::format("exec cat 3>&1 >'{}'", started.string()), "/p", 3600);
  const std::jthread waiter([&] { EXPECT_TRUE(is_unreachable(far, "given up")); });
  EXPECT_TRUE(eventually([&] { return fs::exists(started); }));
  far->interrupt();
}

TEST_F(RemoteMember, AWrongReplyEndsTheConnection) {
  using Type = remote::Message::Type;
  EXPECT_EQ(answering(framed({Type::kDone, 2, remote::encode_probe({.identity = "x"})}))
                ->probe()
                .identity,
            "x");
  EXPECT_TRUE(is_unreachable(answering(framed({Type::kDone, 2, {1}})), "broke the protocol"));
  EXPECT_TRUE(is_unreachable(answering(framed({Type::kDone, 3})), "answers no request"));
  EXPECT_TRUE(is_unreachable(answering(framed({Type::kFailed, 2, {9}})), "unknown value"));
  EXPECT_TRUE(is_unreachable(answering(std::string("\2\2\0\0\0\xff\xff\xff\x7f", 9)), "limit"));
}

TEST_F(RemoteMember, TheServerRefusesWhatIsNotAClient) {
  using namespace remote;
  const std::string greeting = as_text(Greeting{1, 1, 60000}.encode(Side::kClient));
  const auto given = [&](const std::string& input) { return regenfs({"serve"}, {.input = input}); };
  EXPECT_TRUE(test::exits(given(greeting), 0));
  EXPECT_TRUE(test::exits(given("ls\n"), 3, "not regenfs"));
  EXPECT_TRUE(test::exits(given(as_text(Greeting{3, 3}.encode(Side::kClient))), 3, "upgrade"));
  EXPECT_TRUE(
      test::exits(given(greeting + framed({Message::Type::kRequest, 1, {99}})), 3, "unknown"));
  EXPECT_TRUE(test::exits(given(greeting + std::string("\1\1\0\0\0\0\0\0\1", 9)), 3, "limit"));
  const Bytes rename = Request{.operation = Operation::kRename}.encode();
  EXPECT_TRUE(test::exits(given(greeting + framed({Message::Type::kRequest, 1, rename})), 3,
                          "newer protocol version"));
  std::string flood = greeting;
  for (int i = 0; i < 1000; ++i) flood += framed({Message::Type::kRequest, 1, {2}});
  EXPECT_TRUE(test::exits(given(flood), 3, "too many"));
}

TEST_F(RemoteMember, ARestrictedServerStaysInsideItsDirectories) {
  const fs::path inside = folder() / "inside";
  const fs::path outside = folder() / "inside2";
  fs::create_directories(inside / "real");
  fs::create_directory(outside);
  fs::create_directory_symlink(outside, inside / "out");
  fs::create_directory_symlink(outside / "new", inside / "dangling");
  fs::create_directory_symlink("real", inside / "in");
  fs::create_directory_symlink("inside", folder() / "alias");
  const std::string script = serve(fmt::format(
      "--restrict-to-path '{0}/alias/' --restrict-to-path '{0}/later'", folder().string()));
  for (const fs::path& path : {inside / "a/b", inside / "in", folder() / "later"}) {
    locked(through(script, path));
    EXPECT_TRUE(fs::exists(path / "lock"));
  }
  for (const fs::path& path : {outside, folder(), inside / "../inside2", inside / "x/../../inside2",
                               inside / "out", inside / "out/new", inside / "dangling"}) {
    EXPECT_TRUE(is_unreachable(through(script, path), "--restrict-to-path")) << path;
  }
  const std::shared_ptr<Member> far = through(script, inside / "swapped");
  far->probe();
  fs::create_directory_symlink(outside, inside / "swapped");
  EXPECT_TRUE(fails([&] { far->create(); }, Kind::kUnreachable, "--restrict-to-path"));
  EXPECT_TRUE(fs::is_empty(outside));
}

// The hung disk is a volume whose daemon is stopped.
TEST_F(RemoteMember, AHungFarDiskEndsTheConnection) {
  init(3);
  const std::unique_ptr<test::Process> daemon = mount_in_foreground();
  std::shared_ptr<Member> far = locked(through(serve(), mount_point() / "m", kShortTimeoutSeconds));
  daemon->signal(SIGSTOP);
  const auto write_and_sync = [&] {
    write(*far, 1, 0, Bytes(10));
    far->sync();
  };
  EXPECT_TRUE(fails(write_and_sync, Kind::kUnreachable, "the disk did not answer"));
  daemon->signal(SIGCONT);
  far.reset();
  EXPECT_TRUE(eventually([&] { return regenfs({"unmount", mount_point()}).exit_code == 0; }));
}

class MemberOverSsh : public test::MountFixture {
 protected:
  std::shared_ptr<Member> open(int port, double timeout_seconds = 60, int number = 1) {
    return member_factory({sshd.rsh(), servers.remote_path(), timeout_seconds})(
        fmt::format("ssh://127.0.0.1:{}{}", port, member(number).string()));
  }

  bool is_free() {
    const std::shared_ptr<Member> local = make_local_member(member(1));
    return local->try_lock(true);
  }

  test::SshServer sshd{folder() / "ssh", "MaxStartups 2"};
  test::Servers servers{folder(), program()};
};

TEST_F(MemberOverSsh, AnUnknownHostKeyIsRefused) {
  test::write_file(sshd.known_hosts(), "");
  EXPECT_TRUE(is_unreachable(open(sshd.port()), "Host key verification failed"));
}

TEST_F(MemberOverSsh, AForcedCommandConfinesTheClient) {
  sshd.force_command(
      fmt::format("'{}' serve --restrict-to-path '{}'", program().string(), member(1).string()));
  locked(open(sshd.port()));
  EXPECT_TRUE(is_unreachable(open(sshd.port(), 60, 2), "--restrict-to-path"));
}

TEST_F(MemberOverSsh, MoreMembersThanSshdLetsInAtOnceAllConnect) {
  std::vector<std::jthread> threads;
  for (int number = 1; number <= 4; ++number) {
    threads.emplace_back([&, number] { EXPECT_NO_THROW(open(sshd.port(), 60, number)->probe()); });
  }
}

TEST_F(MemberOverSsh, ASlowLinkOutlastsTheTimeout) {
  test::Relay link(sshd.port(), {.bits_per_second = 2e6});
  const std::shared_ptr<Member> far = locked(open(link.port(), kShortTimeoutSeconds));
  const Bytes data = random_bytes(650'000, 3);  // One message, of 2.6 s each way.
  write(*far, 1, 0, data);
  far->sync();
  EXPECT_TRUE(read(*far, 1, data.size()) == data);
}

TEST_F(MemberOverSsh, AVanishedClientLosesItsLock) {
  test::Relay link(sshd.port(), {});
  const std::shared_ptr<Member> far = locked(open(link.port(), kShortTimeoutSeconds));
  EXPECT_FALSE(is_free());
  link.cut();
  EXPECT_TRUE(fails([&] { far->sync(); }, Kind::kUnreachable, "did not answer"));
  EXPECT_TRUE(eventually([&] { return is_free(); }));
}

TEST_F(MemberOverSsh, AFrozenServersWritesNeverLandOnItsSuccessors) {
  const std::shared_ptr<Member> old = locked(open(sshd.port(), kShortTimeoutSeconds));
  const pid_t frozen = servers.holder_of(member(1));
  kill(frozen, SIGSTOP);
  const auto write_and_sync = [&] {
    for (int i = 0; i < 100; ++i) write(*old, 1, 0, Bytes(100, 1));
    old->sync();
  };
  EXPECT_TRUE(fails(write_and_sync, Kind::kUnreachable, "did not answer"));

  const std::shared_ptr<Member> next = open(sshd.port());
  next->probe();
  EXPECT_FALSE(next->try_lock(true));
  kill(frozen, SIGCONT);
  ASSERT_TRUE(eventually([&] { return next->try_lock(true); }));
  write(*next, 1, 0, Bytes(100, 2));
  next->sync();
  ASSERT_TRUE(eventually([&] { return servers.running().size() == 1; }));
  EXPECT_EQ(read(*next, 1, 200), Bytes(100, 2));
}

}  // namespace
}  // namespace regenfs::member
