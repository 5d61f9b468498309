// A volume whose members are buckets, all reached through one proxy.
#pragma once

#include <memory>
#include <nlohmann/json.hpp>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tests/bucket/rig/s3_server.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {

class ProxiedVolume : public MountFixture {
 protected:
  void SetUp() override;
  void TearDown() override;

  std::string location(const std::string& bucket) const;
  // Makes so many buckets, and lists them as the members after any that `locations` has.
  void make_buckets(int count);
  // Lists the members in the config, but for those that are `gone` a bucket that does not exist.
  void write_config(const std::set<int>& gone = {}) const;
  // Runs `init` on the members, which must succeed.
  void make_volume(const std::string& code) const;
  // Makes a volume on two directories and a bucket.
  void make_mixed();
  // Writes a large file and some small ones into the mount, and returns all that it then holds.
  Snapshot fill(std::size_t large_bytes, int small_files = 10) const;
  // What a read-only mount shows without these members.
  Snapshot contents(const std::set<int>& gone = {}) const;

  nlohmann::json status() const { return nlohmann::json::parse(command("status", {"--json"}).out); }
  // Of the bucket that is buckets[index].
  S3Proxy::Filter requests_to(int index) const;
  std::uint64_t bytes_in(int index) const;

  std::optional<S3Server> server;
  std::unique_ptr<S3Proxy> proxy;
  std::vector<std::string> buckets;
  Words locations;
  std::string options;   // More for each location(), such as "&lease=1s".
  std::string settings;  // More lines for the config.
};

// How many rounds a seeded test takes: $REGENFS_BUCKET_ROUNDS, or 1.
int bucket_rounds();

}  // namespace regenfs::test
