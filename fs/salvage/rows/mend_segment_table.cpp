#include <algorithm>

#include "fs/salvage/rows/mending.h"
#include "fs/tree/segment_usage.h"

namespace regenfs::salvage {

void mend_segment_table(Mending& mending) {
  tree::Database& database = mending.database;
  std::map<store::SegmentId, tree::SegmentUsage::Row> counted;
  store::Address covered_to;
  for (tree::Rows rows = database.query("SELECT segment, position, bytes FROM extent"
                                        " WHERE segment > 0 ORDER BY segment, position");
       rows.next();) {
    const store::Address start{rows.integer(0), rows.integer(1)};
    const store::Address end{start.segment, start.position + rows.integer(2)};
    tree::SegmentUsage::Row& row = counted[start.segment];
    row.referenced_bytes += rows.integer(2);
    if (end <= covered_to) continue;
    row.live_bytes += end.position - std::max(start, covered_to).position;
    covered_to = end;
  }

  std::vector<store::SegmentId> unused;
  for (tree::Rows rows = database.query("SELECT * FROM segment"); rows.next();) {
    const auto found = counted.find(rows.integer(0));
    if (found == counted.end()) {
      unused.push_back(rows.integer(0));
      continue;
    }
    const bool stale = rows.integer(3) != 0;
    const std::uint64_t live_bytes = found->second.live_bytes;
    if (rows.integer(1) == found->second.referenced_bytes &&
        (stale ? rows.integer(2) >= live_bytes : rows.integer(2) == live_bytes)) {
      counted.erase(found);
    }
  }
  for (const store::SegmentId segment : unused) {
    database.change("DELETE FROM segment WHERE id = ?", segment);
  }
  for (const auto& [segment, row] : counted) {
    database.change("INSERT OR REPLACE INTO segment VALUES (?, ?, ?, 0)", segment,
                    row.referenced_bytes, row.live_bytes);
  }
}

}  // namespace regenfs::salvage
