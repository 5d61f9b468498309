#include "fs/tree/segment_usage.h"

#include <algorithm>

namespace regenfs::tree {

void SegmentUsage::load() {
  const auto read_table = [&] {
    for (Rows rows = database_.query("SELECT * FROM segment"); rows.next();) {
      assign(rows.integer(0), {rows.integer(1), rows.integer(2), rows.integer(3) != 0});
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
        "SELECT segment, sum(bytes) FROM extent WHERE segment > 0 GROUP BY segment");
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
                       row.referenced_bytes, row.live_bytes, row.stale ? 1U : 0U);
    }
  }
  table_after_commit_ = TableState::kCurrent;
}

void SegmentUsage::give_up_table() {
  database_.change("PRAGMA user_version = 1");
  table_after_commit_ = TableState::kGivenUp;
}

void SegmentUsage::add_live(store::Piece piece) {
  Row row = of(piece.address.segment);
  row.live_bytes += piece.bytes;
  change(piece.address.segment, row);
}

void SegmentUsage::add_reference(store::SegmentId segment, std::uint64_t bytes) {
  Row row = of(segment);
  row.referenced_bytes += bytes;
  change(segment, row);
}

void SegmentUsage::remove_reference(store::SegmentId segment, std::uint64_t bytes) {
  Row row = of(segment);
  if (!counts_complete_) bytes = std::min(bytes, row.referenced_bytes);
  if (bytes > row.referenced_bytes) throw_damaged("a segment holds more than was counted");
  row.stale = row.stale || row.referenced_bytes > row.live_bytes;
  row.referenced_bytes -= bytes;
  row.live_bytes = std::min(row.live_bytes, row.referenced_bytes);
  change(segment, row);
}

void SegmentUsage::correct(store::SegmentId segment, std::uint64_t live_bytes) {
  assign(segment, {of(segment).referenced_bytes, live_bytes, false});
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
