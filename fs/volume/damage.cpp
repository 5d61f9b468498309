// Turns damaged addresses into the paths of the files that they hurt, and mends the metadata there.
#include <algorithm>
#include <iterator>
#include <map>
#include <set>

#include "fs/tree/snapshot_paths.h"
#include "fs/volume/parts.h"

namespace regenfs::volume {
namespace {

constexpr std::size_t kEntriesPerStep = 4096;
// Past this many paths, a file is named only in the newest snapshot that has its damage.
constexpr std::size_t kMostRepeatedPaths = 100'000;

// Sorted ranges of positions that do not touch each other.
class RangeSet {
 public:
  explicit RangeSet(std::span<const store::Piece> pieces) {
    std::vector<store::Piece> sorted(pieces.begin(), pieces.end());
    std::ranges::sort(sorted, {}, &store::Piece::address);
    for (const store::Piece& piece : sorted) {
      if (piece.bytes == 0) continue;
      const std::uint64_t end =
          piece.address.position +
          std::min<std::uint64_t>(piece.bytes, UINT64_MAX - piece.address.position);
      const auto last = ends_.rbegin();
      if (last != ends_.rend() && last->first.segment == piece.address.segment &&
          last->second >= piece.address.position) {
        last->second = std::max(last->second, end);
      } else {
        ends_.emplace(piece.address, end);
      }
    }
  }

  bool overlaps(store::Address address, std::uint64_t bytes) const {
    auto before = ends_.lower_bound({address.segment, address.position + bytes});
    if (before == ends_.begin()) return false;
    --before;
    return before->first.segment == address.segment && before->second > address.position;
  }

  const std::map<store::Address, std::uint64_t>& ends() const { return ends_; }

 private:
  std::map<store::Address, std::uint64_t> ends_;
};

void load_metadata_maps(SharedState& state) {
  while (state.locked([&] { return state.tree.load_more(); })) {
  }
}

std::vector<tree::Original> originals_in(tree::PageFile& pages, const RangeSet& ranges) {
  return pages.map().stored_at(
      [&](store::Address address) { return ranges.overlaps(address, tree::kPageBytes); });
}

class Search {
 public:
  Search(SharedState& state, std::span<const store::Piece> damaged)
      : state_(state), damaged_(damaged) {}

  AffectedPaths run() {
    if (damaged_.ends().empty()) return {};
    load_metadata_maps(state_);
    attempt([&] {
      tree::PageFile& pages = state_.tree.pages();
      for (const tree::Original& original : originals_in(pages, damaged_)) {
        const store::Address copy = pages.copies().copy_of(original);
        if (copy.segment == 0 || damaged_.overlaps(copy, tree::kPageBytes)) result_.metadata = true;
      }
      if (pages.map().lost_leaves() > 0) result_.metadata = true;
    });
    const std::set<InodeId> files = damaged_files();
    const std::vector<tree::Entry> names = names_of(files);
    for (const tree::Entry& entry : names) {
      if (tree::is_past(entry.parent) || !damaged_now_.contains(entry.child)) continue;
      attempt([&] { result_.paths.push_back(directory_path(entry.parent) + "/" + entry.name); });
    }
    add_paths_in_snapshots(files, names);
    std::ranges::sort(result_.paths);
    return result_;
  }

 private:
  // Runs a step under the lock. Metadata that cannot be read is noted, and the search goes on.
  void attempt(const std::function<void()>& step) {
    try {
      state_.locked(step);
    } catch (const store::StoreError& error) {
      if (error.kind() != store::StoreError::Kind::kUnreadable) throw;
      result_.metadata = true;
    }
  }

  std::set<InodeId> damaged_files() {
    std::set<InodeId> files;
    store::Address searched_to;
    for (const auto& range : damaged_.ends()) {
      // An extent that starts well before the damage may reach into it.
      const store::Address from = std::max(
          searched_to,
          {range.first.segment, Budget::excess(range.first.position, tree::kMaxExtentBytes)});
      searched_to = {from.segment, range.second};
      attempt([&] {
        for (const tree::Extent& extent :
             state_.tree.extents().stored_in(from.segment, from.position, range.second)) {
          if (damaged_.overlaps(extent.address, extent.stored().bytes)) {
            const bool past = tree::is_past(extent.inode);
            const InodeId file = past ? tree::original_of(extent.inode) : extent.inode;
            files.insert(file);
            if (!past) damaged_now_.insert(file);
            ranges_[file].emplace(extent.offset, extent.end());
          }
        }
      });
    }
    return files;
  }

  bool sees_damage(const tree::TreeView& view, InodeId file) {
    for (const auto& [from, to] : ranges_[file]) {
      for (const tree::Extent& extent : view.extents(file, from, to)) {
        if (damaged_.overlaps(extent.address, extent.stored().bytes)) return true;
      }
    }
    return false;
  }

  void add_paths_in_snapshots(const std::set<InodeId>& files,
                              const std::vector<tree::Entry>& names) {
    std::vector<tree::Snapshot> snapshots;
    attempt([&] { snapshots = state_.tree.history().snapshots().all(); });
    std::ranges::reverse(snapshots);
    tree::SnapshotPaths finder(state_.tree);
    for (const tree::Entry& entry : names) finder.offer(entry);
    for (const InodeId file : files) {
      for (const tree::Snapshot& snapshot : snapshots) {
        std::vector<std::string> paths;
        attempt([&] {
          if (snapshot.listed() && sees_damage({state_.tree, snapshot.generation}, file)) {
            paths = finder.paths(snapshot, file);
          }
        });
        result_.paths.insert(result_.paths.end(), paths.begin(), paths.end());
        if (!paths.empty() && result_.paths.size() > kMostRepeatedPaths) break;
      }
    }
  }

  // No index leads from a file to its names, since every create would pay for it.
  std::vector<tree::Entry> names_of(const std::set<InodeId>& files) {
    std::vector<tree::Entry> names;
    tree::Entry last;
    for (bool more = !files.empty(); more;) {
      std::vector<tree::Entry> entries;
      attempt([&] { entries = state_.tree.entries().after_entry(last, kEntriesPerStep); });
      std::ranges::copy_if(entries, std::back_inserter(names),
                           [&](const tree::Entry& entry) { return files.contains(entry.child); });
      more = entries.size() == kEntriesPerStep;
      if (more) last = entries.back();
    }
    return names;
  }

  // Empty for the root. A directory that was removed during the search shows as "?".
  const std::string& directory_path(InodeId directory) {
    if (const auto known = paths_.find(directory); known != paths_.end()) return known->second;
    std::string path;
    std::set<InodeId> visited;
    for (InodeId id = directory; id != kRootInode && visited.insert(id).second;) {
      const std::optional<tree::Inode> inode = state_.tree.inodes().find(id);
      const InodeId parent = inode ? inode->parent : kRootInode;
      path.insert(0, state_.tree.entries().name_of(parent, id).value_or("?")).insert(0, 1, '/');
      id = parent;
    }
    return paths_[directory] = path;
  }

  SharedState& state_;
  const RangeSet damaged_;
  std::set<InodeId> damaged_now_;
  // Where in each file the damage may be, now or in a snapshot.
  std::map<InodeId, std::set<std::pair<std::uint64_t, std::uint64_t>>> ranges_;
  std::map<InodeId, std::string> paths_;
  AffectedPaths result_;
};

}  // namespace

void Volume::mend_metadata(std::span<const store::Piece> lost) {
  SharedState& state = parts_->state;
  state.require_writable();
  const RangeSet ranges(lost);
  if (ranges.ends().empty()) return;
  const auto is_lost = [&](store::Piece piece) {
    return ranges.overlaps(piece.address, piece.bytes);
  };
  tree::MetadataCopies& copies = state.tree.pages().copies();
  parts_->collector.make_room_to_delete();
  load_metadata_maps(state);

  std::vector<tree::MetadataId> lost_copies;
  {
    const std::lock_guard lock(state.mutex);
    copies.end_segment();
    lost_copies = copies.copied_to(is_lost);
    copies.rewrite_index(is_lost);
    for (const tree::Original& original : originals_in(state.tree.pages(), ranges)) {
      copies.note_hurt(original.id);
    }
  }
  for (const tree::MetadataId id : lost_copies) {
    state.log.throttle();
    if (!state.budget().can_spare(tree::kPageBytes)) break;
    state.locked([&] { tree::unless_lost([&] { copies.move_copy(id); }); });
  }
  {
    // An original keeps its copy only if the two lie in different segments.
    const std::lock_guard lock(state.mutex);
    copies.end_segment();
  }
  parts_->copier.restage_hurt();
  parts_->committer.commit_and_free({});
  if (parts_->committer.all_twinned()) {
    // The root has not changed, so the twin is an older commit, which may be what was lost.
    state.log.end_segment();
    parts_->committer.repeat_last_commit();
  }
  parts_->copier.make_copies();
}

std::vector<store::Piece> Volume::find_bad_pieces(
    const std::function<bool(const CollectProgress&)>& progress) {
  if (!parts_->writer.has_compressed()) return {};
  SharedState& state = parts_->state;
  CollectProgress so_far{.total_bytes = state.budget().data_bytes};
  bool cancelled = false;
  const auto checked = [&](std::uint64_t bytes) {
    so_far.moved_bytes += bytes;
    so_far.total_bytes = std::max(so_far.total_bytes, so_far.moved_bytes);
    cancelled = progress && !progress(so_far);
    return !cancelled;
  };
  std::vector<store::Piece> bad;
  for (const store::SegmentInfo& segment : state.log.segments()) {
    std::vector<tree::Extent> extents;
    // Lost metadata is for the scrub of the log to find.
    tree::unless_lost([&] {
      extents =
          state.locked([&] { return state.tree.extents().stored_in(segment.id, 0, UINT64_MAX); });
    });
    std::ranges::copy(parts_->reader.find_bad_pieces(extents, checked), std::back_inserter(bad));
    if (cancelled) break;
  }
  return bad;
}

AffectedPaths Volume::paths_affected(std::span<const store::Piece> damaged) {
  return Search(parts_->state, damaged).run();
}

}  // namespace regenfs::volume
