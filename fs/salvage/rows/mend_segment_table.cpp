#include <map>
#include <vector>

#include "fs/salvage/rows/mending.h"
#include "fs/tree/segment_usage.h"

namespace regenfs::salvage {

void mend_segment_table(Mending& mending) {
  tree::Database& database = mending.database;
  std::map<store::SegmentId, tree::SegmentUsage::Counter> counted;
  for (tree::Rows rows = database.query("SELECT segment, position, bytes FROM extent"
                                        " WHERE segment > 0 ORDER BY segment, position");
       rows.next();) {
    counted[rows.integer(0)].add(
        tree::Extent::from_columns(0, 0, rows.integer(2), rows.integer(0), rows.integer(1)));
  }

  std::vector<store::SegmentId> unused;
  for (tree::Rows rows = database.query("SELECT * FROM segment"); rows.next();) {
    const auto found = counted.find(rows.integer(0));
    if (found == counted.end()) {
      unused.push_back(rows.integer(0));
      continue;
    }
    if (tree::SegmentUsage::Row::from_columns(rows).agrees_with(found->second.row())) {
      counted.erase(found);
    }
  }
  for (const store::SegmentId segment : unused) {
    database.change("DELETE FROM segment WHERE id = ?", segment);
  }
  for (const auto& [segment, counter] : counted) {
    const tree::SegmentUsage::Row& row = counter.row();
    database.change("INSERT OR REPLACE INTO segment VALUES (?, ?, ?, ?)", segment,
                    row.referenced_bytes, row.live_bytes, row.stale_column());
  }
}

}  // namespace regenfs::salvage
