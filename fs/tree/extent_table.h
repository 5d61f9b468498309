// Where each file's bytes are in the log, searchable from either side.
//
// Invariants: a file's extents do not overlap; each lies in one frame and has 1 to kMaxExtentBytes
// bytes; and SegmentUsage hears of every reference that comes or goes.
//
// A lost extent stands for bytes that were given up. It lies in no segment and takes no space, but
// it is no hole: it counts as allocated, and reading it is an error. It may have any length.
#pragma once

#include <cstdint>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/database.h"
#include "fs/tree/inode_table.h"
#include "fs/tree/segment_usage.h"

namespace regenfs::tree {

struct Extent {
  InodeId inode = 0;
  std::uint64_t offset = 0;
  std::uint64_t bytes = 0;
  store::Address address;  // Segment 0 and position 0 if the bytes are lost.

  bool lost() const { return address.segment == 0; }
  std::uint64_t end() const { return offset + bytes; }
  // The part within the file range [from, to), which must overlap it.
  Extent clipped(std::uint64_t from, std::uint64_t to) const;
};

class ExtentTable {
 public:
  ExtentTable(Database& database, SegmentUsage& usage) : database_(database), usage_(usage) {}

  // The first `limit` extents that overlap [from, to), in order and clipped to it.
  std::vector<Extent> within(InodeId inode, std::uint64_t from, std::uint64_t to,
                             std::size_t limit = SIZE_MAX);

  // Fills a hole. Joins the extent before it if the two meet in both the file and the log, which a
  // lost extent never does.
  void add(const Extent& extent);

  struct Cut {
    std::uint64_t removed_bytes = 0;
    std::uint64_t hole_start = 0;  // Above `from` if the limit stopped it.
  };
  // Makes [from, to) a hole, working from the end through at most `limit` extents.
  Cut cut(InodeId inode, std::uint64_t from, std::uint64_t to, std::size_t limit = SIZE_MAX);
  // Makes a hole of the part of `extent`, a whole row, that lies within [from, to).
  void cut_from(const Extent& extent, std::uint64_t from, std::uint64_t to);

  // The extents that start at positions [from, to) of a segment, in that order.
  std::vector<Extent> stored_in(store::SegmentId segment, std::uint64_t from, std::uint64_t to);
  // The segment's first live ranges, in order and each byte once. Stops at about `limit_bytes`, or
  // at `limit` ranges.
  std::vector<store::Piece> live_ranges(store::SegmentId segment,
                                        std::uint64_t limit_bytes = UINT64_MAX,
                                        std::size_t limit = SIZE_MAX);
  std::uint64_t count_live_bytes(store::SegmentId segment);

 private:
  void insert(const Extent& extent);
  void resize(const Extent& extent, std::uint64_t bytes);

  Database& database_;
  SegmentUsage& usage_;
};

}  // namespace regenfs::tree
