#include "fs/tree/segment_usage.h"

#include <algorithm>

namespace regenfs::tree {

SegmentUsage::Row SegmentUsage::Row::from_columns(const Rows& columns) {
  const std::uint64_t both = columns.integer(3);
  return {columns.integer(1), columns.integer(2), (both & 1) != 0, both >> 1};
}

bool SegmentUsage::Row::agrees_with(const Row& counted) const {
  if (referenced_bytes != counted.referenced_bytes) return false;
  if (stale) return live_bytes >= counted.live_bytes;
  return live_bytes == counted.live_bytes && saved_bytes == counted.saved_bytes;
}

void SegmentUsage::Counter::add(const Extent& extent) {
  const std::uint64_t start = extent.address.position;
  const std::uint64_t end = start + extent.stored().bytes;
  row_.referenced_bytes += extent.stored().bytes;
  if (end <= covered_to_) return;
  row_.live_bytes += end - std::max(start, covered_to_);
  covered_to_ = end;
  if (longest_.address == extent.address) row_.saved_bytes -= longest_.saved_bytes();
  row_.saved_bytes += extent.saved_bytes();
  longest_ = extent;
}

void SegmentUsage::load() {
  const auto read_table = [&] {
    for (Rows rows = database_.query("SELECT * FROM segment"); rows.next();) {
      assign(rows.integer(0), Row::from_columns(rows));
    }
  };
  if (database_.number("PRAGMA user_version") == 0 && unless_lost(read_table)) {
    unstored_.clear();
  } else {
    count_extents();
  }
}

void SegmentUsage::count_extents() {
  table_ = TableState::kOutdated;
  while (!rows_.empty()) assign(rows_.begin()->first, {});
  counts_complete_ = unless_lost([&] {
    Rows rows = database_.query(
        "SELECT segment, sum(stored_bytes(bytes)) FROM extent WHERE segment > 0 GROUP BY segment");
    while (rows.next()) assign(rows.integer(0), {rows.integer(1), rows.integer(1), true});
  });
}

void SegmentUsage::store() {
  if (table_ == TableState::kGivenUp) return;
  if (table_ == TableState::kOutdated) {
    if (!counts_complete_) return give_up_table();
    database_.change("DELETE FROM segment");
    database_.change("PRAGMA user_version = 0");
  }
  for (const store::SegmentId segment : unstored_) {
    if (const Row row = of(segment); row.referenced_bytes == 0) {
      database_.change("DELETE FROM segment WHERE id = ?", segment);
    } else {
      database_.change("INSERT OR REPLACE INTO segment VALUES (?, ?, ?, ?)", segment,
                       row.referenced_bytes, row.live_bytes, row.stale_column());
    }
  }
  table_after_commit_ = TableState::kCurrent;
}

void SegmentUsage::give_up_table() {
  database_.change("PRAGMA user_version = 1");
  table_after_commit_ = TableState::kGivenUp;
}

void SegmentUsage::add_live(store::Piece piece, std::uint64_t saved_bytes,
                            std::uint64_t formerly_saved_bytes) {
  Row row = of(piece.address.segment);
  row.live_bytes += piece.bytes;
  row.saved_bytes += saved_bytes - std::min(formerly_saved_bytes, row.saved_bytes);
  change(piece.address.segment, row);
}

void SegmentUsage::add_reference(store::SegmentId segment, std::uint64_t bytes) {
  Row row = of(segment);
  row.referenced_bytes += bytes;
  change(segment, row);
}

void SegmentUsage::remove_reference(store::SegmentId segment, std::uint64_t bytes,
                                    std::uint64_t saved_bytes) {
  Row row = of(segment);
  if (!counts_complete_) bytes = std::min(bytes, row.referenced_bytes);
  if (bytes > row.referenced_bytes) throw_damaged("a segment holds more than was counted");
  row.stale = row.stale || row.referenced_bytes > row.live_bytes;
  row.referenced_bytes -= bytes;
  row.live_bytes = std::min(row.live_bytes, row.referenced_bytes);
  if (!row.stale) row.saved_bytes -= std::min(saved_bytes, row.saved_bytes);
  if (row.referenced_bytes == 0) row.saved_bytes = 0;
  change(segment, row);
}

void SegmentUsage::nothing_died(store::SegmentId segment, Row before) {
  before.referenced_bytes = of(segment).referenced_bytes;
  before.live_bytes = std::min(before.live_bytes, before.referenced_bytes);
  change(segment, before);
}

void SegmentUsage::correct(store::SegmentId segment, const Row& counted) {
  assign(segment, {of(segment).referenced_bytes, counted.live_bytes, false, counted.saved_bytes});
}

SegmentUsage::Row SegmentUsage::of(store::SegmentId segment) const {
  const auto found = rows_.find(segment);
  return found == rows_.end() ? Row{} : found->second;
}

std::optional<store::SegmentId> SegmentUsage::any_stale() const {
  if (stale_.empty()) return std::nullopt;
  return *stale_.begin();
}

void SegmentUsage::committed() {
  undo_.clear();
  if (!table_after_commit_) return;
  table_ = *table_after_commit_;
  table_after_commit_.reset();
  unstored_.clear();
}

void SegmentUsage::abandoned() {
  for (; !undo_.empty(); undo_.pop_back()) assign(undo_.back().first, undo_.back().second);
  table_after_commit_.reset();
}

void SegmentUsage::change(store::SegmentId segment, Row row) {
  if (undo_.empty() || undo_.back().first != segment) undo_.emplace_back(segment, of(segment));
  assign(segment, row);
}

void SegmentUsage::assign(store::SegmentId segment, Row row) {
  total_live_bytes_ += row.live_bytes - of(segment).live_bytes;
  total_saved_bytes_ += row.saved_bytes - of(segment).saved_bytes;
  const bool empty = row.referenced_bytes == 0 && row.live_bytes == 0;
  if (empty) {
    rows_.erase(segment);
  } else {
    rows_[segment] = row;
  }
  if (row.stale && !empty) {
    stale_.insert(segment);
  } else {
    stale_.erase(segment);
  }
  unstored_.insert(segment);
}

}  // namespace regenfs::tree
