// The segments that exist. Safe to share between threads.
#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "fs/store/format/commit_record.h"
#include "fs/util/dense_id_map.h"

namespace regenfs::store {

class SegmentTable {
 public:
  struct Entry {
    SegmentRecord record;
    bool freed = false;  // Left out of commits, but not deleted until one of them is acknowledged.
  };

  // Adds a segment, or sets its length.
  void put(const SegmentRecord& record);
  // Returns whether it exists and was not freed before.
  bool mark_freed(SegmentId id);
  void erase(const SegmentRecord& record);

  std::size_t size() const;
  std::optional<SegmentRecord> find(SegmentId id) const;
  // Ascending.
  std::vector<SegmentId> ids() const;
  std::vector<Entry> list() const;
  // Like list() without the copy, for the ids from `first` on. `visit` must not use the table.
  void visit_from(SegmentId first, const std::function<void(const Entry&)>& visit) const;
  // The length of one member's shards together, by layout.
  std::map<std::uint32_t, std::uint64_t> shard_bytes() const;

 private:
  // An entry without its id.
  struct Row {
    std::uint64_t token = 0;
    std::uint64_t shard_bytes = 0;
    std::uint32_t layout = 0;
    bool freed = false;

    SegmentRecord record(SegmentId id) const { return {id, token, layout, shard_bytes}; }
  };

  mutable std::mutex mutex_;
  DenseIdMap<Row> rows_;
  std::map<std::uint32_t, std::uint64_t> shard_bytes_;
};

}  // namespace regenfs::store
