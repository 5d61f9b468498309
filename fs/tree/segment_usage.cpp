#include "fs/tree/segment_usage.h"

#include <algorithm>

namespace regenfs::tree {

void SegmentUsage::load() {
  for (Rows rows = database_.query("SELECT * FROM segment"); rows.next();) {
    assign(rows.integer(0), {rows.integer(1), rows.integer(2), rows.integer(3) != 0});
  }
  unstored_.clear();
}

void SegmentUsage::store() {
  for (const store::SegmentId segment : unstored_) {
    if (const Row row = of(segment); row.referenced_bytes == 0) {
      database_.change("DELETE FROM segment WHERE id = ?", segment);
    } else {
      database_.change("INSERT OR REPLACE INTO segment VALUES (?, ?, ?, ?)", segment,
                       row.referenced_bytes, row.live_bytes, row.stale ? 1U : 0U);
    }
  }
  storing_ = true;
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
  if (std::exchange(storing_, false)) unstored_.clear();
}

void SegmentUsage::abandoned() {
  for (; !undo_.empty(); undo_.pop_back()) assign(undo_.back().first, undo_.back().second);
  storing_ = false;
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
