#include <algorithm>

#include "fs/salvage/rows/mending.h"
#include "fs/tree/snapshot_paths.h"

namespace regenfs::salvage {
namespace {

using tree::Snapshot;

// Each loss may be in every snapshot, so the list needs a bound.
constexpr std::size_t kMostSnapshotLosses = 100'000;

// The losses of one inode, each with the last generation that it can reach.
struct InodeLosses {
  std::map<LossKind, tree::Generation> kinds;
  tree::Generation doubtful_until = 0;  // Of any loss other than bytes that were given up.

  void add(LossKind kind, tree::Generation generation, bool doubtful) {
    kinds[kind] = std::max(kinds[kind], generation);
    if (doubtful) doubtful_until = std::max(doubtful_until, generation);
  }
};

std::map<InodeId, InodeLosses> losses_by_inode(const Mending& mending) {
  std::map<InodeId, InodeLosses> found;
  for (const auto& [id, kinds] : mending.losses) {
    const bool past = tree::is_past(id);
    for (const auto& [kind, bytes] : kinds) {
      found[past ? tree::original_of(id) : id].add(
          kind, past ? tree::generation_of(id) : tree::kPresent,
          kind != LossKind::kDataLost || mending.refilled_files.contains(id));
    }
  }
  for (const tree::Entry& entry : mending.removed_entries) {
    found[entry.parent].add(LossKind::kEntriesLost, tree::kPresent, true);
  }
  for (const tree::Generation generation : mending.snapshots_with_lost_names) {
    found[1].add(LossKind::kEntriesLost, generation, true);
  }
  return found;
}

std::uint64_t lost_bytes_of(const tree::TreeView& view, const tree::Inode& file) {
  std::uint64_t bytes = 0;
  for (const tree::Extent& extent : view.extents(file.id, 0, file.size_bytes)) {
    if (extent.lost()) bytes += extent.bytes;
  }
  return bytes;
}

}  // namespace

std::vector<Loss> list_snapshot_losses(Mending& mending) {
  std::vector<Loss> losses;
  if (mending.snapshots_may_be_missing) {
    losses.push_back({"/.regenfs/snapshots", LossKind::kEntriesLost});
  }
  tree::SnapshotTable& table = mending.tree.history().snapshots();
  const std::map<InodeId, InodeLosses> hurt = losses_by_inode(mending);
  if (hurt.empty() || table.all().empty()) return losses;
  tree::SnapshotPaths finder(mending.tree);
  for (tree::Rows rows = mending.database.query("SELECT parent, name, child FROM entry");
       rows.next();) {
    if (!hurt.contains(rows.integer(2))) continue;
    finder.offer({rows.integer(0), std::string(rows.blob(1)), 0, rows.integer(2)});
  }

  std::vector<Snapshot> snapshots = table.all();
  std::ranges::reverse(snapshots);
  for (Snapshot& snapshot : snapshots) {
    if (!snapshot.listed()) continue;
    const tree::TreeView view(mending.tree, snapshot.generation);
    bool cut_short = false;
    for (const auto& [id, lost] : hurt) {
      const std::optional<tree::Inode> inode = view.inode(id);
      if (!inode) continue;
      if (lost.doubtful_until >= snapshot.generation) snapshot.damaged = true;
      for (const auto& [kind, until] : lost.kinds) {
        // A snapshot does not get the names that the present is given. Its directory is reported.
        if (until < snapshot.generation || kind == LossKind::kNameLost ||
            kind == LossKind::kNameOlder) {
          continue;
        }
        const std::uint64_t bytes = kind == LossKind::kDataLost ? lost_bytes_of(view, *inode) : 0;
        if (kind == LossKind::kDataLost && bytes == 0) continue;
        cut_short = losses.size() >= kMostSnapshotLosses;
        if (cut_short) break;
        for (std::string& path : finder.paths(snapshot, id)) {
          losses.push_back({std::move(path), kind, bytes});
        }
      }
    }
    if (cut_short) losses.push_back({path_of_snapshot(snapshot), LossKind::kNotListed});
    if (snapshot != *table.find(snapshot.generation)) table.put(snapshot);
  }
  std::ranges::sort(losses);
  return losses;
}

}  // namespace regenfs::salvage
