#include "tests/simulation/disk/directory.h"

namespace regenfs::member::simulated {
namespace {

constexpr std::size_t kMaxStalePages = 16;

}  // namespace

std::uint64_t Directory::allocated_bytes() const {
  std::uint64_t bytes = 0;
  for (const CachedFile& file : labels_) bytes += file.allocated_bytes();
  for (const auto& [shard, file] : shards_) bytes += file.allocated_bytes();
  return bytes;
}

std::vector<ShardSize> Directory::list() const {
  std::vector<ShardSize> shards;
  shards.reserve(shards_.size());
  for (const auto& [shard, file] : shards_) shards.push_back({shard, file.size_bytes()});
  return shards;
}

CachedFile* Directory::find(ShardId shard) {
  const auto found = shards_.find(shard);
  return found == shards_.end() ? nullptr : &found->second;
}

CachedFile& Directory::find_or_make(ShardId shard) {
  const auto [place, made] = shards_.try_emplace(shard);
  if (made) earlier_[shard].emplace_back();
  return place->second;
}

void Directory::remove(ShardId shard) {
  auto node = shards_.extract(shard);
  if (!node) return;
  if (const std::vector<Page>& pages = node.mapped().durable_pages(); !pages.empty()) {
    stale_ = pages;
    stale_.resize(std::min(pages.size(), kMaxStalePages));
  }
  earlier_[shard].emplace_back(std::move(node.mapped()));
}

void Directory::cut_power(SeededRandom& random) {
  for (auto& [shard, states] : earlier_) {
    if (random.below(3) != 0) continue;
    shards_.erase(shard);
    if (std::optional<CachedFile>& state = random.pick(states)) shards_[shard] = std::move(*state);
  }
  earlier_.clear();
  for (CachedFile& file : labels_) file.cut_power(random, {});
  for (auto& [shard, file] : shards_) file.cut_power(random, stale_);
}

}  // namespace regenfs::member::simulated
