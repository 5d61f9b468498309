#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <iterator>

#include "fs/salvage/pages/row_refill.h"
#include "fs/salvage/rows/mending.h"
#include "fs/tree/extent_table.h"
#include "fs/volume/extent_reader.h"

namespace regenfs::salvage {
namespace {

using tree::Extent;

// Ends a file whose size is lost, so that reading it to the end fails instead of seeming whole.
constexpr std::uint64_t kUnknownTailBytes = 4096;

using FileRange = tree::ByteRange;

Extent extent_in(const tree::Rows& row) {
  return Extent::from_columns(row.integer(0), row.integer(1), row.integer(2), row.integer(3),
                              row.integer(4));
}

// Fills what it can of a range from the file's former extents, and adds the rest to `unfilled`.
std::uint64_t fill_from_former(Mending& mending, InodeId file, FileRange range,
                               std::vector<FileRange>& unfilled) {
  const FormerRows& former = mending.former[kExtents];
  std::uint64_t filled_bytes = 0;
  const auto end = former.lower_bound(make_key(file, range.to));
  auto item = former.lower_bound(make_key(file, range.from));
  if (item != former.begin() && first_number(std::prev(item)->first) == file) --item;
  for (; item != end; ++item) {
    const std::vector<std::uint64_t>& columns = item->second.row.numbers;
    const Extent whole = Extent::from_columns(file, columns[1], columns[2], columns[3], columns[4]);
    if (whole.end() <= range.from || range.from == range.to ||
        !mending.lost.has_segment(whole.address.segment)) {
      continue;
    }
    const Extent part = whole.clipped(range.from, range.to);
    if (part.offset > range.from) unfilled.push_back({range.from, part.offset});
    insert_extent(mending, part);
    mending.note(file, LossKind::kDataOlder, part.bytes);
    filled_bytes += part.bytes;
    range.from = part.end();
  }
  if (range.from < range.to) unfilled.push_back(range);
  return filled_bytes;
}

// For a file whose row is not the current one, or counts more bytes than its extents have.
void mend_extents(Mending& mending, InodeId file) {
  tree::Inode inode = mending.inode(file);
  std::vector<FileRange> uncovered;
  std::uint64_t covered_bytes = 0;
  std::uint64_t end = 0;
  for (tree::Rows rows =
           mending.database.query("SELECT * FROM extent WHERE inode = ? ORDER BY start", file);
       rows.next();) {
    const Extent extent = extent_in(rows);
    if (extent.offset > end) uncovered.push_back({end, extent.offset});
    covered_bytes += extent.bytes;
    end = extent.end();
  }

  const KeyRanges& gaps = mending.survey.btrees[kExtents].gaps;
  const auto in_gap = [&](FileRange range) {
    return may_lack_rows(mending.survey, kExtents) &&
           gaps.overlaps(make_key(file, range.from), make_key(file, range.to));
  };
  const auto replaced = mending.replaced_rows.find(file);
  const bool current = replaced == mending.replaced_rows.end();
  const bool guessed = !current && replaced->second == RowSource::kGuessed;
  const bool tail_in_gap = in_gap({end, INT64_MAX});
  // A file may end in a hole, and then only its current row could have told its size.
  if (!current && !guessed && !tail_in_gap && end < inode.size_bytes) {
    mending.note(file, LossKind::kDataOlder, inode.size_bytes - end);
  }
  if (guessed) {
    inode.size_bytes = end + (tail_in_gap ? kUnknownTailBytes : 0);
  } else if (!current && !tail_in_gap && covered_bytes != inode.allocated_bytes) {
    inode.size_bytes = end;
  }
  inode.size_bytes = std::max(inode.size_bytes, end);
  if (end < inode.size_bytes) uncovered.push_back({end, inode.size_bytes});
  // Outside the gaps they are true holes, unless the gaps cannot explain a current row.
  if (!current || std::ranges::any_of(uncovered, in_gap)) {
    std::erase_if(uncovered, [&](FileRange range) { return !in_gap(range); });
  }

  std::vector<FileRange> unfilled;
  for (const FileRange range : uncovered) {
    if (guessed && range.from == end) {
      unfilled.push_back(range);
    } else {
      covered_bytes += fill_from_former(mending, file, range, unfilled);
    }
  }
  if (guessed || covered_bytes != inode.allocated_bytes) {
    for (const FileRange range : unfilled) covered_bytes += give_up(mending, file, range);
  } else if (!current) {
    // These were holes when the row was current, and may have been written since.
    for (const auto [from, to] : unfilled) mending.note(file, LossKind::kDataOlder, to - from);
  }
  if (!mending.losses.contains(file)) mending.note(file, LossKind::kAttributes);
  inode.allocated_bytes = covered_bytes;
  mending.inodes.update(inode);
}

void mend_xattrs(Mending& mending, InodeId id) {
  for (const StoredRow* row : mending.former_rows_of(kXattrs, id)) {
    insert_row(mending.database, kXattrs, *row);
  }
  tree::Inode inode = mending.inode(id);
  inode.xattr_name_bytes =
      mending.database.number("SELECT sum(length(name) + 1) FROM xattr WHERE inode = ?", id);
  mending.inodes.update(inode);
  mending.note(id, LossKind::kAttributes);
}

// A list of segments that was made anew has the lengths of the shards. If all shards of a segment
// were cut short, a scrub does not know what is missing, but the extents do.
std::vector<store::Piece> find_missing_ends(Mending& mending) {
  std::vector<store::Piece> missing;
  for (const store::SegmentInfo& segment : mending.log.segments()) {
    for (tree::Rows rows = mending.database.query("SELECT position, stored_bytes(bytes) FROM "
                                                  "extent WHERE segment = ? ORDER BY position DESC",
                                                  segment.id);
         rows.next();) {
      const store::Address start{segment.id, rows.integer(0)};
      if (!mending.lost.within({start, 1}).empty()) continue;
      std::array<std::uint8_t, 1> byte{};
      if (tree::unless_lost([&] { mending.log.read(start, byte); })) break;
      missing.push_back({start, rows.integer(1)});
    }
  }
  return missing;
}

// Pieces that pass their checksums but do not unpack are lost too, which no scrub of the log sees.
std::vector<store::Piece> find_bad_pieces(Mending& mending) {
  volume::ExtentReader reader(mending.log);
  std::vector<store::Piece> bad;
  for (const store::SegmentInfo& segment : mending.log.segments()) {
    std::vector<Extent> extents;
    for (tree::Rows rows =
             mending.database.query("SELECT * FROM extent WHERE segment = ?", segment.id);
         rows.next();) {
      const Extent extent = extent_in(rows);
      if (extent.compressed() && mending.lost.within(extent.stored()).empty())
        extents.push_back(extent);
    }
    std::ranges::copy(reader.find_bad_pieces(extents, mending.unpacked), std::back_inserter(bad));
  }
  return bad;
}

void give_up_lost_data(Mending& mending) {
  if (mending.unpacked) mending.lost.add(find_bad_pieces(mending));
  if (mending.scrubbed) mending.lost.add(find_missing_ends(mending));
  std::vector<Extent> hit;
  for (tree::Rows rows = mending.database.query("SELECT * FROM extent"); rows.next();) {
    const Extent extent = extent_in(rows);
    if (!extent.lost() && !mending.lost.within(extent.stored()).empty()) {
      hit.push_back(extent);
    }
  }
  for (const Extent& extent : hit) {
    mending.database.change("DELETE FROM extent WHERE inode = ? AND start = ?", extent.inode,
                            extent.offset);
    if (extent.compressed()) {
      give_up(mending, extent.inode, {extent.offset, extent.end()});
      continue;
    }
    std::uint64_t done = extent.offset;
    for (const store::Piece& piece : mending.lost.within(extent.stored())) {
      const std::uint64_t from = extent.offset + (piece.address.position - extent.address.position);
      if (done < from) insert_extent(mending, extent.clipped(done, from));
      done = from + give_up(mending, extent.inode, {from, from + piece.bytes});
    }
    if (done < extent.end()) insert_extent(mending, extent.clipped(done, extent.end()));
  }
}

}  // namespace

void mend_contents(Mending& mending) {
  std::set<InodeId> files;
  std::set<InodeId> with_xattrs;
  for (const auto& [id, source] : mending.replaced_rows) {
    if (S_ISREG(mending.inode(id).mode)) files.insert(id);
    with_xattrs.insert(id);
  }
  for (const InodeId id : mending.list_ids(
           "SELECT id FROM inode WHERE id < 1 << 62 AND allocated !="
           " (SELECT coalesce(sum(file_bytes(bytes)), 0) FROM extent WHERE inode = id)")) {
    files.insert(id);
  }
  for (const InodeId id : mending.list_ids(
           "SELECT id FROM inode WHERE id < 1 << 62 AND xattr_name_bytes !="
           " (SELECT coalesce(sum(length(name) + 1), 0) FROM xattr WHERE inode = id)")) {
    with_xattrs.insert(id);
  }
  for (const InodeId id : files) mend_extents(mending, id);
  mending.refilled_files.merge(files);
  for (const InodeId id : with_xattrs) mend_xattrs(mending, id);
  give_up_lost_data(mending);
}

}  // namespace regenfs::salvage
