#include "fs/store/shards/segment_table.h"

namespace regenfs::store {

void SegmentTable::put(const SegmentRecord& record) {
  const std::lock_guard lock(mutex_);
  Row& row = rows_[record.id];
  shard_bytes_[record.layout] += record.shard_bytes - row.shard_bytes;
  row = {record.token, record.shard_bytes, record.layout, row.freed};
}

bool SegmentTable::mark_freed(SegmentId id) {
  const std::lock_guard lock(mutex_);
  Row* row = rows_.find(id);
  return row != nullptr && !std::exchange(row->freed, true);
}

void SegmentTable::erase(const SegmentRecord& record) {
  const std::lock_guard lock(mutex_);
  if (const Row* row = rows_.find(record.id)) shard_bytes_[record.layout] -= row->shard_bytes;
  rows_.erase(record.id);
}

std::size_t SegmentTable::size() const {
  const std::lock_guard lock(mutex_);
  return rows_.size();
}

std::optional<SegmentRecord> SegmentTable::find(SegmentId id) const {
  const std::lock_guard lock(mutex_);
  const Row* row = rows_.find(id);
  if (row == nullptr) return std::nullopt;
  return row->record(id);
}

std::vector<SegmentId> SegmentTable::ids() const {
  std::vector<SegmentId> all;
  all.reserve(size());
  visit_from(0, [&](const Entry& entry) { all.push_back(entry.record.id); });
  return all;
}

std::vector<SegmentTable::Entry> SegmentTable::list() const {
  std::vector<Entry> all;
  all.reserve(size());
  visit_from(0, [&](const Entry& entry) { all.push_back(entry); });
  return all;
}

void SegmentTable::visit_from(SegmentId first,
                              const std::function<void(const Entry&)>& visit) const {
  const std::lock_guard lock(mutex_);
  rows_.visit_from(first, [&](SegmentId id, const Row& row) {
    visit({row.record(id), row.freed});
  });
}

std::map<std::uint32_t, std::uint64_t> SegmentTable::shard_bytes() const {
  const std::lock_guard lock(mutex_);
  return shard_bytes_;
}

}  // namespace regenfs::store
