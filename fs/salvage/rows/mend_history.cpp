// A row of the history says what an item was when its snapshot was taken, and that never changes.
// So a former row is as good as the lost one. But where a row may be missing, the snapshot would
// read the next one's instead, and that must not pass unreported.
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <set>

#include "fs/salvage/pages/row_refill.h"
#include "fs/salvage/rows/mending.h"
#include "fs/tree/restoration.h"
#include "fs/tree/tree_view.h"
#include "fs/volume/types.h"

namespace regenfs::salvage {
namespace {

using tree::Generation;
using tree::Snapshot;

constexpr std::size_t kRestoredRowsAtOnce = 1 << 16;

// Each lists versions, which start at 2^62 + 2^40.
constexpr std::array kVersionQueries = {
    "SELECT id FROM inode WHERE id >= (1 << 62) + (1 << 40)",
    "SELECT DISTINCT parent FROM entry WHERE parent >= (1 << 62) + (1 << 40)",
    "SELECT DISTINCT inode FROM extent WHERE inode >= (1 << 62) + (1 << 40)",
    "SELECT DISTINCT inode FROM xattr WHERE inode >= (1 << 62) + (1 << 40)",
    "SELECT inode FROM symlink WHERE inode >= (1 << 62) + (1 << 40)"};

class HistoryMender {
 public:
  explicit HistoryMender(Mending& mending)
      : mending_(mending), tree_(mending.tree), table_(mending.tree.history().snapshots()) {}

  void run(Generation last_generation) {
    find_versions();
    mend_list(last_generation);
    for (const InodeId version : versions_) {
      if (lacks(kXattrs, tree::past_inode(0, tree::original_of(version)))) {
        tree_.history().index(version);
      }
    }
    // The newest go first, since a guess may need what later snapshots have.
    for (auto version = versions_.rbegin(); version != versions_.rend(); ++version) mend(*version);
    note_unknown_versions();
  }

 private:
  bool lacks(Btree table, InodeId id) const { return mending_.may_lack_rows_of(table, id); }
  bool lacks_between(Btree table, InodeId from, InodeId to) const {
    return may_lack_rows(mending_.survey, table) &&
           mending_.survey.btrees[table].gaps.overlaps(make_key(from), make_key(to));
  }
  // Those of a snapshot that is being deleted need not be true any more.
  std::vector<const StoredRow*> former(Btree table, InodeId version) const {
    const Snapshot* snapshot = table_.find(tree::generation_of(version));
    if (snapshot == nullptr || snapshot->kind == Snapshot::Kind::kDeleted) return {};
    return mending_.former_rows_of(table, version);
  }

  void find_versions() {
    if (std::ranges::none_of(mending_.survey.btrees, &BtreeRemains::damaged)) return;
    for (const char* const sql : kVersionQueries) {
      for (const InodeId version : mending_.list_ids(sql)) versions_.insert(version);
    }
    for (const InodeId key :
         mending_.list_ids("SELECT DISTINCT inode FROM xattr WHERE inode >= 1 << 62"
                           " AND inode < (1 << 62) + (1 << 40)")) {
      for (const InodeId version : tree_.history().versions(tree::original_of(key), 1)) {
        versions_.insert(version);
      }
    }
  }

  void mend_list(Generation last) {
    last = std::max<Generation>(
        last, mending_.database.number("SELECT max(cookie) FROM entry WHERE parent = ?",
                                       tree::kSnapshotList));
    if (!versions_.empty()) last = std::max(last, tree::generation_of(*versions_.rbegin()));
    if (last == 0) return;
    table_.store_summary(last);
    if (!lacks(kEntries, tree::kSnapshotList)) return;
    if (mending_.survey.btrees[kEntriesByCookie].gaps.touches(tree::kSnapshotList)) {
      mending_.snapshots_may_be_missing = true;
    }
    // A snapshot that has versions must be on the list, whatever else is known of it.
    std::map<Generation, Snapshot> known;
    for (const StoredRow* row : mending_.former_rows_of(kEntries, tree::kSnapshotList)) {
      const Snapshot snapshot = tree::decode_snapshot(row->blobs[0]);
      known[snapshot.generation] = snapshot;
    }
    for (const InodeId version : versions_) {
      const Generation generation = tree::generation_of(version);
      if (table_.find(generation) != nullptr) continue;
      Snapshot snapshot{.generation = generation,
                        .time = mending_.now,
                        .inode_limit = std::min(mending_.next_inode, tree::kSnapshotInodeLimit)};
      if (known.contains(generation)) snapshot = known[generation];
      if (snapshot.name.empty() || table_.named(snapshot.name) != nullptr) {
        snapshot.name = "salvaged-" + std::to_string(generation);
      }
      snapshot.shown = false;
      table_.put(snapshot);
      // It may have been half deleted.
      mending_.note(tree::past_inode(generation, kRoot), LossKind::kEntriesLost);
    }
  }

  void mend(InodeId version) {
    for (const Btree table : {kInodes, kEntries, kXattrs, kSymlinks}) {
      if (!lacks(table, version)) continue;
      for (const StoredRow* row : former(table, version))
        insert_row(mending_.database, table, *row);
    }
    if (lacks(kExtents, version)) restore_former_extents(version);
    std::optional<tree::Inode> row = tree_.inodes().stored(version);
    const bool guessed = !row;
    if (guessed) row = guess(version);
    if (S_ISDIR(row->mode) && lacks(kEntries, version) &&
        mending_.survey.btrees[kEntriesByCookie].gaps.touches(version)) {
      mending_.note(version, LossKind::kEntriesLost);
    }
    if (row->links > 0 && lacks(kXattrs, version)) mending_.note(version, LossKind::kAttributes);
    if ((S_ISREG(row->mode) || row->links == 0) && lacks(kExtents, version)) {
      close_gaps(*row, guessed);
    }
    if (S_ISLNK(row->mode) && lacks(kSymlinks, version) &&
        !tree::unless_lost([&] { view_of(version).link_target(tree::original_of(version)); })) {
      // The snapshot hides the link from now on.
      mending_.snapshots_with_lost_names.insert(tree::generation_of(version));
    }
  }

  tree::TreeView view_of(InodeId version) const { return {tree_, tree::generation_of(version)}; }

  void restore_former_extents(InodeId version) {
    for (const StoredRow* row : former(kExtents, version)) {
      const std::vector<std::uint64_t>& n = row->numbers;
      const auto extent = tree::Extent::from_columns(version, n[1], n[2], n[3], n[4]);
      if (!extent.well_formed() ||
          (!extent.marks_hole() && !mending_.lost.has_segment(extent.address.segment))) {
        continue;
      }
      const auto own = tree_.extents().within(version, extent.offset, extent.end());
      for (const tree::ByteRange gap : tree::gaps_between(own, extent.offset, extent.end())) {
        insert_extent(mending_, extent.clipped(gap.from, gap.to));
      }
    }
  }

  void close_gaps(const tree::Inode& version, bool guessed) {
    const std::vector<tree::Extent> own = tree_.extents().within(version.id, 0, INT64_MAX);
    std::uint64_t own_bytes = 0;
    for (const tree::Extent& extent : own) own_bytes += extent.marks_hole() ? 0 : extent.bytes;
    // Past here the file is known to have had only holes.
    const std::uint64_t end =
        !guessed && own_bytes == version.allocated_bytes ? 0 : version.size_bytes;
    const KeyRanges& gaps = mending_.survey.btrees[kExtents].gaps;
    for (const tree::ByteRange range : tree::gaps_between(own, 0, volume::kMaxFileBytes)) {
      if (!gaps.overlaps(make_key(version.id, range.from), make_key(version.id, range.to)))
        continue;
      const std::uint64_t middle = std::clamp(end, range.from, range.to);
      insert_extent(mending_, {version.id, middle, range.to - middle, tree::kHoleMark});
      if (middle == range.from) continue;
      give_up(mending_, version.id, {range.from, middle});
      mending_.refilled_files.insert(version.id);
    }
  }

  // Only the volume's owner gets access, since nothing tells who else had it.
  tree::Inode guess(InodeId version) {
    const InodeId id = tree::original_of(version);
    const tree::Inode root = tree_.inodes().stored(kRoot).value_or(tree::Inode{});
    tree::Inode inode{.id = version,
                      .uid = root.uid,
                      .gid = root.gid,
                      .accessed = mending_.now,
                      .modified = mending_.now,
                      .changed = mending_.now};
    const tree::Entry name = name_of(id, tree::generation_of(version));
    if (S_ISDIR(name.type) || S_ISREG(name.type) || S_ISLNK(name.type)) {
      inode.mode = name.type | (S_ISREG(name.type) ? 0600 : 0700);
      inode.links = S_ISDIR(name.type) ? 2 : 1;
    } else if (!name.absent()) {
      mending_.snapshots_with_lost_names.insert(tree::generation_of(version));
    }
    if (S_ISDIR(name.type)) {
      inode.parent = name.parent;
      inode.next_cookie = INT64_MAX;
    }
    tree_.inodes().insert(inode);
    if (S_ISREG(inode.mode)) {
      for (const tree::Extent& extent : view_of(version).extents(id, 0, INT64_MAX)) {
        inode.size_bytes = extent.end();
        inode.allocated_bytes += extent.bytes;
      }
      tree_.inodes().update(inode);
      // It may have ended in a hole.
      mending_.note(version, LossKind::kDataOlder);
    }
    if (inode.links > 0) mending_.note(version, LossKind::kAttributes);
    return inode;
  }

  // A name of the inode that the snapshot may have had: the first at or after its generation.
  tree::Entry name_of(InodeId id, Generation generation) {
    if (id == kRoot) return {kRoot, "", 0, kRoot, S_IFDIR};
    if (!names_) {
      names_.emplace();
      std::set<InodeId> wanted;
      for (const InodeId version : versions_) {
        if (!tree_.inodes().stored(version)) wanted.insert(tree::original_of(version));
      }
      for (tree::Rows rows = mending_.database.query("SELECT child, parent, type << 12 FROM entry");
           rows.next();) {
        const InodeId child = rows.integer(0);
        const InodeId parent = rows.integer(1);
        if (!wanted.contains(child)) continue;
        const bool past = tree::is_past(parent);
        (*names_)[{child, past ? tree::generation_of(parent) : tree::kPresent}] = {
            past ? tree::original_of(parent) : parent, "", 0, child,
            static_cast<std::uint32_t>(rows.integer(2))};
      }
    }
    const auto found = names_->lower_bound({id, generation});
    return found != names_->end() && found->first.first == id ? found->second : tree::Entry{};
  }

  // A version may be lost together with its row in the index.
  void note_unknown_versions() {
    if (!lacks_between(kXattrs, tree::past_inode(0, 0), tree::past_inode(1, 0))) return;
    for (const Snapshot& snapshot : table_.all()) {
      if (lacks_between(kInodes, tree::past_inode(snapshot.generation, 0),
                        tree::past_inode(snapshot.generation + 1, 0))) {
        mending_.snapshots_with_lost_names.insert(snapshot.generation);
      }
    }
  }

  static constexpr InodeId kRoot = 1;

  Mending& mending_;
  tree::Tree& tree_;
  tree::SnapshotTable& table_;
  std::set<InodeId> versions_;  // Empty unless rows may be missing.
  std::optional<std::map<std::pair<InodeId, Generation>, tree::Entry>> names_;
};

// The other steps would take a tree that is half rewritten for a damaged one.
void complete_rewrite(Mending& mending) {
  tree::SnapshotTable& table = mending.tree.history().snapshots();
  if (table.shown() == nullptr) return;
  Snapshot shown = *table.shown();
  mend_segment_table(mending);
  mending.tree.usage().load();
  const bool restored = tree::unless_lost([&] {
    tree::Restoration restoration(mending.tree, shown.generation, [](InodeId) { return false; });
    while (!restoration.step(kRestoredRowsAtOnce).done) {
    }
  });
  if (!restored) mending.note(1, LossKind::kRolledBack);
  shown.shown = false;
  table.put(shown);
  mending.committed_inodes = mending.tree.inodes().count();
}

}  // namespace

void mend_history(Mending& mending, tree::Generation last_generation) {
  HistoryMender(mending).run(last_generation);
  complete_rewrite(mending);
}

}  // namespace regenfs::salvage
