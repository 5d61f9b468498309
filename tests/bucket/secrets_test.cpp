// No credential may reach an output, a log, a label, an event or a process's arguments.
#include <fmt/format.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "tests/bucket/proxied_volume.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using ::testing::HasSubstr;

class BucketSecrets : public ProxiedVolume {
 protected:
  void expect_clean(const std::string& what, const std::string& text) const {
    for (const std::string& secret : {server->keys().id, server->keys().secret, token}) {
      EXPECT_EQ(text.find(secret), std::string::npos) << what << ": " << text.substr(0, 2000);
    }
  }

  Outcome checked(const Words& arguments, const Words& environment = {}) const {
    Outcome outcome = regenfs(arguments, {.environment = environment});
    expect_clean(arguments[0], outcome.out + outcome.err);
    return outcome;
  }

  // Some servers repeat the request in their errors.
  void refuse_and_echo(int code, const std::string& error) const {
    const std::string all = server->keys().id + " " + server->keys().secret;
    proxy->set_canned_answer(
        code, fmt::format("<Error><Code>{}</Code><Message>echo {}{}</Message><AWSAccessKeyId>{}"
                          "</AWSAccessKeyId></Error>",
                          error, all, error == "ExpiredToken" ? token : "", all));
    proxy->set_rule([](const ProxiedRequest&) { return ProxyFault::kCannedAnswer; });
  }

  const std::string token = "a/session+token=";
};

TEST_F(BucketSecrets, AppearNowhere) {
  const fs::path events = folder() / "events";
  settings = fmt::format(
      "cache: {{path: cache, size: 8M}}\n"
      "on_event: [sh, -c, '(echo \"$@\"; env | grep -v ^AWS_) >> {}']\n",
      events.string());
  make_mixed();
  const std::unique_ptr<Process> daemon = mount_in_foreground();
  expect_clean("arguments", read_file(fmt::format("/proc/{}/cmdline", daemon->pid())));
  fill(100'000);
  refuse_and_echo(403, "SignatureDoesNotMatch");
  fill(1000);
  EXPECT_TRUE(exits(checked({"status", config()}), 1, "echo [hidden] [hidden]"));
  ASSERT_TRUE(eventually([&] { return exists(events) && !read_file(events).empty(); }));
  for (const Words& words : {Words{"status", config(), "--json"},
                             {"status", config(), "--prometheus"},
                             {"repair", config()},
                             {"scrub", config()}}) {
    checked(words);
  }
  proxy->set_rule({});
  unmount();
  const Outcome ended = daemon->wait();
  EXPECT_THAT(ended.err, HasSubstr("[hidden]"));
  expect_clean("the daemon", ended.out + ended.err);
  EXPECT_TRUE(exits(checked({"repair", config()}), 0));
  EXPECT_TRUE(exits(checked({"history", config(), "--json"}), 0));
  EXPECT_TRUE(exits(checked({"log", config(), "--json"}), 0));

  refuse_and_echo(400, "ExpiredToken");
  EXPECT_TRUE(exits(checked({"status", config()}, {"AWS_SESSION_TOKEN=" + token}), 1, "expired"));
  EXPECT_EQ(proxy->requests().back().head.get("x-amz-security-token"), token);

  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder())) {
    if (entry.is_regular_file()) expect_clean(entry.path(), read_file(entry));
  }
  for (const auto& [key, bytes] : server->objects(buckets[0])) {
    expect_clean(key, key + server->ask("GET /" + buckets[0] + "/" + key).body);
  }
  for (const ProxiedRequest& request : proxy->requests()) {
    expect_clean("an address", request.head.first_line);
    EXPECT_EQ(request.head.text().find(server->keys().secret), std::string::npos);
  }
}

TEST_F(BucketSecrets, PastedIntoAMemberAreRefusedAndNotRepeated) {
  const std::string pair = server->keys().id + ":" + server->keys().secret;
  const std::string endpoint = "?endpoint=" + proxy->endpoint();
  for (const std::string& pasted :
       {fmt::format("s3://{}@name/pool{}", pair, endpoint),
        fmt::format("s3://name/pool?endpoint=http://{}@127.0.0.1:{}", pair, proxy->port()),
        fmt::format("s3://name/pool{}&secret_key={}", endpoint, server->keys().secret)}) {
    EXPECT_TRUE(
        exits(checked({"init", "new.yaml", pasted, "a", "b"}), 2, "cannot hold credentials"));
    write_file(config(), fmt::format("members: ['{}', a, b]\n", pasted));
    EXPECT_TRUE(exits(checked({"status", config()}), 2, "cannot hold credentials"));
  }
  EXPECT_EQ(proxy->totals().requests, 0U);
}

}  // namespace
}  // namespace regenfs::test
