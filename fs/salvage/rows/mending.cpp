#include "fs/salvage/rows/mending.h"

#include <sys/stat.h>

#include "fs/salvage/pages/row_refill.h"

namespace regenfs::salvage {

tree::Inode Mending::inode(InodeId id) {
  const std::optional<tree::Inode> found = inodes.find(id);
  if (!found) tree::throw_damaged("an inode has vanished during the salvage");
  return *found;
}

void Mending::add_entry(InodeId directory, const std::string& name, const tree::Inode& child) {
  tree::Inode parent = inode(directory);
  added_entries.push_back({directory, name, parent.next_cookie++, child.id, child.mode & S_IFMT});
  entries.put(added_entries.back());
  inodes.update(parent);
}

std::vector<const StoredRow*> Mending::former_rows_of(Btree table, InodeId id) const {
  std::vector<const StoredRow*> rows;
  const auto end = former[table].lower_bound(make_key(id + 1));
  for (auto item = former[table].lower_bound(make_key(id)); item != end; ++item) {
    rows.push_back(&item->second.row);
  }
  return rows;
}

bool Mending::may_lack_rows_of(Btree table, InodeId id) const {
  return may_lack_rows(survey, table) && survey.btrees[table].gaps.touches(id);
}

std::vector<InodeId> Mending::list_ids(const char* sql) {
  std::vector<InodeId> ids;
  for (tree::Rows rows = database.query(sql); rows.next();) ids.push_back(rows.integer(0));
  return ids;
}

void insert_extent(Mending& mending, const tree::Extent& extent) {
  if (extent.bytes == 0) return;
  insert_row(mending.database, kExtents,
             {{extent.inode, extent.offset, extent.bytes_column(), extent.address.segment,
               extent.address.position}});
}

std::uint64_t give_up(Mending& mending, InodeId file, tree::ByteRange range) {
  insert_extent(mending, {file, range.from, range.to - range.from});
  mending.note(file, LossKind::kDataLost, range.to - range.from);
  mending.made_lost_extents = true;
  return range.to - range.from;
}

}  // namespace regenfs::salvage
