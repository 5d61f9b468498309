// Where each file's bytes are in the log, searchable from either side.
//
// Invariants: a file's extents do not overlap; each lies in one frame and has 1 to kMaxExtentBytes
// bytes; and SegmentUsage hears of every reference that comes or goes.
//
// A lost extent stands for bytes that were given up. It lies in no segment and takes no space, but
// it is no hole: it counts as allocated, and reading it is an error. It may have any length.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/database.h"
#include "fs/tree/extent.h"
#include "fs/tree/inode_table.h"
#include "fs/tree/segment_usage.h"

namespace regenfs::tree {

class ExtentTable {
 public:
  ExtentTable(Database& database, SegmentUsage& usage) : database_(database), usage_(usage) {}

  // From now on add() and cut() save what a snapshot needs of what they replace.
  void keep_history(History& history) { history_ = &history; }
  // For a version that has just been made, to spare the search for its extents.
  void note_vacant(InodeId version) { vacant_version_ = version; }

  // The first `limit` extents that overlap [from, to), in order and clipped to it.
  std::vector<Extent> within(InodeId inode, std::uint64_t from, std::uint64_t to,
                             std::size_t limit = SIZE_MAX);

  // The first `limit` whole rows that end after `offset` of the file, or belong to later files up
  // to `last`.
  std::vector<Extent> rows_from(InodeId inode, std::uint64_t offset, InodeId last,
                                std::size_t limit);

  // Fills a hole. Joins the extent before it if the two meet in both the file and the log, which a
  // lost extent never does.
  void add(const Extent& extent);
  // Counts the bytes that were just appended for `extent`, which is about to be added.
  void count_appended(const Extent& extent);

  // Puts an extent that was just appended in the place of whatever its range holds.
  void overwrite(const Extent& extent);

  struct Cut {
    std::uint64_t removed_bytes = 0;
    std::uint64_t hole_start = 0;  // Above `from` if the limit stopped it.
  };
  // Makes [from, to) a hole, working from the end through at most `limit` extents.
  Cut cut(InodeId inode, std::uint64_t from, std::uint64_t to, std::size_t limit = SIZE_MAX);
  // Makes a hole of the part of `extent`, a whole row, that lies within [from, to). Unless
  // `version` is 0, it takes that part wherever it has no row of its own.
  void hand_over(const Extent& extent, std::uint64_t from, std::uint64_t to, InodeId version);
  // Makes some bytes of `extent`, a whole row, lie at other places that hold the same bytes.
  // `parts` follow each other in the file, without a gap. No user can see the change.
  void repoint(const Extent& extent, std::span<const Extent> parts);

  // The extents that start at positions [from, to) of a segment, in that order.
  std::vector<Extent> stored_in(store::SegmentId segment, std::uint64_t from, std::uint64_t to);
  // Whether another row refers to any of the stored bytes of `part`, which may be clipped. It may
  // read all rows of the frame.
  bool is_shared(const Extent& part);
  // The segment's first live ranges, in order and each byte once. Stops at about `limit_bytes`, or
  // at `limit` ranges.
  std::vector<store::Piece> live_ranges(store::SegmentId segment,
                                        std::uint64_t limit_bytes = UINT64_MAX,
                                        std::size_t limit = SIZE_MAX);
  // What SegmentUsage should say of the segment.
  SegmentUsage::Row count_usage(store::SegmentId segment);

  // Grows by the compressed bytes that are cut from a piece which may live on, and so waste room.
  // It is an estimate, and starts at 0 when the tree is opened.
  std::uint64_t bytes_cut_from_pieces() const { return bytes_cut_from_pieces_; }

 private:
  void note_cut(const Extent& part);
  // These two keep no history.
  void place(const Extent& extent);
  void cut_from(const Extent& extent, std::uint64_t from, std::uint64_t to);
  // Marks in `version` that the hole which `extent` is about to fill was one.
  void keep_hole(const Extent& extent, InodeId version);
  void move_row(const Extent& extent, InodeId version);
  void insert(const Extent& extent);
  void update(const Extent& extent);

  Database& database_;
  SegmentUsage& usage_;
  History* history_ = nullptr;
  InodeId vacant_version_ = 0;  // One that is known to have no extents.
  std::uint64_t bytes_cut_from_pieces_ = 0;
};

}  // namespace regenfs::tree
