// A volume on buckets, through the faults that object stores have.
#include <fmt/format.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <map>

#include "tests/bucket/member_calls.h"
#include "tests/bucket/proxied_volume.h"

namespace regenfs::test {
namespace {

using namespace std::chrono_literals;
using ::testing::HasSubstr;
using ::testing::Not;

class ServiceFaults : public ProxiedVolume {
 protected:
  // With no member to spare for writing, a single member that is dropped shows as an error.
  Snapshot make_filled() {
    make_buckets(3);
    make_volume("reed-solomon:k=2");
    mount();
    Snapshot all = fill(1 << 20);
    unmount();
    return all;
  }

  void expect_no_member_had_an_error() const {
    const nlohmann::json now = status();
    EXPECT_EQ(now["state"], "healthy") << now.dump(2);
    for (const nlohmann::json& one : now["members"]) {
      for (const char* kind : {"read_errors", "write_errors", "checksum_errors"}) {
        EXPECT_EQ(one[kind], 0) << one;
      }
    }
  }

  void answer_everything_with(int code, const std::string& error) {
    proxy->set_canned_answer(code, "<Error>" + error + "</Error>");
    proxy->set_rule([](const ProxiedRequest&) { return ProxyFault::kCannedAnswer; });
  }
};

TEST_F(ServiceFaults, AtOneRequestInTwentyNoProgramSeesAnError) {
  proxy->set_stall_time(150ms);
  proxy->inject(0.05, 0);
  Snapshot expected = make_filled();
  for (int seed = 1; seed <= bucket_rounds(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    proxy->inject(0.05, seed);
    mount();
    EXPECT_EQ(snapshot(mount_point()), expected);
    for (int i = 0; i < 60; ++i) {
      write_file(mount_point() / std::to_string(i % 20), random_bytes(1 << (i % 21), seed + i),
                 Durable::kYes);
    }
    expected = snapshot(mount_point());
    EXPECT_TRUE(exits(command("gc"), 0));
    expect_no_member_had_an_error();
    unmount();

    server->delete_objects(buckets[seed % 3]);
    EXPECT_TRUE(exits(command("repair"), 0));
    const Outcome scrubbed = command("scrub", {"--json"});
    ASSERT_TRUE(exits(scrubbed, 0));
    EXPECT_EQ(nlohmann::json::parse(scrubbed.out)["damaged"], 0);
    EXPECT_EQ(contents({(seed + 1) % 3 + 1}), expected);
  }
  EXPECT_GE(proxy->totals().faults, 15U);
}

// Chance may leave a kind of request without a kind of fault. Here each gets each.
TEST_F(ServiceFaults, EveryKindOfRequestSurvivesEveryFault) {
  proxy->set_stall_time(20ms);
  make_mixed();
  for (const ProxyFault fault : passing_faults()) {
    SCOPED_TRACE("fault " + std::to_string(static_cast<int>(fault)));
    proxy->forget_requests();
    proxy->set_rule([fault, seen = std::set<std::string>()](const ProxiedRequest& request) mutable {
      const std::string kind = request.method + (request.conditional() ? " if " : " ") +
                               request.path.substr(0, request.path.find("/pool/") + 9);
      return seen.insert(kind).second ? fault : ProxyFault::kNone;
    });
    mount();
    write_file(mount_point() / "file", random_bytes(50'000, static_cast<int>(fault)),
               Durable::kYes);
    EXPECT_TRUE(exits(command("gc"), 0));
    expect_no_member_had_an_error();
    unmount();
    EXPECT_GT(proxy->totals().faults, 0U);
  }
  proxy->set_rule({});
  EXPECT_EQ(contents({1}), contents({3}));
}

TEST_F(ServiceFaults, AWriteThatStallsIsSentAgainAndMayLandLate) {
  settings = "member_timeout: 9s\n";
  make_mixed();
  mount();
  fill(1000);
  proxy->set_stall_time(1h);
  proxy->set_rule([first = true](const ProxiedRequest& request) mutable {
    const bool stalls = request.method == "PUT" && std::exchange(first, false);
    return stalls ? ProxyFault::kStall : ProxyFault::kNone;
  });
  write_file(mount_point() / "stalled", "first", Durable::kYes);
  const Snapshot expected = fill(2000);
  EXPECT_TRUE(exits(command("gc"), 0));
  expect_no_member_had_an_error();
  unmount();

  proxy->set_stall_time(0ms);
  const auto landed = [](const ProxiedRequest& request) {
    return request.fault == ProxyFault::kStall && request.status != 0;
  };
  ASSERT_TRUE(eventually([&] { return proxy->totals(landed).requests == 1; }));
  EXPECT_TRUE(exits(command("scrub"), 0));
  EXPECT_EQ(contents({1}), expected);
}

TEST_F(ServiceFaults, TheLostReplyToALeasesWriteLeavesTheVolumeWritable) {
  make_mixed();
  proxy->forget_requests();
  proxy->set_rule([drop = false](const ProxiedRequest& request) mutable {
    if (request.method != "PUT" || !request.conditional()) return ProxyFault::kNone;
    drop = !drop;
    return drop ? ProxyFault::kDropReply : ProxyFault::kNone;
  });
  for (int round = 0; round < 2; ++round) {
    mount();
    fill(1000 + round);
    expect_no_member_had_an_error();
    unmount();
  }
  const auto took_effect = [](const ProxiedRequest& request) {
    return request.fault == ProxyFault::kDropReply && request.status == 200;
  };
  EXPECT_GT(proxy->totals(took_effect).requests, 0U);
}

TEST_F(ServiceFaults, OverAThousandObjectsListWholeAmongEmptyPages) {
  constexpr std::size_t kObjects = 1050;
  make_buckets(1);
  const auto writer = take(member_at(locations[0]));
  for (member::ShardId shard = 1; shard <= kObjects; ++shard) put_bytes(*writer, shard, 0, "x");
  writer->unlock();

  proxy->forget_requests();
  proxy->set_rule([pages = 0](const ProxiedRequest& request) mutable {
    return request.lists() && ++pages % 3 != 0 ? ProxyFault::kEmptyPage : ProxyFault::kNone;
  });
  const auto reader = take(member_at(locations[0]));
  EXPECT_EQ(std::ranges::count(reader->list_shards(true), 1U, &member::ShardSize::bytes), kObjects);
  EXPECT_GE(proxy->totals().faults, 5U);
}

TEST_F(ServiceFaults, ABucketThatIsAwayPastTheTimeoutIsDroppedAndCatchesUpByItself) {
  settings = "member_timeout: 1s\n";
  make_mixed();
  mount();
  answer_everything_with(503, "<Code>SlowDown</Code>");
  const Snapshot expected = fill(100'000);
  EXPECT_TRUE(exits(command("status"), 1, "SlowDown"));
  proxy->set_rule({});
  EXPECT_TRUE(eventually([&] { return status()["state"] == "healthy"; })) << status().dump(2);
  unmount();
  settings.clear();
  EXPECT_EQ(contents({1}), expected);
}

TEST_F(ServiceFaults, AnObjectThatVanishesIsFoundAndRebuilt) {
  make_mixed();
  mount();
  const Snapshot expected = fill(1 << 20);
  unmount();
  const auto objects = server->objects(buckets[0]);
  const auto largest = std::ranges::max_element(objects, {}, [](auto& one) { return one.second; });
  ASSERT_EQ(server->ask("DELETE /" + buckets[0] + "/" + largest->first).status, 204);
  EXPECT_EQ(status()["state"], "degraded");
  EXPECT_TRUE(exits(command("repair"), 0));
  EXPECT_EQ(contents({1}), expected);
}

TEST_F(ServiceFaults, AnOutageIsNeverTakenForAnEmptyMember) {
  make_mixed();
  mount();
  const Snapshot expected = fill(100'000);
  unmount();
  const auto objects = server->objects(buckets[0]);

  settings = "member_timeout: 300ms\n";
  write_config();
  const std::string fresh = folder() / "fresh.yaml";
  write_file(fresh, fmt::format("{}members: ['{}', a, b]\n", settings, locations[2]));
  for (const auto& [code, error] : {std::pair{503, "SlowDown"},
                                    {403, "AccessDenied"},
                                    {200, "InternalError"},
                                    {404, "A gateway that has lost its way"}}) {
    SCOPED_TRACE(error);
    answer_everything_with(code, code == 404 ? error : fmt::format("<Code>{}</Code>", error));
    proxy->forget_requests();
    const nlohmann::json bucket = status()["members"][2];
    EXPECT_EQ(bucket["state"], "missing");
    EXPECT_THAT(bucket["detail"].dump(), Not(HasSubstr("empty")));
    EXPECT_NE(command("repair").exit_code, 0);
    EXPECT_NE(regenfs({"init", fresh}).exit_code, 0);
    const auto changes = [](const ProxiedRequest& request) {
      return request.method != "GET" && request.method != "HEAD";
    };
    EXPECT_EQ(proxy->totals(changes).requests, 0U);
  }
  proxy->set_rule({});
  settings.clear();
  write_config();
  EXPECT_EQ(server->objects(buckets[0]), objects);
  expect_no_member_had_an_error();
  EXPECT_EQ(contents({1}), expected);
}

TEST_F(ServiceFaults, EachMistakeIsNamed) {
  make_mixed();
  const auto expect_named = [&](const std::string& cause, const Words& environment = {}) {
    SCOPED_TRACE(cause);
    EXPECT_TRUE(exits(regenfs({"status", config()}, {.environment = environment}), 1, cause));
    const Outcome made = regenfs({"init", folder() / "new.yaml", locations[2], "a", "b"},
                                 {.environment = environment});
    EXPECT_NE(made.exit_code, 0);
    EXPECT_THAT(made.err, HasSubstr(cause));
  };
  expect_named("secret", {"AWS_SECRET_ACCESS_KEY=wrong"});
  expect_named("access key", {"AWS_ACCESS_KEY_ID=unknown"});
  expect_named("credentials", {"AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY="});

  // The test server minds neither of these, so the proxy gives Amazon's answers.
  answer_everything_with(403, "<Code>RequestTimeTooSkewed</Code>");
  expect_named("clock");
  answer_everything_with(400,
                         "<Code>AuthorizationHeaderMalformed</Code><Region>eu-west-2</Region>");
  expect_named("eu-west-2");
  answer_everything_with(301, "<Code>PermanentRedirect</Code>");
  expect_named("region");
  proxy->set_rule({});

  locations[2] = location("never-made");
  write_config();
  expect_named("the bucket never-made does not exist");

  locations[2] = fmt::format("s3://{}/pool?endpoint={}", buckets[0], server->tls_endpoint());
  write_config();
  expect_named("certificate");
  EXPECT_TRUE(exits(regenfs({"status", config()},
                            {.environment = {"AWS_CA_BUNDLE=" + S3Server::certificate().string()}}),
                    0));
}

TEST_F(ServiceFaults, AVersionedBucketIsFreedOrWarnedOf) {
  make_mixed();
  ASSERT_EQ(server
                ->ask("PUT /" + buckets[0] + "?versioning",
                      "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")
                .status,
            200);
  mount();
  fill(2 << 20);
  unmount();
  mount();
  fill(1000);
  unmount();
  const Outcome collected = command("gc");
  ASSERT_TRUE(exits(collected, 0));
  std::uint64_t billed_bytes = 0;
  for (const std::string& size :
       xml_elements(server->ask("GET /" + buckets[0] + "?versions").body, "Size")) {
    billed_bytes += std::stoull(size);
  }
  EXPECT_LT(bytes_in(0), 1U << 20);
  EXPECT_LT(billed_bytes, 1U << 20);

  // What someone else deletes can still be brought back.
  const std::string key = "pool/shards/00000000000000ff.shard/000000000001-00000001.data.0.1";
  server->put(buckets[0], key, "1");
  ASSERT_EQ(server->ask("DELETE /" + buckets[0] + "/" + key).status, 204);
  mount();
  fill(1001);
  unmount();
  EXPECT_THAT(xml_elements(server->ask("GET /" + buckets[0] + "?versions").body, "Version"),
              ::testing::Contains(HasSubstr(key)));

  proxy->set_canned_answer(403, "<Error><Code>AccessDenied</Code></Error>");
  proxy->set_rule([](const ProxiedRequest& request) {
    const bool lists_versions = request.query.find("versions") != std::string::npos;
    return lists_versions ? ProxyFault::kCannedAnswer : ProxyFault::kNone;
  });
  const std::unique_ptr<Process> daemon = mount_in_foreground();
  fill(1002);
  unmount();
  EXPECT_TRUE(exits(daemon->wait(), 0, "turn versioning off"));
}

}  // namespace
}  // namespace regenfs::test
