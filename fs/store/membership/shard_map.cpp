#include "fs/store/membership/shard_map.h"

#include <algorithm>

namespace regenfs::store {

void ShardMap::resize(Entry& entry, std::uint64_t shard_bytes) {
  if (shard_bytes == entry.shard_bytes) return;
  for (const ShardCopy copy : entry.copies)
    stored_bytes_[copy.member] += shard_bytes - entry.shard_bytes;
  entry.shard_bytes = shard_bytes;
}

void ShardMap::remove_from(Entry& entry, int number) {
  if (std::erase_if(entry.copies, [number](ShardCopy copy) { return copy.member == number; }) > 0) {
    stored_bytes_[number] -= entry.shard_bytes;
  }
}

void ShardMap::put_segment(SegmentId segment, std::uint64_t shard_bytes) {
  const std::lock_guard lock(mutex_);
  resize(entries_[segment], shard_bytes);
}

std::vector<ShardCopy> ShardMap::take_segment(SegmentId segment) {
  const std::lock_guard lock(mutex_);
  auto node = entries_.extract(segment);
  if (node.empty()) return {};
  resize(node.mapped(), 0);
  return std::move(node.mapped().copies);
}

void ShardMap::retain(const std::function<std::optional<std::uint64_t>(SegmentId)>& length) {
  const std::lock_guard lock(mutex_);
  for (auto next = entries_.begin(); next != entries_.end();) {
    const std::optional<std::uint64_t> bytes = length(next->first);
    resize(next->second, bytes.value_or(0));
    next = bytes ? std::next(next) : entries_.erase(next);
  }
}

bool ShardMap::add(SegmentId segment, ShardCopy copy) {
  const std::lock_guard lock(mutex_);
  const auto found = entries_.find(segment);
  if (found == entries_.end()) return false;
  Entry& entry = found->second;
  remove_from(entry, copy.member);
  // Doubling would waste up to half of the largest table that the store keeps.
  if (entry.copies.size() == entry.copies.capacity()) entry.copies.reserve(entry.copies.size() + 5);
  entry.copies.push_back(copy);
  if (entry.shard_bytes > 0) stored_bytes_[copy.member] += entry.shard_bytes;
  return true;
}

void ShardMap::remove(SegmentId segment, int number) {
  const std::lock_guard lock(mutex_);
  const auto found = entries_.find(segment);
  if (found != entries_.end()) remove_from(found->second, number);
}

void ShardMap::remove_member(int number) {
  const std::lock_guard lock(mutex_);
  for (auto& [id, entry] : entries_) remove_from(entry, number);
}

std::vector<ShardCopy> ShardMap::copies(SegmentId segment) const {
  const std::lock_guard lock(mutex_);
  const auto found = entries_.find(segment);
  return found == entries_.end() ? std::vector<ShardCopy>() : found->second.copies;
}

bool ShardMap::holds(SegmentId segment, int number) const {
  return std::ranges::any_of(copies(segment),
                             [number](ShardCopy copy) { return copy.member == number; });
}

std::map<int, std::uint64_t> ShardMap::stored_bytes() const {
  const std::lock_guard lock(mutex_);
  return stored_bytes_;
}

}  // namespace regenfs::store
