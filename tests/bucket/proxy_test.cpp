// The other tests rely on the server to check signatures, and on the proxy to do as it is told.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <optional>

#include "tests/bucket/rig/s3_server.h"

namespace regenfs::test {
namespace {

using ::testing::HasSubstr;

class ProxyTest : public ::testing::Test {
 protected:
  void SetUp() override {
    SKIP_WITHOUT_S3_SERVER();
    bucket = server.emplace().make_bucket();
    proxy = server->proxy();
  }

  ServerAnswer ask(ProxyFault fault, const std::string& method, const std::string& rest,
                   const std::string& body = "",
                   const std::map<std::string, std::string>& headers = {}) {
    proxy->set_rule([fault](const ProxiedRequest&) { return fault; });
    return server->ask(method + " /" + bucket + rest, body, headers, proxy->port());
  }

  std::optional<S3Server> server;
  std::string bucket;
  std::unique_ptr<S3Proxy> proxy;
};

TEST_F(ProxyTest, CountsBodiesAndPassesOnTheCheckOfSignatures) {
  const std::string contents(700'000, 'x');
  EXPECT_EQ(ask(ProxyFault::kNone, "PUT", "/a", contents).status, 200);
  EXPECT_EQ(ask(ProxyFault::kNone, "GET", "/a", "", {{"range", "bytes=5-9"}}).body, "xxxxx");
  EXPECT_EQ(proxy->totals().requests, 2U);
  EXPECT_EQ(proxy->totals().up_bytes, contents.size());
  EXPECT_EQ(proxy->totals().down_bytes, 5U);

  WireHead wrong{"GET /" + bucket + "/a HTTP/1.1", {{"host", "127.0.0.1"}}};
  sign_request(wrong, {server->keys().id, "another secret"});
  Wire wire = Wire::to_loopback(proxy->port());
  wire.write(wrong.text());
  EXPECT_EQ(wire.read_head().word(1), "403");
}

TEST_F(ProxyTest, InjectsEachFault) {
  using enum ProxyFault;
  EXPECT_EQ(ask(kTooManyRequests, "PUT", "/a", "1").status, 429);
  EXPECT_EQ(ask(kInternalError, "PUT", "/a", "1").status, 500);
  EXPECT_EQ(ask(kSlowDown, "PUT", "/a", "1").status, 503);
  EXPECT_THAT(ask(kErrorInside200, "PUT", "/a", "1").body, HasSubstr("<Error>"));
  EXPECT_THROW(ask(kReset, "PUT", "/a", "1"), WireEnded);
  EXPECT_TRUE(server->objects(bucket).empty());

  EXPECT_THROW(ask(kDropReply, "PUT", "/a", "first"), WireEnded);
  EXPECT_THROW(ask(kShortBody, "GET", "/a"), WireEnded);
  proxy->set_stall_time(std::chrono::milliseconds(10));
  EXPECT_EQ(ask(kStall, "GET", "/a").body, "first");

  const std::map<std::string, std::string> if_new{{"if-none-match", "*"}};
  EXPECT_EQ(ask(kNone, "PUT", "/a", "second", if_new).status, 412);
  EXPECT_EQ(ask(kRefuseCondition, "PUT", "/a", "second", if_new).status, 501);
  EXPECT_EQ(ask(kIgnoreCondition, "PUT", "/a", "second", if_new).status, 200);
  EXPECT_EQ(ask(kErrorInside200, "GET", "/a").body, "second");
}

TEST_F(ProxyTest, AListingGoesOnAfterEmptyPages) {
  for (const char* key : {"x/a", "x/b", "x/c"}) server->put(bucket, key, "1");
  std::vector<std::string> keys;
  std::string token;
  for (int number = 0; number < 6; ++number) {
    const std::string page = ask(number % 2 == 0 ? ProxyFault::kEmptyPage : ProxyFault::kNone,
                                 "GET", "?" + token + "list-type=2&max-keys=1")
                                 .body;
    for (const std::string& key : xml_elements(page, "Key")) keys.push_back(key);
    for (const std::string& next : xml_elements(page, "NextContinuationToken")) {
      token = "continuation-token=" + percent_encoded(next) + "&";
    }
  }
  EXPECT_THAT(keys, ::testing::ElementsAre("x/a", "x/b", "x/c"));
}

}  // namespace
}  // namespace regenfs::test
