// Turns damaged addresses into the paths of the files that they hurt.
#include <algorithm>
#include <map>
#include <set>

#include "fs/volume/parts.h"

namespace regenfs::volume {
namespace {

constexpr std::size_t kEntriesPerStep = 4096;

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

class Search {
 public:
  Search(SharedState& state, std::span<const store::Piece> damaged)
      : state_(state), damaged_(damaged) {}

  AffectedPaths run() {
    if (damaged_.ends().empty()) return {};
    attempt([&] {
      result_.metadata = state_.tree.pages().map().any_address(
          [&](store::Address address) { return damaged_.overlaps(address, tree::kPageBytes); });
    });
    for (const tree::Entry& entry : names_of(damaged_files())) {
      attempt([&] { result_.paths.push_back(directory_path(entry.parent) + "/" + entry.name); });
    }
    std::ranges::sort(result_.paths);
    return result_;
  }

 private:
  // Runs a step under the lock. Metadata that cannot be read is noted, and the search goes on.
  void attempt(const std::function<void()>& step) {
    const std::lock_guard lock(state_.mutex);
    try {
      step();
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
          if (damaged_.overlaps(extent.address, extent.bytes)) files.insert(extent.inode);
        }
      });
    }
    return files;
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
  std::map<InodeId, std::string> paths_;
  AffectedPaths result_;
};

}  // namespace

AffectedPaths Volume::paths_affected(std::span<const store::Piece> damaged) {
  return Search(parts_->state, damaged).run();
}

}  // namespace regenfs::volume
