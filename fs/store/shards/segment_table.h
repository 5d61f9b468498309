// The segments that exist. Safe to share between threads.
#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "fs/store/format/commit_record.h"

namespace regenfs::store {

class SegmentTable {
 public:
  struct Entry {
    SegmentRecord record;
    bool freed = false;  // Left out of commits, but not deleted until one of them is acknowledged.
  };

  // Adds a segment, or sets its length.
  void put(const SegmentRecord& record) {
    const std::lock_guard lock(mutex_);
    Entry& entry = entries_[record.id];
    shard_bytes_[record.layout] += record.shard_bytes - entry.record.shard_bytes;
    entry.record = record;
  }

  std::optional<SegmentRecord> find(SegmentId id) const {
    const std::lock_guard lock(mutex_);
    const auto found = entries_.find(id);
    if (found == entries_.end()) return std::nullopt;
    return found->second.record;
  }

  // Ascending.
  std::vector<Entry> list() const {
    const std::lock_guard lock(mutex_);
    std::vector<Entry> all;
    all.reserve(entries_.size());
    for (const auto& [id, entry] : entries_) all.push_back(entry);
    return all;
  }

  // The length of one member's shards together, by layout.
  std::map<std::uint32_t, std::uint64_t> shard_bytes() const {
    const std::lock_guard lock(mutex_);
    return shard_bytes_;
  }

  // Returns whether it exists and was not freed before.
  bool mark_freed(SegmentId id) {
    const std::lock_guard lock(mutex_);
    const auto found = entries_.find(id);
    if (found == entries_.end() || found->second.freed) return false;
    return found->second.freed = true;
  }

  void erase(const SegmentRecord& record) {
    const std::lock_guard lock(mutex_);
    shard_bytes_[record.layout] -= entries_.at(record.id).record.shard_bytes;
    entries_.erase(record.id);
  }

 private:
  mutable std::mutex mutex_;
  std::map<SegmentId, Entry> entries_;
  std::map<std::uint32_t, std::uint64_t> shard_bytes_;
};

}  // namespace regenfs::store
