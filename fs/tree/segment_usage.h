// How much file data is alive in each segment. Kept in memory, and stored at each commit.
//
// Invariants:
// - `referenced_bytes` is exactly the sum of what the segment's extents store; a segment with none
//   has no row.
// - `live_bytes` counts shared bytes once. It is exact unless the segment is stale, and never too
//   small. Only removing an extent from a segment with shared bytes makes it stale. The extents of
//   one compressed piece share all of it.
// - `saved_bytes` is what compression saves on the live bytes, and is exact when they are.
//
// The table only repeats what the extents say. If a page of it is lost, the database is marked, and
// each opening counts the extents instead. If some of those are lost too, the counts are too small.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <utility>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/database.h"
#include "fs/tree/extent.h"

namespace regenfs::tree {

class SegmentUsage {
 public:
  struct Row {
    std::uint64_t referenced_bytes = 0;
    std::uint64_t live_bytes = 0;
    bool stale = false;
    std::uint64_t saved_bytes = 0;

    // The table keeps the last two in one column.
    static Row from_columns(const Rows& columns);
    std::uint64_t stale_column() const { return saved_bytes << 1 | (stale ? 1U : 0U); }
    // Whether it may stand for a segment whose true counts are `counted`.
    bool agrees_with(const Row& counted) const;
  };

  // Works a row out from a segment's extents, which it takes in the order of their positions.
  class Counter {
   public:
    void add(const Extent& extent);
    const Row& row() const { return row_; }

   private:
    Row row_;
    std::uint64_t covered_to_ = 0;
    Extent longest_;  // Of the extents at the last position.
  };

  explicit SegmentUsage(Database& database) : database_(database) {}

  void load();
  // Writes the changed rows in the database's transaction.
  void store();
  // For when store() meets a lost page: marks the table as out of date, in the database's
  // transaction. Once that has committed, store() does nothing.
  void give_up_table();

  // Bytes that were just appended, and that an extent is about to refer to. If they lengthen a
  // compressed piece, it saves `saved_bytes` now, and saved `formerly_saved_bytes` without them.
  void add_live(store::Piece piece, std::uint64_t saved_bytes = 0,
                std::uint64_t formerly_saved_bytes = 0);
  void add_reference(store::SegmentId segment, std::uint64_t bytes);
  void remove_reference(store::SegmentId segment, std::uint64_t bytes,
                        std::uint64_t saved_bytes = 0);
  // Since the segment's row was `before`, references have only moved between extents.
  void nothing_died(store::SegmentId segment, Row before);
  // Takes the result of counting a stale segment's extents. Needs no transaction.
  void correct(store::SegmentId segment, const Row& counted);

  // Keeps any_stale() from offering a segment whose extents cannot be counted, until it changes.
  void leave_stale(store::SegmentId segment) { stale_.erase(segment); }

  Row of(store::SegmentId segment) const;
  const std::map<store::SegmentId, Row>& rows() const { return rows_; }
  std::optional<store::SegmentId> any_stale() const;
  std::uint64_t total_live_bytes() const { return total_live_bytes_; }
  std::uint64_t total_saved_bytes() const { return total_saved_bytes_; }

  // The database's transaction has ended one way or the other.
  void committed();
  void abandoned();

 private:
  enum class TableState { kCurrent, kOutdated, kGivenUp };

  void count_extents();
  void change(store::SegmentId segment, Row row);
  void assign(store::SegmentId segment, Row row);

  Database& database_;
  std::map<store::SegmentId, Row> rows_;
  std::set<store::SegmentId> stale_;
  std::set<store::SegmentId> unstored_;
  std::vector<std::pair<store::SegmentId, Row>> undo_;
  TableState table_ = TableState::kCurrent;
  std::optional<TableState> table_after_commit_;
  bool counts_complete_ = true;
  std::uint64_t total_live_bytes_ = 0;
  std::uint64_t total_saved_bytes_ = 0;
};

}  // namespace regenfs::tree
