#include "fs/tree/extent_table.h"

#include <algorithm>

#include "fs/tree/format.h"
#include "fs/tree/history.h"

namespace regenfs::tree {
namespace {

constexpr std::uint64_t kLongestFileBytes = std::uint64_t{1} << 50;
constexpr const char* kBackwardsFrom =
    "SELECT * FROM extent WHERE inode = ? AND start < ? ORDER BY start DESC";

Extent read_extent(const Rows& row) {
  const Extent extent = Extent::from_columns(row.integer(0), row.integer(1), row.integer(2),
                                             row.integer(3), row.integer(4));
  if (!extent.well_formed()) throw_damaged("an extent is malformed");
  return extent;
}

}  // namespace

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

std::vector<Extent> ExtentTable::rows_from(InodeId inode, std::uint64_t offset, InodeId last,
                                           std::size_t limit) {
  std::vector<Extent> extents;
  if (Rows row = database_.query(kBackwardsFrom, inode, offset); row.next()) {
    if (const Extent first = read_extent(row); first.end() > offset) extents.push_back(first);
  }
  Rows rows = database_.query(
      "SELECT * FROM extent WHERE (inode, start) >= (?, ?) AND inode <= ? ORDER BY inode, start",
      inode, offset, last);
  while (extents.size() < limit && rows.next()) extents.push_back(read_extent(rows));
  return extents;
}

void ExtentTable::add(const Extent& extent) {
  if (const InodeId version = version_for(history_, extent.inode)) keep_hole(extent, version);
  place(extent);
}

void ExtentTable::keep_hole(const Extent& extent, InodeId version) {
  for (ByteRange gap :
       gaps_between(within(version, extent.offset, extent.end()), extent.offset, extent.end())) {
    if (gap.to == extent.end()) {
      // The mark takes in the rest of the hole, so that a file which grows needs only one.
      gap.to = std::max(gap.to, kLongestFileBytes);
      for (const InodeId owner : {version, extent.inode}) {
        for (const Extent& next : within(owner, extent.end(), gap.to, 1)) gap.to = next.offset;
      }
    }
    insert({version, gap.from, gap.to - gap.from, kHoleMark});
  }
}

void ExtentTable::place(const Extent& extent) {
  if (extent.lost()) return insert(extent);
  Extent before;
  if (extent.offset > 0) {
    Rows row = database_.query(kBackwardsFrom, extent.inode, extent.offset);
    if (row.next()) before = read_extent(row);
  }
  if (before.continued_by(extent)) {
    const Extent both = before.joined_with(extent);
    update(both);
    usage_.add_reference(extent.address.segment, both.stored().bytes - before.stored().bytes);
  } else {
    insert(extent);
    usage_.add_reference(extent.address.segment, extent.stored().bytes);
  }
}

void ExtentTable::count_appended(const Extent& extent) {
  // The start of a piece that has grown is counted already, if any extent still refers to it.
  Extent counted;
  if (extent.packing.skip_bytes > 0) {
    const store::Address start = extent.address;
    for (const Extent& other : stored_in(start.segment, start.position, start.position + 1)) {
      if (other.stored().bytes > counted.stored().bytes) counted = other;
    }
  }
  if (counted.stored().bytes >= extent.stored().bytes) return;
  usage_.add_live({extent.address, extent.stored().bytes - counted.stored().bytes},
                  extent.saved_bytes(), counted.saved_bytes());
}

void ExtentTable::overwrite(const Extent& extent) {
  const bool fills_hole =
      cut(extent.inode, extent.offset, extent.end()).removed_bytes < extent.bytes;
  count_appended(extent);
  if (fills_hole) return add(extent);
  place(extent);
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
  const InodeId version = overlapping.empty() ? 0 : version_for(history_, inode);
  // Mostly the version has nothing here yet, and one search tells that for all the rows.
  const bool vacant =
      version != 0 && overlapping.size() > 2 &&
      within(version, overlapping.back().offset, overlapping.front().end(), 1).empty();
  for (const Extent& extent : overlapping) {
    if (vacant && extent.offset >= from && extent.end() <= to) {
      move_row(extent, version);
    } else {
      hand_over(extent, from, to, version);
    }
    cut.removed_bytes += extent.clipped(from, to).bytes;
  }
  return cut;
}

void ExtentTable::hand_over(const Extent& extent, std::uint64_t from, std::uint64_t to,
                            InodeId version) {
  if (version == 0) {
    note_cut(extent.clipped(from, to));
    return cut_from(extent, from, to);
  }
  Extent part = extent.clipped(from, to);
  part.inode = version;
  std::vector<Extent> own;
  if (version != vacant_version_) own = within(version, part.offset, part.end());
  if (own.empty() && part.bytes == extent.bytes) return move_row(extent, version);
  const SegmentUsage::Row before = usage_.of(extent.address.segment);
  if (!own.empty()) note_cut(part);
  for (const ByteRange gap : gaps_between(own, part.offset, part.end())) {
    place(part.clipped(gap.from, gap.to));
  }
  cut_from(extent, from, to);
  if (own.empty() && !extent.lost()) usage_.nothing_died(extent.address.segment, before);
}

void ExtentTable::note_cut(const Extent& part) {
  if (!part.compressed()) return;
  const SegmentUsage::Row row = usage_.of(part.address.segment);
  const bool may_be_shared = row.stale || row.referenced_bytes > row.live_bytes;
  if (may_be_shared || !part.is_whole_piece()) bytes_cut_from_pieces_ += part.bytes;
}

void ExtentTable::cut_from(const Extent& extent, std::uint64_t from, std::uint64_t to) {
  std::uint64_t kept_bytes = 0;
  if (extent.offset < from) {
    const Extent head = extent.clipped(extent.offset, from);
    update(head);
    kept_bytes += head.stored().bytes;
  } else {
    database_.change("DELETE FROM extent WHERE inode = ? AND start = ?", extent.inode,
                     extent.offset);
  }
  if (extent.end() > to) {
    const Extent tail = extent.clipped(to, extent.end());
    insert(tail);
    kept_bytes += tail.stored().bytes;
  }
  if (extent.lost()) return;
  // Each part of a compressed extent refers to the whole piece.
  const std::uint64_t held_bytes = extent.stored().bytes;
  if (kept_bytes > held_bytes) {
    usage_.add_reference(extent.address.segment, kept_bytes - held_bytes);
  } else if (kept_bytes < held_bytes) {
    usage_.remove_reference(extent.address.segment, held_bytes - kept_bytes, extent.saved_bytes());
  }
}

void ExtentTable::repoint(const Extent& extent, std::span<const Extent> parts) {
  cut_from(extent, parts.front().offset, parts.back().end());
  for (const Extent& part : parts) place(part);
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

bool ExtentTable::is_shared(const Extent& part) {
  const SegmentUsage::Row usage = usage_.of(part.address.segment);
  if (part.lost() || (!usage.stale && usage.referenced_bytes <= usage.live_bytes)) return false;
  const store::Piece own = part.stored();
  const std::uint64_t from = own.address.position;
  const std::uint64_t earliest = from - std::min(from, kMaxExtentBytes);
  return std::ranges::count_if(stored_in(own.address.segment, earliest, from + own.bytes),
                               [&](const Extent& row) {
                                 return row.address.position + row.stored().bytes > from;
                               }) > 1;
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
    const std::uint64_t end = std::max(covered_to, extent.address.position + extent.stored().bytes);
    ranges.back().bytes += end - covered_to;
    total_bytes += end - covered_to;
    covered_to = end;
  }
  return ranges;
}

SegmentUsage::Row ExtentTable::count_usage(store::SegmentId segment) {
  SegmentUsage::Counter counter;
  Rows rows = database_.query("SELECT * FROM extent WHERE segment = ? ORDER BY position", segment);
  while (rows.next()) counter.add(read_extent(rows));
  return counter.row();
}

void ExtentTable::move_row(const Extent& extent, InodeId version) {
  if (version == vacant_version_) vacant_version_ = 0;
  database_.change("UPDATE extent SET inode = ? WHERE inode = ? AND start = ?", version,
                   extent.inode, extent.offset);
}

void ExtentTable::insert(const Extent& extent) {
  if (extent.inode == vacant_version_) vacant_version_ = 0;
  database_.change("INSERT INTO extent VALUES (?, ?, ?, ?, ?)", extent.inode, extent.offset,
                   extent.bytes_column(), extent.address.segment, extent.address.position);
}

void ExtentTable::update(const Extent& extent) {
  database_.change("UPDATE extent SET bytes = ? WHERE inode = ? AND start = ?",
                   extent.bytes_column(), extent.inode, extent.offset);
}

}  // namespace regenfs::tree
