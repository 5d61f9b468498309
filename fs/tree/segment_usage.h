// How much file data is alive in each segment. Kept in memory, and stored at each commit.
//
// Invariants:
// - `referenced_bytes` is exactly the sum of the segment's extents; a segment with none has no row.
// - `live_bytes` counts shared bytes once. It is exact unless the segment is stale, and never too
//   small. Only removing an extent from a segment with shared bytes makes it stale.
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

namespace regenfs::tree {

class SegmentUsage {
 public:
  struct Row {
    std::uint64_t referenced_bytes = 0;
    std::uint64_t live_bytes = 0;
    bool stale = false;
  };

  explicit SegmentUsage(Database& database) : database_(database) {}

  void load();
  // Writes the changed rows in the database's transaction.
  void store();
  // For when store() meets a lost page: marks the table as out of date, in the database's
  // transaction. Once that has committed, store() does nothing.
  void give_up_table();

  // Bytes that were just appended, and that an extent is about to refer to.
  void add_live(store::Piece piece);
  void add_reference(store::SegmentId segment, std::uint64_t bytes);
  void remove_reference(store::SegmentId segment, std::uint64_t bytes);
  // Takes the result of counting a stale segment's extents. Needs no transaction.
  void correct(store::SegmentId segment, std::uint64_t live_bytes);

  // Keeps any_stale() from offering a segment whose extents cannot be counted, until it changes.
  void leave_stale(store::SegmentId segment) { stale_.erase(segment); }

  Row of(store::SegmentId segment) const;
  const std::map<store::SegmentId, Row>& rows() const { return rows_; }
  std::optional<store::SegmentId> any_stale() const;
  std::uint64_t total_live_bytes() const { return total_live_bytes_; }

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
};

}  // namespace regenfs::tree
