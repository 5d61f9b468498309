// What a volume on buckets asks for, counted by the proxy.
#include <fcntl.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>

#include "fs/util/owned_descriptor.h"
#include "tests/bucket/proxied_volume.h"

namespace regenfs::test {
namespace {

class BucketTraffic : public ProxiedVolume {};

TEST_F(BucketTraffic, NineBucketsRepairWithBetaFromEachHelper) {
  make_buckets(9);
  make_volume("layered:n=9,k=7,d=8,r=3");
  mount();
  const Snapshot expected = fill(25 << 20);
  unmount();

  // This code has alpha = 4 and beta = 1, so each of the 8 helpers sends a quarter of a member.
  const auto beta_bytes = static_cast<double>(bytes_in(2)) / 4;
  server->delete_objects(buckets[2]);
  ASSERT_EQ(status()["members"][2]["state"], "missing");
  proxy->forget_requests();
  const Outcome repaired = command("repair", {"--json"});
  ASSERT_TRUE(exits(repaired, 0));
  const nlohmann::json line = nlohmann::json::parse(repaired.out);
  EXPECT_EQ(line["method"], "regenerate");
  const auto downloaded = static_cast<double>(proxy->totals().down_bytes);
  EXPECT_NEAR(downloaded / (8 * beta_bytes), 1, 0.05);
  EXPECT_NEAR(downloaded / line["transferred_bytes"].get<double>(), 1, 0.05);
  ASSERT_EQ(line["helpers"].size(), 8U);
  for (const nlohmann::json& helper : line["helpers"]) {
    const ProxyTotals seen = proxy->totals(requests_to(helper["member"].get<int>() - 1));
    EXPECT_NEAR(seen.down_bytes / beta_bytes, 1, 0.05) << helper;
    EXPECT_NEAR(seen.down_bytes / helper["transferred_bytes"].get<double>(), 1, 0.05) << helper;
    EXPECT_GT(helper["requests"], 0U);
    EXPECT_LE(helper["requests"], seen.requests);
  }

  EXPECT_TRUE(exits(command("log", {"--egress-price", "0.09"}), 0, "decode"));

  // A round leaves out each of the others once, and seven rounds leave out every pair of them.
  const int others[] = {1, 2, 4, 5, 6, 7, 8, 9};
  for (int round = 0; round < std::min(bucket_rounds(), 7); ++round) {
    for (int step = 0; step < 4; ++step) {
      const int one = others[(round + step) % 7];
      const int other = others[step == 0 ? 7 : (round + 7 - step) % 7];
      EXPECT_EQ(contents({one, other}), expected) << "without " << one << " and " << other;
    }
  }
}

TEST_F(BucketTraffic, ASmallFsyncIsOnePutAndTheObjectsAreMerged) {
  make_mixed();
  mount();
  fill(1000);
  const auto uploads = [](const ProxiedRequest& request) {
    return request.method == "PUT" && request.path.find("/shards/") != std::string::npos;
  };
  const auto others = [&](const ProxiedRequest& request) {
    return !uploads(request) && !request.path.ends_with("/lease");
  };
  OwnedDescriptor file(open((mount_point() / "large").c_str(), O_WRONLY | O_APPEND));
  // The volume also writes by itself now and then, so the quietest round counts.
  std::uint64_t fewest = UINT64_MAX;
  for (int round = 0; round < 100; ++round) {
    proxy->forget_requests();
    ASSERT_EQ(write(file.get(), "x", 1), 1);
    ASSERT_EQ(fsync(file.get()), 0);
    EXPECT_GE(proxy->totals(uploads).requests, 1U);
    fewest = std::min(fewest, proxy->totals(uploads).requests + proxy->totals(others).requests);
  }
  EXPECT_EQ(fewest, 1U);
  file = {};
  unmount();
  EXPECT_LT(server->objects(buckets[0]).size(), 15U);
}

TEST_F(BucketTraffic, ReadsLeaveTheBucketAloneWhileKNearMembersAnswer) {
  make_buckets(1);  // The first slot holds data, and not parity.
  locations.insert(locations.end(), {member(2), member(3)});
  make_volume("reed-solomon:k=2");
  mount();
  const Snapshot expected = fill(3 << 20);
  unmount();
  mount({"-o", "ro"});
  proxy->forget_requests();
  EXPECT_EQ(snapshot(mount_point()), expected);
  EXPECT_LT(proxy->totals().down_bytes, 10'000U);
  unmount();
}

TEST_F(BucketTraffic, AWarmCacheSavesEveryGetAndRepairIgnoresIt) {
  settings = "cache: {path: cache, size: 64M}\n";
  make_buckets(3);
  make_volume("reed-solomon:k=2");
  mount();
  const Snapshot expected = fill(3 << 20, 200);
  unmount();
  const auto gets_to_read_all = [&] {
    mount();
    proxy->forget_requests();
    EXPECT_EQ(snapshot(mount_point()), expected);
    const ProxyTotals gets = proxy->totals(&ProxiedRequest::gets_object);
    unmount();
    return gets.requests;
  };
  EXPECT_GT(gets_to_read_all(), 0U);
  EXPECT_EQ(gets_to_read_all(), 0U);

  const std::uint64_t member_bytes = bytes_in(0);
  server->delete_objects(buckets[0]);
  mount();
  proxy->forget_requests();
  EXPECT_TRUE(exits(command("repair"), 0));
  EXPECT_GT(proxy->totals().down_bytes, member_bytes * 19 / 10);
  unmount();
}

}  // namespace
}  // namespace regenfs::test
