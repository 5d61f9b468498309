#include "fs/tree/metadata_copies.h"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "fs/tree/page_fetcher.h"
#include "fs/tree/page_map.h"

namespace regenfs::tree {
namespace {

constexpr int kLeavesPerScanStep = 16;

// FNV-1a of the part of a root record that leads to the pages. Never 0.
std::uint64_t fingerprint_of(RootRecord root) {
  root.inode_limit = root.inode_count = 0;
  root.shows_snapshot = false;
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const std::uint8_t byte : encode_root(root)) hash = (hash ^ byte) * 0x100000001b3;
  return hash | 1;
}

std::string describe(MetadataId id) {
  if (id.kind == MetadataId::Kind::kPage) return fmt::format("page {}", id.index);
  return fmt::format("{} {} of the page map",
                     id.kind == MetadataId::Kind::kLeaf ? "leaf" : "directory", id.index);
}

}  // namespace

MetadataCopies::MetadataCopies(store::Log& log, PageMap& map, const RootRecord& root,
                               store::Piece index)
    : log_(log), map_(map), index_(log, index), opened_root_(root), root_(root) {}

void MetadataCopies::read(const Original& original, Page& out) {
  std::string cause;
  try {
    return PageFetcher::read(log_, original.address, out);
  } catch (const store::StoreError& error) {
    if (!is_loss(error)) throw;
    cause = error.what();
  }
  try {
    if (const CopyPair pair = index_.find(original.id); pair.original == original.address) {
      PageFetcher::read(log_, pair.copy, out);
      return note_hurt(original.id);
    }
  } catch (const store::StoreError& error) {
    if (!is_loss(error)) throw;
  }
  hurt_.erase(original.id);
  throw store::StoreError(
      store::StoreError::Kind::kUnreadable,
      fmt::format("{} of the volume's metadata cannot be read, nor can a copy of it: {}. Bring "
                  "back any member that is away; if none is, run 'regenfs salvage'",
                  describe(original.id), cause));
}

void MetadataCopies::note_stored(const Original& original, store::Address same_as) {
  const auto& [id, address] = original;
  hurt_.erase(id);
  unreadable_.erase(id);
  if (address.segment == 0) {
    owed_.erase(id);
    return index_.set(id, {});
  }
  segment_of_originals_ = address.segment;
  if (same_as.segment != 0) {
    const CopyPair pair = index_.get(id);
    if (pair.original == same_as && pair.copy.segment != address.segment) {
      to_relist_.insert(id);
      return index_.set(id, {address, pair.copy});
    }
  }
  owed_[id] = address;
  index_.forget(id);
}

void MetadataCopies::note_hurt(MetadataId id) {
  if (hurt_.insert(id).second && on_hurt_) on_hurt_();
}

bool MetadataCopies::accounted() {
  if (!opened_complete_) opened_complete_ = index_.fingerprint() == fingerprint_of(opened_root_);
  return (*opened_complete_ && index_.losses() == 0) || scanned();
}

bool MetadataCopies::scan_more() {
  if (map_.load_more()) return true;
  if (scanned()) return false;
  if (!scan_ || scan_->finished) {
    scan_ = CopyScan{.index_losses = index_.losses(), .lost_leaves = map_.lost_leaves()};
    for (const store::SegmentInfo& segment : log_.segments()) scan_->segments.insert(segment.id);
  }
  for (int step = 0; step < kLeavesPerScanStep; ++step, ++scan_->next_leaf) {
    const std::uint32_t leaf = scan_->next_leaf;
    if (leaf >= std::max(map_.leaf_count(), index_.leaf_limit())) {
      scan_->finished = true;
      return !scanned();
    }
    if (leaf % kNodeSlots == 0) scan({MetadataId::Kind::kDirectory, leaf / kNodeSlots});
    if (leaf >= map_.leaf_count() && !index_.lists_any_under(leaf)) continue;
    scan({MetadataId::Kind::kLeaf, leaf});
    for (std::uint32_t slot = 0; slot < kNodeSlots; ++slot) {
      scan({MetadataId::Kind::kPage, leaf * kNodeSlots + slot});
    }
  }
  return true;
}

bool MetadataCopies::has_work() {
  return !accounted() || !owed_.empty() || !to_relist_.empty() || !hurt_.empty() || needs_saving();
}

void MetadataCopies::end_segment() {
  log_.end_segment();
  segment_of_originals_ = 0;
  for (; !to_relist_.empty(); to_relist_.erase(to_relist_.begin())) {
    index_.relist(*to_relist_.begin());
  }
  owed_.merge(unreadable_);
}

std::vector<Original> MetadataCopies::next_owed(std::optional<MetadataId> last,
                                                std::size_t limit) const {
  std::vector<Original> originals;
  for (auto item = last ? owed_.upper_bound(*last) : owed_.begin();
       item != owed_.end() && originals.size() < limit; ++item) {
    if (item->second.segment != segment_of_originals_) {
      originals.push_back({item->first, item->second});
    }
  }
  return originals;
}

void MetadataCopies::add_copy(const Original& original, const Page& bytes) {
  const auto found = owed_.find(original.id);
  if (found == owed_.end() || found->second != original.address) return;
  index_.get(original.id);  // A miss must come before the append, which cannot be undone.
  index_.set(original.id, {original.address, log_.append_whole(bytes)});
  owed_.erase(found);
}

void MetadataCopies::note_unreadable(const Original& original) {
  const auto found = owed_.find(original.id);
  if (found != owed_.end() && found->second == original.address) {
    unreadable_.insert(owed_.extract(found));
  }
}

bool MetadataCopies::needs_saving() {
  return complete() != (index_.fingerprint() == fingerprint_of(root_)) ||
         index_.unsaved_bytes() > 0;
}

void MetadataCopies::save() { index_.save(complete() ? fingerprint_of(root_) : 0); }

std::uint64_t MetadataCopies::bytes_in(store::SegmentId segment) {
  scan_all();
  return index_.bytes_in(segment);
}

SegmentSet MetadataCopies::segments() {
  scan_all();
  return index_.segments();
}

std::vector<MetadataId> MetadataCopies::copied_to(const PieceFilter& wanted) {
  scan_all();
  std::vector<MetadataId> ids;
  index_.visit([&](MetadataId id, const CopyPair& pair) {
    if (wanted({pair.copy, kPageBytes})) ids.push_back(id);
  });
  return ids;
}

store::Address MetadataCopies::copy_of(const Original& original) {
  const CopyPair pair = index_.get(original.id);
  return pair.original == original.address ? pair.copy : store::Address{};
}

void MetadataCopies::move_copy(MetadataId id) {
  const CopyPair pair = index_.get(id);
  if (pair.copy.segment == 0) return;
  if (pair.original.segment == segment_of_originals_) {
    owed_[id] = pair.original;
    return index_.set(id, {});
  }
  Page bytes;
  if (!try_read(pair.copy, bytes)) read({id, pair.original}, bytes);
  index_.set(id, {pair.original, log_.append_whole(bytes)});
}

void MetadataCopies::rewrite_index(const PieceFilter& wanted) {
  scan_all();
  index_.rewrite_blocks(wanted);
}

std::vector<std::string> MetadataCopies::check() {
  scan_all();
  std::vector<std::string> problems;
  index_.visit([&](MetadataId id, const CopyPair& pair) {
    Page original;
    Page copy;
    if (pair.copy.segment == pair.original.segment) {
      problems.push_back(fmt::format("{} lies in one segment with its copy", describe(id)));
    }
    if (try_read(pair.original, original) && try_read(pair.copy, copy) && original != copy) {
      problems.push_back(fmt::format("{} differs from its copy", describe(id)));
    }
  });
  return problems;
}

bool MetadataCopies::scanned() const {
  return scan_ && scan_->finished && scan_->index_losses == index_.losses() &&
         scan_->lost_leaves == map_.lost_leaves();
}

void MetadataCopies::scan_all() {
  while (scan_more()) {
  }
}

void MetadataCopies::scan(MetadataId id) {
  const CopyPair pair = index_.get(id);
  const std::optional<store::Address> address = map_.known_address(id);
  // Whoever frees segments without knowing of copies must also drop the index. This is a safeguard.
  const bool gone = pair.copy.segment != 0 && !scan_->segments.contains(pair.copy.segment) &&
                    scan_->segments.upper_bound(pair.copy.segment) != scan_->segments.end();
  const bool outdated = address && pair.original != *address;
  if (gone || (outdated && address->segment == 0)) {
    index_.set(id, {});
  } else if (outdated) {
    index_.forget(id);
  }
  if (!address || address->segment == 0 || unreadable_.contains(id)) return;
  if (gone || outdated) {
    owed_[id] = *address;
  } else if (index_.listed_in(id) == address->segment) {
    to_relist_.insert(id);
  }
}

bool MetadataCopies::complete() {
  return accounted() && owed_.empty() && unreadable_.empty() && to_relist_.empty() &&
         map_.lost_leaves() == 0;
}

bool MetadataCopies::try_read(store::Address address, Page& out) {
  return unless_lost([&] { PageFetcher::read(log_, address, out); });
}

}  // namespace regenfs::tree
