// How requests are addressed and signed, and which replies are believed.
#include <fmt/format.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <cstdlib>

#include "config/config_error.h"
#include "fs/member/bucket/s3_signature.h"
#include "fs/member/bucket/s3_verdict.h"
#include "tests/bucket/member_calls.h"
#include "tests/bucket/rig/memory_bucket.h"
#include "tests/bucket/rig/s3_server.h"
#include "tests/remote/relay/relay.h"
#include "tests/support/files.h"

namespace regenfs::test {
namespace {

namespace s3 = member::bucket;
using ::testing::EndsWith;
using ::testing::HasSubstr;
using Kind = member::MemberError::Kind;

// This makes no request.
s3::BucketAccess access_to(const std::string& location) {
  return s3::BucketAccess::find(config::BucketLocation::parse(location));
}

TEST(BucketRequests, AreSignedAsInAmazonsExamples) {
  use_credentials({"AKIAIOSFODNN7EXAMPLE", "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"});
  const auto signature_of = [](s3::S3Request request) {
    s3::add_body_digests(request);
    return signed_headers(
               access_to("s3://examplebucket?endpoint=s3.amazonaws.com&addressing=virtual"),
               request, 1369353600)
        .back();
  };
  EXPECT_THAT(signature_of({.key = "test.txt", .headers = {{"range", "bytes=0-9"}}}),
              EndsWith("f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41"));
  EXPECT_THAT(signature_of({.query = {{"prefix", "J"}, {"max-keys", "2"}}}),
              EndsWith("34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7"));
}

TEST(BucketRequests, TakeTheirSettingsFromWhereTheAwsToolsLook) {
  use_credentials({"from", "environment"});
  EXPECT_EQ(access_to("s3://name/a?region=eu-west-1").url,
            "https://name.s3.eu-west-1.amazonaws.com");
  EXPECT_EQ(access_to("s3://a.b/a").url, "https://s3.us-east-1.amazonaws.com/a.b");
  EXPECT_EQ(access_to("s3://name?endpoint=HTTP://[::1]:80/s3/").url, "http://[::1]/s3/name");

  const TemporaryFolder folder;
  write_file(
      folder.path() / "credentials",
      "\xef\xbb\xbf[far]\r\naws_access_key_id = id # mine\r\nAWS_SECRET_ACCESS_KEY=\"a/b=\"\r\n");
  write_file(folder.path() / "config",
             "[profile far]\nregion=north\nendpoint_url=http://localhost\n");
  setenv("AWS_SHARED_CREDENTIALS_FILE", (folder.path() / "credentials").c_str(), 1);
  setenv("AWS_CONFIG_FILE", (folder.path() / "config").c_str(), 1);
  const s3::BucketAccess far = access_to("s3://name?profile=far");
  EXPECT_EQ(far.credentials.key_id + " " + far.credentials.secret, "id a/b=");
  EXPECT_EQ(far.region + " " + far.url, "north http://localhost/name");
  EXPECT_EQ(access_to("s3://name").credentials.key_id, "from");
  EXPECT_TRUE(throws([] { access_to("s3://name?profile=near"); }, Kind::kUnreachable, "'near'"));
}

TEST(BucketRequests, AMistakeInALocationIsNamed) {
  for (const auto& [text, cause] : {std::pair{"s3:///a", "bucket's name"},
                                    {"s3://a/../b", "'..'"},
                                    {"s3://a&size=1T", "write ?"},
                                    {"s3://a?regoin=x", "region"},
                                    {"s3://a?size=1T?lease=1s", "second '?'"},
                                    {"s3://a?size=1K", "from 16M"},
                                    {"s3://a?size=1T&size=2T", "twice"},
                                    {"s3://a?lease=2h", "1s to 1h"},
                                    {"s3://a?endpoint=ftp://a", "https://host"}}) {
    EXPECT_THAT([text = text] { config::BucketLocation::parse(text); },
                ::testing::ThrowsMessage<config::ConfigError>(HasSubstr(cause)));
  }
}

TEST(BucketRequests, ReachTheRealServerByHostNameOverTlsAndWithAnyPrefix) {
  SKIP_WITHOUT_S3_SERVER();
  S3Server server;
  const std::string start = "s3://" + server.make_bucket() + "/ä b+c%41=<&'/~?endpoint=";
  const std::string tls_port = server.tls_endpoint().substr(server.tls_endpoint().rfind(':'));
  setenv("AWS_CA_BUNDLE", S3Server::certificate().c_str(), 1);
  const auto writer =
      take(member_at(start + "https://s3.localhost" + tls_port + "&addressing=virtual"));
  for (member::ShardId shard = 1; shard <= 2; ++shard) put_bytes(*writer, shard, 0, "data");
  writer->remove(2);
  writer->unlock();
  EXPECT_EQ(shards_of(*take(member_at(start + server.endpoint()))), (ShardTexts{{1, "data"}}));
}

TEST(BucketRequests, ASuccessThatIsNotTheServersIsNotBelieved) {
  MemoryBucket bucket;
  S3Proxy gateway(bucket.port());
  const std::string location = bucket.location("a b", gateway.port());
  const auto writer = take(member_at(location));
  gateway.set_canned_answer(200, "<html>Back soon</html>");
  gateway.set_rule([replies = 0](const ProxiedRequest&) mutable {
    return ++replies % 2 == 1 ? ProxyFault::kCannedAnswer : ProxyFault::kNone;
  });
  put_bytes(*writer, 1, 0, "data");
  writer->sync();
  writer->check();
  gateway.set_rule({});
  writer->unlock();
  EXPECT_EQ(shards_of(*take(writer)), (ShardTexts{{1, "data"}}));
  writer->unlock();

  gateway.set_canned_answer(
      200, "<ListBucketResult><Contents><Key>a+b/lease</Key></Contents></ListBucketResult>");
  gateway.set_rule([](const ProxiedRequest&) { return ProxyFault::kCannedAnswer; });
  EXPECT_TRUE(throws([&] { writer->probe(); }, Kind::kUnreachable, "lacks the member's prefix"));
}

TEST(BucketRequests, AShortRangeCountsOnlyIfTheObjectEndsThere) {
  Bytes out(10);
  const auto verdict_on = [&](const std::string& range) {
    s3::S3Reply reply{.status = 206, .headers = {{"content-range", range}}, .filled_bytes = 4};
    return judge_reply({}, {.key = "key", .into = out, .offset = 5}, reply);
  };
  EXPECT_EQ(verdict_on("bytes 5-8/9"), s3::S3Verdict::kAnswer);
  EXPECT_EQ(verdict_on("bytes 5-8/20"), s3::S3Verdict::kPassing);
  EXPECT_EQ(verdict_on("bytes 5-14/15"), s3::S3Verdict::kPassing);
}

TEST(BucketRequests, AStreamFindsTheNextHeadsFetchedButNeverAnOldOne) {
  MemoryBucket bucket;
  const auto writer = take(member_at(bucket.location("m")));
  member::PartHeader header{.alpha = 1, .symbol_bytes = 256 << 10, .digests = {1, 2}};
  const member::PartShape shape = header.shape();
  std::string shard = random_bytes(4 * shape.part_bytes(), 1);
  std::ranges::copy(header.encode(), shard.begin());
  put_bytes(*writer, 1, 0, shard);
  writer->sync();
  writer->flush_shard(1);
  std::atomic<int> gets = 0;
  bucket.set_rule([&](const BucketCall& call) {
    gets += call.head.get("range").empty() ? 0 : 1;
    return CallFate{};
  });
  const auto expect_read = [&](std::size_t offset, std::size_t bytes) {
    EXPECT_TRUE(get_bytes(*writer, 1, offset, bytes) == shard.substr(offset, bytes)) << offset;
  };
  expect_read(0, shape.body_offset());
  expect_read(shape.body_offset(), shape.body_bytes());
  for (std::size_t part = 1; part < 4; ++part) {
    expect_read(part * shape.part_bytes(), shape.header_bytes());
    expect_read(part * shape.part_bytes(), shape.body_offset());
  }
  EXPECT_EQ(gets, 5);
  shard.replace(shape.part_bytes(), 6, "mended");
  put_bytes(*writer, 1, shape.part_bytes(), "mended");
  writer->sync();
  expect_read(shape.part_bytes(), 6);
  bucket.set_rule({});
}

TEST(BucketRequests, AnUploadOnASlowLinkMayOutlastTheTimeout) {
  MemoryBucket bucket;
  const Relay link(bucket.port(), {.bits_per_second = 16e6});
  const auto writer = take(member_at(bucket.location("m", link.port()), 1.8));
  const std::string bytes = random_bytes(4 << 20, 1);
  put_bytes(*writer, 1, 0, bytes);
  writer->sync();
  EXPECT_TRUE(bucket.objects().rbegin()->second == bytes);
}

}  // namespace
}  // namespace regenfs::test
