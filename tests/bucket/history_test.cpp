// The history, iostat and the scheduled scrub of a volume on buckets.
#include <gmock/gmock.h>

#include "tests/bucket/proxied_volume.h"

namespace regenfs::test {
namespace {

class BucketHistory : public ProxiedVolume {
 protected:
  Words events() const {
    Words names;
    for (const nlohmann::json& entry : nlohmann::json::parse(command("history", {"--json"}).out)) {
      names.push_back(entry.at("event"));
    }
    return names;
  }
};

TEST_F(BucketHistory, IsReadFromOneBucketAndNoScrubIsScheduledUnasked) {
  make_buckets(3);
  ASSERT_TRUE(exits(command("init", locations), 0));
  EXPECT_THAT(read_file(config()), testing::Not(testing::HasSubstr("scrub_every")));
  mount();
  const Snapshot written = fill(100'000);
  const nlohmann::json members =
      nlohmann::json::parse(command("iostat", {"--json"}).out)["members"];
  ASSERT_EQ(members.size(), 3U);
  for (const nlohmann::json& bucket : members)
    EXPECT_GE(bucket["write"]["bytes"], 50'000) << bucket;
  unmount();
  EXPECT_TRUE(exits(command("scrub"), 0));
  EXPECT_EQ(contents({2}), written);

  write_config({1, 2});
  const auto objects = server->objects(buckets[2]);
  EXPECT_EQ(events(), (Words{"init", "mount", "unmount", "scrub"}));
  EXPECT_EQ(server->objects(buckets[2]), objects);
}

}  // namespace
}  // namespace regenfs::test
