#include "fs/tree/copy_index.h"

#include <algorithm>
#include <span>
#include <utility>

#include "fs/tree/page_fetcher.h"

namespace regenfs::tree {
namespace {

constexpr std::uint64_t kIndexMagic = 0x59504F4353464752;  // "RGFSCOPY"
constexpr std::uint32_t kIndexVersion = 1;
constexpr std::size_t kMaxLeafPairs = 1 + kNodeSlots;
constexpr std::size_t kMaxLeafBlockBytes = 8 + 32 * kMaxLeafPairs;

// A node's own pair comes first in its block.
std::size_t slot_of(MetadataId id) {
  return id.kind == MetadataId::Kind::kPage ? 1 + id.index % kNodeSlots : 0;
}

CopyPair pair_at(const std::vector<CopyPair>& pairs, MetadataId id) {
  return slot_of(id) < pairs.size() ? pairs[slot_of(id)] : CopyPair{};
}

store::Piece piece_of(const CopyPair& pair) {
  return {pair.copy, pair.copy.segment == 0 ? 0 : kPageBytes};
}

}  // namespace

CopyIndex::CopyIndex(store::Log& log, store::Piece head) : log_(log), head_(head) {
  count(head, {});
}

CopyPair CopyIndex::find(MetadataId id) {
  return pair_at(block(block_of(id), IfLost::kThrow).pairs, id);
}

CopyPair CopyIndex::get(MetadataId id) {
  return pair_at(block(block_of(id), IfLost::kStartAnew).pairs, id);
}

void CopyIndex::set(MetadataId id, const CopyPair& pair) {
  assign(block(block_of(id), IfLost::kStartAnew), id, pair);
  unsaved_.insert(block_of(id));
}

void CopyIndex::forget(MetadataId id) {
  const auto found = blocks_.find(block_of(id));
  if (found != blocks_.end()) assign(found->second, id, {});
}

store::SegmentId CopyIndex::listed_in(MetadataId id) {
  block(block_of(id), IfLost::kStartAnew);
  return unsaved_.contains(block_of(id)) ? 0 : place_of(block_of(id)).address.segment;
}

void CopyIndex::relist(MetadataId id) { set(id, get(id)); }

std::uint32_t CopyIndex::leaf_limit() {
  return static_cast<std::uint32_t>(block({}, IfLost::kStartAnew).children.size()) * kNodeSlots;
}

bool CopyIndex::lists_any_under(std::uint32_t leaf) {
  return !block({BlockId::Level::kLeaf, leaf}, IfLost::kStartAnew).pairs.empty();
}

std::uint64_t CopyIndex::fingerprint() {
  block({}, IfLost::kStartAnew);
  return fingerprint_;
}

std::uint64_t CopyIndex::unsaved_bytes() const {
  if (unsaved_.empty()) return 0;
  const std::size_t directories = blocks_.at({}).children.size() + 1;
  return (unsaved_.size() + std::min(unsaved_.size(), directories)) * kMaxLeafBlockBytes;
}

void CopyIndex::save(std::uint64_t fingerprint) {
  block({}, IfLost::kStartAnew);
  unsaved_.insert(BlockId{});
  while (!unsaved_.empty()) {
    const BlockId id = *unsaved_.begin();
    auto& [pairs, children] = blocks_.at(id);
    while (!pairs.empty() && pairs.back() == CopyPair{}) pairs.pop_back();
    while (!children.empty() && children.back().bytes == 0) children.pop_back();

    std::vector<std::uint8_t> out;
    const bool is_head = id.level == BlockId::Level::kHead;
    if (is_head) {
      put_integer(out, 8, kIndexMagic);
      put_integer(out, 4, kIndexVersion);
      put_integer(out, 8, fingerprint);
    }
    put_integer(out, 4, pairs.size());
    put_integer(out, 4, children.size());
    for (const CopyPair& pair : pairs) {
      put_address(out, pair.original);
      put_address(out, pair.copy);
    }
    for (const store::Piece& child : children) {
      put_address(out, child.address);
      put_integer(out, 4, child.bytes);
    }
    const bool empty = !is_head && pairs.empty() && children.empty();
    move_block(id, empty ? store::Piece{} : store::Piece{log_.append_whole(out), out.size()});
    unsaved_.erase(id);
  }
  fingerprint_ = fingerprint;
  log_.set_copy_index(head_);
}

std::uint64_t CopyIndex::bytes_in(store::SegmentId segment) const {
  const auto found = bytes_.find(segment);
  return found == bytes_.end() ? 0 : found->second;
}

SegmentSet CopyIndex::segments() const {
  SegmentSet segments;
  for (const auto& [segment, bytes] : bytes_) segments.insert(segment);
  return segments;
}

void CopyIndex::visit(const std::function<void(MetadataId, const CopyPair&)>& take) const {
  using Kind = MetadataId::Kind;
  for (const auto& [id, listed] : blocks_) {
    const Kind node = id.level == BlockId::Level::kLeaf ? Kind::kLeaf : Kind::kDirectory;
    for (std::uint32_t slot = 0; slot < listed.pairs.size(); ++slot) {
      if (listed.pairs[slot].copy.segment == 0) continue;
      take(slot == 0 ? MetadataId{node, id.index}
                     : MetadataId{Kind::kPage, id.index * kNodeSlots + slot - 1},
           listed.pairs[slot]);
    }
  }
}

void CopyIndex::rewrite_blocks(const std::function<bool(store::Piece)>& wanted) {
  for (const auto& [id, loaded] : blocks_) {
    if (const store::Piece piece = place_of(id); piece.bytes > 0 && wanted(piece)) {
      unsaved_.insert(id);
    }
  }
}

CopyIndex::BlockId CopyIndex::block_of(MetadataId id) {
  if (id.kind == MetadataId::Kind::kDirectory) return {BlockId::Level::kDirectory, id.index};
  return {BlockId::Level::kLeaf,
          id.kind == MetadataId::Kind::kLeaf ? id.index : id.index / kNodeSlots};
}

CopyIndex::BlockId CopyIndex::parent_of(BlockId id) {
  if (id.level != BlockId::Level::kLeaf) return {};
  return {BlockId::Level::kDirectory, id.index / kNodeSlots};
}

CopyIndex::IndexBlock& CopyIndex::block(BlockId id, IfLost if_lost) {
  if (const auto found = blocks_.find(id); found != blocks_.end()) return found->second;
  if (id.level != BlockId::Level::kHead) block(parent_of(id), if_lost);
  IndexBlock loaded;
  try {
    if (const store::Piece piece = place_of(id); piece.bytes > 0) loaded = read_block(id, piece);
  } catch (const store::StoreError& error) {
    if (if_lost == IfLost::kThrow || !is_loss(error)) throw;
    ++losses_;
    move_block(id, {});
    unsaved_.insert(id);
  }
  for (const CopyPair& pair : loaded.pairs) count(piece_of(pair), {});
  for (const store::Piece& child : loaded.children) count(child, {});
  return blocks_.emplace(id, std::move(loaded)).first->second;
}

CopyIndex::IndexBlock CopyIndex::read_block(BlockId id, store::Piece piece) {
  const auto require = [](bool sound) {
    if (!sound) throw_damaged("the index of its second copies is malformed");
  };
  require(piece.bytes <= store::Log::kMaxRootBytes);
  std::vector<std::uint8_t> bytes(piece.bytes);
  PageFetcher::read(log_, piece.address, bytes);
  std::span<const std::uint8_t> in = bytes;

  std::uint64_t fingerprint = fingerprint_;
  std::size_t max_pairs = kMaxLeafPairs;
  std::size_t max_children = 0;
  if (id.level == BlockId::Level::kHead) {
    require(take_integer(in, 8) == kIndexMagic);
    require(take_integer(in, 4) == kIndexVersion);
    fingerprint = take_integer(in, 8);
    max_pairs = 0;
    max_children = kMaxPages / kPagesPerDirectory;
  } else if (id.level == BlockId::Level::kDirectory) {
    max_pairs = 1;
    max_children = kNodeSlots;
  }
  const std::uint64_t pair_count = take_integer(in, 4);
  const std::uint64_t child_count = take_integer(in, 4);
  require(pair_count <= max_pairs && child_count <= max_children);
  IndexBlock loaded{std::vector<CopyPair>(pair_count), std::vector<store::Piece>(child_count)};
  for (CopyPair& pair : loaded.pairs) {
    pair.original = take_address(in);
    pair.copy = take_address(in);
    require(pair == CopyPair{} || (pair.copy.segment != 0 && pair.original.segment != 0));
  }
  for (store::Piece& child : loaded.children) {
    child.address = take_address(in);
    child.bytes = take_integer(in, 4);
  }
  require(in.empty());
  fingerprint_ = fingerprint;
  return loaded;
}

store::Piece& CopyIndex::place_of(BlockId id) {
  if (id.level == BlockId::Level::kHead) return head_;
  std::vector<store::Piece>& children = blocks_.at(parent_of(id)).children;
  const std::size_t slot = id.level == BlockId::Level::kLeaf ? id.index % kNodeSlots : id.index;
  if (slot >= children.size()) children.resize(slot + 1);
  return children[slot];
}

void CopyIndex::assign(IndexBlock& holder, MetadataId id, const CopyPair& pair) {
  if (pair == pair_at(holder.pairs, id)) return;
  if (slot_of(id) >= holder.pairs.size()) holder.pairs.resize(slot_of(id) + 1);
  count(piece_of(pair), piece_of(std::exchange(holder.pairs[slot_of(id)], pair)));
}

void CopyIndex::move_block(BlockId id, store::Piece piece) {
  count(piece, std::exchange(place_of(id), piece));
  if (id.level != BlockId::Level::kHead) unsaved_.insert(parent_of(id));
}

void CopyIndex::count(store::Piece added, store::Piece removed) {
  if (added.bytes > 0) bytes_[added.address.segment] += added.bytes;
  if (removed.bytes > 0 && (bytes_[removed.address.segment] -= removed.bytes) == 0) {
    bytes_.erase(removed.address.segment);
  }
}

}  // namespace regenfs::tree
