// The stored list of the metadata's second copies: a tree of blocks in the shape of the page map,
// read on first use. docs/format-tree.md describes the bytes. Not thread-safe.
//
// The index itself has no copy. Every method but find() takes a block that cannot be read as empty,
// and counts that in losses(), so that the owner makes the copies anew.
//
// Invariants:
// - `bytes_` counts the head, and every copy and block that a loaded block leads to.
// - The parent of a loaded block is loaded.
#pragma once

#include <compare>
#include <cstdint>
#include <functional>
#include <map>
#include <set>
#include <unordered_map>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/format.h"

namespace regenfs::tree {

// Says that the bytes at `original` are also at `copy`. Addresses are never used twice, so this
// stays true, but it is of use only while `original` is the address of a page or node.
struct CopyPair {
  store::Address original;
  store::Address copy;

  bool operator==(const CopyPair&) const = default;
};

class CopyIndex {
 public:
  // `head` has no bytes if there is no index yet.
  CopyIndex(store::Log& log, store::Piece head);

  // Throws what the log throws, so that members which are away for a moment cost no copies.
  CopyPair find(MetadataId id);
  CopyPair get(MetadataId id);
  void set(MetadataId id, const CopyPair& pair);
  // Drops a pair that is out of date. That is no reason to read or to write its block.
  void forget(MetadataId id);
  // The segment of the stored block that lists `id`; 0 if that block is to be written anew.
  store::SegmentId listed_in(MetadataId id);
  // Makes the next save() write the block that lists `id`.
  void relist(MetadataId id);

  // No leaf of the page map from this one up has pairs, nor have its pages.
  std::uint32_t leaf_limit();
  // Whether any pair is listed for this leaf of the page map or for its pages.
  bool lists_any_under(std::uint32_t leaf);
  // What the last save() was given; 0 if there is no index.
  std::uint64_t fingerprint();
  store::Piece head() const { return head_; }
  std::uint64_t losses() const { return losses_; }

  // The most that save() would append; 0 if no block has changed.
  std::uint64_t unsaved_bytes() const;
  // Appends the changed blocks and a head, and makes later commits record that head.
  void save(std::uint64_t fingerprint);

  // These know only of the blocks that have been read.
  std::uint64_t bytes_in(store::SegmentId segment) const;
  SegmentSet segments() const;
  void visit(const std::function<void(MetadataId, const CopyPair&)>& take) const;
  // Makes the next save() write the blocks that `wanted` picks.
  void rewrite_blocks(const std::function<bool(store::Piece)>& wanted);

 private:
  // Sorts children before their parents.
  struct BlockId {
    enum class Level { kLeaf, kDirectory, kHead };
    Level level = Level::kHead;
    std::uint32_t index = 0;

    auto operator<=>(const BlockId&) const = default;
  };
  struct IndexBlock {
    std::vector<CopyPair> pairs;
    std::vector<store::Piece> children;
  };
  enum class IfLost { kThrow, kStartAnew };

  static BlockId block_of(MetadataId id);
  static BlockId parent_of(BlockId id);
  IndexBlock& block(BlockId id, IfLost if_lost);
  IndexBlock read_block(BlockId id, store::Piece piece);
  // Where the block is stored. Its parent must be loaded.
  store::Piece& place_of(BlockId id);
  void assign(IndexBlock& holder, MetadataId id, const CopyPair& pair);
  void move_block(BlockId id, store::Piece piece);
  void count(store::Piece added, store::Piece removed);

  store::Log& log_;
  store::Piece head_;
  std::uint64_t fingerprint_ = 0;
  std::map<BlockId, IndexBlock> blocks_;
  std::set<BlockId> unsaved_;
  std::unordered_map<store::SegmentId, std::uint64_t> bytes_;
  std::uint64_t losses_ = 0;
};

}  // namespace regenfs::tree
