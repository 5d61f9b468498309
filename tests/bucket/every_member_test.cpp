// What fs/member/member.h promises, tried on a directory, a host and a bucket alike.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <array>
#include <future>
#include <optional>

#include "fs/member/open_member.h"
#include "fs/util/io_counters.h"
#include "tests/bucket/member_calls.h"
#include "tests/bucket/rig/s3_server.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

using member::Member;
using Contents = member::Probe::Contents;
using Kind = member::MemberError::Kind;
using namespace std::string_literals;

class EveryMember : public MountFixture, public ::testing::WithParamInterface<std::string> {
 protected:
  void SetUp() override {
    location_ = (GetParam() == "host" ? "ssh://host" : "") + member(1).string();
    if (GetParam() == "bucket") {
      SKIP_WITHOUT_S3_SERVER();
      proxy_ = server_.emplace().proxy();
      bucket_ = server_->make_bucket();
      location_ = fmt::format("s3://{}/pool?endpoint={}{}", bucket_, proxy_->endpoint(),
                              S3Server::member_option());
    }
    it = another();
  }

  void TearDown() override { it.reset(); }

  std::shared_ptr<Member> another() const {
    const Words rsh{"sh", "-c", "exec \"$0\" serve", program()};
    return member::member_factory({rsh})(location_);
  }

  // What the next holder finds.
  ShardTexts reopen() {
    it->unlock();
    it = take(another());
    return shards_of(*it);
  }

  void add_other_file() const {
    if (server_) return server_->put(bucket_, "pool/photo", "x");
    write_file(member(1) / "photo", "x");
  }

  void empty_it() const {
    if (server_) return server_->delete_objects(bucket_);
    std::filesystem::remove_all(member(1));
    std::filesystem::create_directory(member(1));
  }

  std::shared_ptr<Member> it;

 private:
  std::optional<S3Server> server_;
  std::unique_ptr<S3Proxy> proxy_;
  std::string bucket_;
  std::string location_;
};

TEST_P(EveryMember, TellsWhatItHoldsAndKeepsTwoLabels) {
  empty_it();
  EXPECT_EQ(it->probe().contents, Contents::kEmpty);
  EXPECT_TRUE(throws([&] { it->try_lock(true); }, Kind::kGone));
  EXPECT_EQ(it->probe().contents, Contents::kEmpty);
  add_other_file();
  EXPECT_EQ(it->probe().contents, Contents::kOther);
  empty_it();

  take(it);
  Bytes padded(50'000);
  padded[0] = padded[7] = padded[49'990] = 9;
  it->write_label(0, Bytes{1, 2, 3});
  it->write_label(1, Bytes{4, 5, 6});
  it->write_label(0, padded);
  const member::Probe probe = another()->probe();
  EXPECT_EQ(probe.contents, Contents::kMember);
  EXPECT_TRUE(probe.labels == (std::array{padded, Bytes{4, 5, 6}}));
  EXPECT_EQ(probe.identity, it->probe().identity);
  EXPECT_GT(it->capacity().free_bytes, 0U);
}

TEST_P(EveryMember, HasOneWriterOrManyReaders) {
  take(it);
  const auto another_gets_lock = [&](bool exclusive) {
    const std::shared_ptr<Member> other = another();
    other->probe();
    return other->try_lock(exclusive);
  };
  EXPECT_FALSE(another_gets_lock(true));
  EXPECT_FALSE(another_gets_lock(false));
  it->unlock();
  EXPECT_TRUE(it->try_lock(false));
  EXPECT_TRUE(another_gets_lock(false));
}

TEST_P(EveryMember, WritesCutsRenamesAndRemovesShards) {
  const auto counters = std::make_shared<IoCounters>();
  it->count_into(counters);
  take(it);
  const std::string large = random_bytes(9'000'000, 1);
  put_bytes(*it, 1, 0, large);
  EXPECT_TRUE(get_bytes(*it, 1, 8'000'000, 2'000'000) == large.substr(8'000'000));
  it->sync();
  EXPECT_EQ(counters->totals(IoKind::kWrite).bytes, large.size());
  EXPECT_EQ(counters->totals(IoKind::kRead).bytes, 1'000'000U);
  EXPECT_EQ(counters->totals(IoKind::kSync).operations(), 1U);

  put_bytes(*it, 2, 2, "hole");
  put_bytes(*it, 2, 3, "OL");
  put_bytes(*it, 3, 0, "cut short");
  it->resize(3, 3);
  it->resize(3, 5);
  it->resize(4, 0);
  it->write(5, 0, {});
  put_bytes(*it, 6, 0, "removed");
  it->remove(6);
  it->remove(7);
  const member::ShardId from = member::temporary_shard(8, 2);
  const member::ShardId to = member::slotted_shard(8, 2);
  put_bytes(*it, to, 0, "what is replaced");
  put_bytes(*it, from, 0, "moved");
  it->rename(from, to);
  put_bytes(*it, to, 5, " on");
  EXPECT_EQ(get_bytes(*it, 2, 100, 1), "");
  EXPECT_TRUE(throws([&] { get_bytes(*it, 6, 0, 1); }, Kind::kNoShard));
  EXPECT_TRUE(throws([&] { it->rename(from, to); }, Kind::kNoShard));

  const ShardTexts expected{{1, large}, {2, "\0\0hOLe"s}, {3, "cut\0\0"s},
                            {4, ""},    {5, ""},          {to, "moved on"}};
  EXPECT_TRUE(shards_of(*it) == expected);
  it->flush_shard(2);
  it->sync();
  EXPECT_TRUE(reopen() == expected);
}

TEST_P(EveryMember, ManyThreadsEachReadTheirOwnWrites) {
  take(it);
  ShardTexts expected;
  std::vector<std::future<void>> threads;
  for (member::ShardId shard = 1; shard <= 4; ++shard) {
    const std::string bytes = expected[shard] = random_bytes(10'000, shard);
    threads.push_back(std::async(std::launch::async, [this, shard, bytes] {
      for (std::size_t at = 0; at < bytes.size(); at += 1000) {
        put_bytes(*it, shard, at, bytes.substr(at, 1000));
        it->sync();
        EXPECT_TRUE(get_bytes(*it, shard, 0, bytes.size()) == bytes.substr(0, at + 1000));
      }
    }));
  }
  for (std::future<void>& thread : threads) thread.get();
  EXPECT_TRUE(reopen() == expected);
}

TEST_P(EveryMember, AsAHelperGivesItsSymbolsAndNoticesDamage) {
  take(it);
  const member::PartShape shape{.n = 3, .alpha = 4, .symbol_bytes = 8192};
  const std::string body = random_bytes(shape.body_bytes(), 1);
  put_bytes(*it, 1, shape.body_offset(), body);
  it->flush_shard(1);
  member::HelpRequest request{1, 1, {shape}, {0, 3}, 2};
  Bytes out(request.reply_bytes());
  EXPECT_EQ(it->help(request, out).intact, std::vector{false});  // It has no checksums.
  request.unchecked = true;
  const member::HelpReply reply = it->help(request, out);
  EXPECT_EQ(reply.intact, std::vector{true});
  EXPECT_EQ(reply.counts.disk_read_bytes, out.size());
  EXPECT_TRUE(std::string(out.begin(), out.end()) ==
              body.substr(0, 8192) + body.substr(body.size() - 8192));
  it->resize(1, shape.body_offset() + body.size() - 1);
  EXPECT_EQ(it->help(request, out).intact, std::vector{false});
}

TEST_P(EveryMember, NoticesThatItWasEmptiedAndWritesNoLabelThere) {
  take(it);
  it->write_label(0, Bytes{1});
  put_bytes(*it, 1, 0, "data");
  it->sync();
  empty_it();
  EXPECT_TRUE(throws([&] { it->check(); }, Kind::kGone));
  EXPECT_THROW(it->sync(), member::MemberError);
  EXPECT_THROW(it->write_label(1, Bytes{1}), member::MemberError);
  EXPECT_EQ(another()->probe().contents, Contents::kEmpty);
}

INSTANTIATE_TEST_SUITE_P(Kinds, EveryMember, ::testing::Values("directory", "host", "bucket"),
                         [](const auto& kind) { return kind.param; });

}  // namespace
}  // namespace regenfs::test
