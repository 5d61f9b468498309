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

void Directory::rename(ShardId from, ShardId to) {
  CachedFile file = shards_.at(from);
  const bool was_durable = !earlier_.contains(from);
  const std::vector<Renamed> before = renamed_;
  for (const Renamed& first : before) {
    if (first.to == from) renamed_.push_back({first.from, to, first.file});
  }
  if (was_durable) renamed_.push_back({from, to, file});
  shards_.erase(from);
  earlier_[from].emplace_back(file);
  if (shards_.contains(to)) {
    remove(to);
  } else {
    earlier_[to].emplace_back();
  }
  shards_[to] = std::move(file);
}

// The old name's end cannot be durable before the new name is.
void Directory::sync_name(ShardId shard) {
  earlier_.erase(shard);
  for (const Renamed& renamed : renamed_) {
    if (renamed.from == shard) earlier_.erase(renamed.to);
  }
  std::erase_if(renamed_, [&](const Renamed& renamed) { return !earlier_.contains(renamed.to); });
}

void Directory::sync_renames() {
  for (const Renamed& renamed : std::vector(renamed_)) sync_name(renamed.from);
}

void Directory::cut_power(SeededRandom& random) {
  std::vector<const Renamed*> undone;
  for (auto& [shard, states] : earlier_) {
    if (random.below(3) != 0) continue;
    shards_.erase(shard);
    if (std::optional<CachedFile>& state = random.pick(states)) shards_[shard] = std::move(*state);
    for (const Renamed& renamed : renamed_) {
      if (renamed.to == shard) undone.push_back(&renamed);
    }
  }
  for (const Renamed* renamed : undone) shards_.try_emplace(renamed->from, renamed->file);
  renamed_.clear();
  earlier_.clear();
  for (CachedFile& file : labels_) file.cut_power(random, {});
  for (auto& [shard, file] : shards_) file.cut_power(random, stale_);
}

}  // namespace regenfs::member::simulated
