#include "fs/store/membership/shard_map.h"

#include <algorithm>

namespace regenfs::store {

void ShardMap::resize(Entry& entry, std::uint64_t shard_bytes) {
  if (shard_bytes == entry.shard_bytes) return;
  for (const ShardCopy copy : entry.copies)
    stored_bytes_[copy.member] += shard_bytes - entry.shard_bytes;
  entry.shard_bytes = shard_bytes;
}

void ShardMap::add_to(Entry& entry, ShardCopy copy) {
  remove_from(entry, copy.member);
  // Doubling would waste up to half of the largest table that the store keeps.
  if (entry.copies.size() == entry.copies.capacity())
    entry.copies.reserve(entry.copies.size() + 10);
  entry.copies.push_back(copy);
  if (entry.shard_bytes > 0) stored_bytes_[copy.member] += entry.shard_bytes;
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
  Entry* entry = entries_.find(segment);
  if (entry == nullptr) return {};
  resize(*entry, 0);
  std::vector<ShardCopy> copies = std::move(entry->copies);
  entries_.erase(segment);
  return copies;
}

void ShardMap::retain(const std::function<std::optional<std::uint64_t>(SegmentId)>& length) {
  const std::lock_guard lock(mutex_);
  entries_.retain([&](SegmentId id, Entry& entry) {
    const std::optional<std::uint64_t> bytes = length(id);
    resize(entry, bytes.value_or(0));
    return bytes.has_value();
  });
}

bool ShardMap::add(SegmentId segment, ShardCopy copy) {
  const std::lock_guard lock(mutex_);
  Entry* entry = entries_.find(segment);
  if (entry != nullptr) add_to(*entry, copy);
  return entry != nullptr;
}

void ShardMap::add_found(SegmentId segment, ShardCopy copy) {
  const std::lock_guard lock(mutex_);
  add_to(entries_[segment], copy);
}

void ShardMap::remove(SegmentId segment, int number) {
  const std::lock_guard lock(mutex_);
  if (Entry* entry = entries_.find(segment)) remove_from(*entry, number);
}

void ShardMap::remove_member(int number) {
  const std::lock_guard lock(mutex_);
  entries_.retain([&](SegmentId /*id*/, Entry& entry) {
    remove_from(entry, number);
    return true;
  });
}

std::vector<ShardCopy> ShardMap::copies(SegmentId segment) const {
  const std::lock_guard lock(mutex_);
  const Entry* entry = entries_.find(segment);
  return entry == nullptr ? std::vector<ShardCopy>() : entry->copies;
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
