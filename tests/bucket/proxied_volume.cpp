#include "tests/bucket/proxied_volume.h"

#include <fmt/format.h>

#include <cstdlib>
#include <future>

namespace regenfs::test {

void ProxiedVolume::SetUp() {
  SKIP_WITHOUT_S3_SERVER();
  proxy = server.emplace().proxy();
}

void ProxiedVolume::TearDown() {
  if (!proxy) return;
  proxy->set_rule({});
  if (HasFailure() && mounted()) regenfs({"unmount", mount_point()});
}

std::string ProxiedVolume::location(const std::string& bucket) const {
  return fmt::format("s3://{}/pool?endpoint={}&size=100G{}", bucket, proxy->endpoint(),
                     options + S3Server::member_option());
}

void ProxiedVolume::make_buckets(int count) {
  // The server takes 0.2 s over a bucket's first object, so they all get theirs at once.
  std::vector<std::future<void>> filled;
  for (int i = 0; i < count; ++i) {
    buckets.push_back(server->make_bucket());
    locations.push_back(location(buckets.back()));
    filled.push_back(std::async(std::launch::async, [this, bucket = buckets.back()] {
      server->put(bucket, "first", "1");
      server->delete_objects(bucket);
    }));
  }
  for (std::future<void>& done : filled) done.get();
}

void ProxiedVolume::write_config(const std::set<int>& gone) const {
  std::string text = settings + "members:\n";
  for (int number = 1; number <= std::ssize(locations); ++number) {
    text +=
        fmt::format("  - '{}'\n", gone.contains(number) ? location(fmt::format("gone-{}", number))
                                                        : locations[number - 1]);
  }
  write_file(config(), text);
}

void ProxiedVolume::make_mixed() {
  locations = {member(1), member(2)};
  make_buckets(1);
  make_volume("reed-solomon:k=2");
}

void ProxiedVolume::make_volume(const std::string& code) const {
  write_config();
  write_file(config(), read_file(config()) + "code: " + code + "\n");
  const ::testing::AssertionResult made = exits(command("init"), 0);
  if (!made) throw std::runtime_error(made.message());
}

Snapshot ProxiedVolume::fill(std::size_t large_bytes, int small_files) const {
  for (int i = 0; i < small_files; ++i) {
    write_file(mount_point() / "small" / std::to_string(i), random_bytes(100 + 37 * i, i));
  }
  write_file(mount_point() / "large", random_bytes(large_bytes, 1), Durable::kYes);
  return snapshot(mount_point());
}

Snapshot ProxiedVolume::contents(const std::set<int>& gone) const {
  write_config(gone);
  mount({"-o", "ro"});
  Snapshot found = snapshot(mount_point());
  unmount();
  write_config();
  return found;
}

S3Proxy::Filter ProxiedVolume::requests_to(int index) const {
  return [start = "/" + buckets.at(index)](const ProxiedRequest& request) {
    return request.path.starts_with(start);
  };
}

std::uint64_t ProxiedVolume::bytes_in(int index) const {
  std::uint64_t sum = 0;
  for (const auto& [key, bytes] : server->objects(buckets.at(index))) sum += bytes;
  return sum;
}

int bucket_rounds() {
  const char* wanted = std::getenv("REGENFS_BUCKET_ROUNDS");
  return wanted != nullptr ? std::atoi(wanted) : 1;
}

}  // namespace regenfs::test
