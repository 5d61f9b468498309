// The second copies of the database's pages and of the page map's nodes: which exist, which are
// still owed, and the read that falls back on one. Not thread-safe.
//
// Invariants:
// - A copy is used only if its pair names the very address that could not be read. So an index that
//   lags behind the tree never yields an older page.
// - A copy lies in another segment than its original. Once nothing is owed, so do the blocks of the
//   index that lead to it.
// - While accounted(), every page and node has a copy, or is in `owed_` or `unreadable_`.
// - After a scan, the index in memory holds no pair that is known to be out of date.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/copy_index.h"
#include "fs/tree/format.h"

namespace regenfs::tree {

class PageMap;

class MetadataCopies {
 public:
  // Reads nothing yet, and does not use `map` before a method is called.
  MetadataCopies(store::Log& log, PageMap& map, const RootRecord& root, store::Piece index);

  // For the page file and its map.
  //
  // Reads the original or else its copy. Throws kUnreadable if neither can be read.
  void read(const Original& original, Page& out);
  // A page or node has a new address, or none. `same_as` is an address with the same bytes, if any.
  void note_stored(const Original& original, store::Address same_as = {});
  void note_root(const RootRecord& root) { root_ = root; }

  // The segment is 0 if there is no copy.
  store::Address copy_of(const Original& original);
  // Where the index was last saved.
  store::Piece index_head() const { return index_.head(); }

  // The originals that could not be read, and should be stored anew from their copies.
  std::vector<MetadataId> hurt() const { return {hurt_.begin(), hurt_.end()}; }
  void note_hurt(MetadataId id);
  // `listener` is called whenever one more original is hurt.
  void on_hurt(std::function<void()> listener) { on_hurt_ = std::move(listener); }

  // Making copies: scan until accounted(), end the segment, copy what next_owed() gives, save().
  //
  // Whether it is known which copies are missing. An index that was complete tells without a scan.
  bool accounted();
  // Compares a little more of the index with the page map, and returns whether any is left.
  bool scan_more();
  bool has_work();
  std::uint64_t owed_bytes() const { return owed_.size() * kPageBytes; }
  // Ends the log's open segment, so that copies cannot land beside their originals.
  void end_segment();
  // Up to `limit` originals after `last` that need a copy and can be given one now.
  std::vector<Original> next_owed(std::optional<MetadataId> last, std::size_t limit) const;
  // These two do nothing if the original has been replaced since next_owed().
  void add_copy(const Original& original, const Page& bytes);
  void note_unreadable(const Original& original);
  bool needs_saving();
  std::uint64_t unsaved_index_bytes() const { return index_.unsaved_bytes(); }
  // Appends the index, which the next commit records.
  void save();

  // The methods below finish the scan first: call scan_more() to do that in short steps.
  //
  // The bytes of the copies and of the index in a segment.
  std::uint64_t bytes_in(store::SegmentId segment);
  SegmentSet segments();
  using PieceFilter = std::function<bool(store::Piece)>;
  // The pages and nodes whose copies `wanted` picks.
  std::vector<MetadataId> copied_to(const PieceFilter& wanted);
  // Appends the copy anew, from itself or from its original. If the original lies in the open
  // segment, the copy is owed instead. Throws kUnreadable if neither can be read.
  void move_copy(MetadataId id);
  // Makes the next save() write the blocks of the index that `wanted` picks.
  void rewrite_index(const PieceFilter& wanted);
  // Compares every copy with its original, where both can be read. Returns what is wrong.
  std::vector<std::string> check();

 private:
  bool scanned() const;
  void scan_all();
  void scan(MetadataId id);
  bool complete();
  bool try_read(store::Address address, Page& out);

  store::Log& log_;
  PageMap& map_;
  CopyIndex index_;
  const RootRecord opened_root_;
  RootRecord root_;  // The last that was saved.
  std::optional<bool> opened_complete_;

  std::map<MetadataId, store::Address> owed_;
  std::map<MetadataId, store::Address> unreadable_;  // Owed, and tried again in each round.
  std::set<MetadataId> to_relist_;  // Their pairs may be stored beside their originals.
  std::set<MetadataId> hurt_;
  std::function<void()> on_hurt_;
  // The last segment that took an original, unless it is known to have ended.
  store::SegmentId segment_of_originals_ = 0;

  // A scan starts again if the index loses a block, or if the set of lost nodes changes.
  struct CopyScan {
    std::uint64_t index_losses = 0;
    std::size_t lost_leaves = 0;
    SegmentSet segments;  // Of the log, when the scan began.
    std::uint32_t next_leaf = 0;
    bool finished = false;
  };
  std::optional<CopyScan> scan_;
};

}  // namespace regenfs::tree
