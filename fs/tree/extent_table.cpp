#include "fs/tree/extent_table.h"

#include <algorithm>

namespace regenfs::tree {
namespace {

constexpr const char* kBackwardsFrom =
    "SELECT * FROM extent WHERE inode = ? AND start < ? ORDER BY start DESC";

Extent read_extent(const Rows& row) {
  const Extent extent{
      row.integer(0), row.integer(1), row.integer(2), {row.integer(3), row.integer(4)}};
  if (extent.bytes == 0 || extent.bytes > (extent.lost() ? INT64_MAX : kMaxExtentBytes) ||
      extent.offset > INT64_MAX || extent.address.position > INT64_MAX) {
    throw_damaged("an extent is malformed");
  }
  return extent;
}

}  // namespace

Extent Extent::clipped(std::uint64_t from, std::uint64_t to) const {
  const std::uint64_t start = std::max(offset, from);
  const std::uint64_t position = lost() ? 0 : address.position + (start - offset);
  return {inode, start, std::min(end(), to) - start, {address.segment, position}};
}

std::vector<Extent> ExtentTable::within(InodeId inode, std::uint64_t from, std::uint64_t to,
                                        std::size_t limit) {
  std::vector<Extent> extents;
  if (from >= to) return extents;
  if (Rows row = database_.query(kBackwardsFrom, inode, from + 1); row.next()) {
    const Extent first = read_extent(row);
    if (first.end() > from) extents.push_back(first.clipped(from, to));
    if (first.end() >= to) return extents;
  }
  Rows rows = database_.query(
      "SELECT * FROM extent WHERE inode = ? AND start > ? AND start < ? ORDER BY start", inode,
      from, to);
  while (extents.size() < limit && rows.next()) {
    const Extent extent = read_extent(rows);
    if (extent.offset < (extents.empty() ? from : extents.back().end()) || extent.offset >= to) {
      throw_damaged("a file's extents overlap");
    }
    extents.push_back(extent.clipped(from, to));
  }
  return extents;
}

void ExtentTable::add(const Extent& extent) {
  if (extent.lost()) return insert(extent);
  Extent before;
  if (extent.offset > 0) {
    Rows row = database_.query(kBackwardsFrom, extent.inode, extent.offset);
    if (row.next()) before = read_extent(row);
  }
  if (before.end() == extent.offset && before.address.segment == extent.address.segment &&
      before.address.position + before.bytes == extent.address.position &&
      before.bytes + extent.bytes <= kMaxExtentBytes) {
    resize(before, before.bytes + extent.bytes);
  } else {
    insert(extent);
  }
  usage_.add_reference(extent.address.segment, extent.bytes);
}

ExtentTable::Cut ExtentTable::cut(InodeId inode, std::uint64_t from, std::uint64_t to,
                                  std::size_t limit) {
  Cut cut{.hole_start = from};
  if (from >= to) return cut;
  std::vector<Extent> overlapping;
  for (Rows rows = database_.query(kBackwardsFrom, inode, to); rows.next();) {
    const Extent extent = read_extent(rows);
    if (extent.end() <= from) break;
    if (overlapping.size() == limit) {
      cut.hole_start = extent.end();
      break;
    }
    overlapping.push_back(extent);
  }
  for (const Extent& extent : overlapping) {
    cut_from(extent, from, to);
    cut.removed_bytes += extent.clipped(from, to).bytes;
  }
  return cut;
}

void ExtentTable::cut_from(const Extent& extent, std::uint64_t from, std::uint64_t to) {
  if (extent.offset < from) {
    resize(extent, from - extent.offset);
  } else {
    database_.change("DELETE FROM extent WHERE inode = ? AND start = ?", extent.inode,
                     extent.offset);
  }
  if (extent.end() > to) insert(extent.clipped(to, extent.end()));
  if (extent.lost()) return;
  usage_.remove_reference(extent.address.segment, extent.clipped(from, to).bytes);
}

std::vector<Extent> ExtentTable::stored_in(store::SegmentId segment, std::uint64_t from,
                                           std::uint64_t to) {
  std::vector<Extent> extents;
  Rows rows = database_.query(
      "SELECT * FROM extent WHERE segment = ? AND position >= ? AND position < ? ORDER BY position",
      segment, from, std::min<std::uint64_t>(to, INT64_MAX));
  while (rows.next()) extents.push_back(read_extent(rows));
  return extents;
}

std::vector<store::Piece> ExtentTable::live_ranges(store::SegmentId segment,
                                                   std::uint64_t limit_bytes, std::size_t limit) {
  std::vector<store::Piece> ranges;
  std::uint64_t total_bytes = 0;
  std::uint64_t covered_to = 0;
  Rows rows = database_.query("SELECT * FROM extent WHERE segment = ? ORDER BY position", segment);
  while (total_bytes < limit_bytes && rows.next()) {
    const Extent extent = read_extent(rows);
    if (ranges.empty() || extent.address.position > covered_to) {
      if (ranges.size() == limit) break;
      ranges.push_back({extent.address, 0});
      covered_to = extent.address.position;
    }
    const std::uint64_t end = std::max(covered_to, extent.address.position + extent.bytes);
    ranges.back().bytes += end - covered_to;
    total_bytes += end - covered_to;
    covered_to = end;
  }
  return ranges;
}

std::uint64_t ExtentTable::count_live_bytes(store::SegmentId segment) {
  std::uint64_t bytes = 0;
  for (const store::Piece& range : live_ranges(segment)) bytes += range.bytes;
  return bytes;
}

void ExtentTable::insert(const Extent& extent) {
  database_.change("INSERT INTO extent VALUES (?, ?, ?, ?, ?)", extent.inode, extent.offset,
                   extent.bytes, extent.address.segment, extent.address.position);
}

void ExtentTable::resize(const Extent& extent, std::uint64_t bytes) {
  database_.change("UPDATE extent SET bytes = ? WHERE inode = ? AND start = ?", bytes, extent.inode,
                   extent.offset);
}

}  // namespace regenfs::tree
