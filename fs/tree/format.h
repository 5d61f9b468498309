// The tree's on-disk constants and its root record. docs/format-tree.md describes the bytes.
#pragma once

#include <array>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "fs/store/interface/log.h"

namespace regenfs::tree {

inline constexpr std::uint32_t kFormatVersion = 1;
inline constexpr std::size_t kPageBytes = 4096;
inline constexpr std::uint32_t kNodeSlots = 256;
inline constexpr std::uint32_t kPagesPerDirectory = kNodeSlots * kNodeSlots;
inline constexpr std::uint32_t kMaxPages = 1024 * kPagesPerDirectory;
inline constexpr std::size_t kMaxOverlayPages = 128;
inline constexpr std::uint64_t kMaxExtentBytes = std::uint64_t{32} << 20;

// Counts from 0: SQLite's page 1 has index 0.
using PageIndex = std::uint32_t;
using Page = std::array<std::uint8_t, kPageBytes>;
// A page of the page map. A slot whose segment is 0 is empty.
using Node = std::array<store::Address, kNodeSlots>;

using SegmentSet = std::set<store::SegmentId>;

// Names a page of the database, or a node of the page map.
struct MetadataId {
  enum class Kind { kPage, kLeaf, kDirectory };
  Kind kind = Kind::kPage;
  std::uint32_t index = 0;

  auto operator<=>(const MetadataId&) const = default;
};

// A page or node, and where it is stored.
struct Original {
  MetadataId id;
  store::Address address;
};

struct RootRecord {
  std::uint32_t page_count = 0;
  std::uint64_t inode_limit = 0;  // No inode number from this one up has ever been given out.
  std::uint64_t inode_count = 0;
  // The present tree is half rewritten, so a reader that knows no snapshots must not take it.
  bool shows_snapshot = false;
  std::vector<store::Address> directories;      // One for each kPagesPerDirectory pages.
  std::map<PageIndex, store::Address> overlay;  // Overrides the leaves.

  bool operator==(const RootRecord&) const = default;
};

std::vector<std::uint8_t> encode_root(const RootRecord& root);
// Throws kUnreadable for bad bytes, and kUnavailable for a newer format.
RootRecord decode_root(std::span<const std::uint8_t> bytes);

Page encode_node(const Node& node);
Node decode_node(const Page& page);

// Little-endian, `bytes` wide.
void store_integer(std::span<std::uint8_t> bytes, std::uint64_t value);
std::uint64_t load_integer(std::span<const std::uint8_t> bytes);
// The same at the end of a record, and from the front of one. Taking too much throws kUnreadable.
void put_integer(std::vector<std::uint8_t>& out, std::size_t width_bytes, std::uint64_t value);
void put_address(std::vector<std::uint8_t>& out, store::Address address);
std::uint64_t take_integer(std::span<const std::uint8_t>& in, std::size_t width_bytes);
store::Address take_address(std::span<const std::uint8_t>& in);

// Reports metadata that passed its checksums but makes no sense.
[[noreturn]] void throw_damaged(const std::string& what);

// Whether the error means that some bytes cannot be had, while others may be.
bool is_loss(const store::StoreError& error);

// Runs `action`, and returns false if it failed for such a loss.
template <typename Action>
bool unless_lost(const Action& action) {
  try {
    action();
    return true;
  } catch (const store::StoreError& error) {
    if (!is_loss(error)) throw;
    return false;
  }
}

}  // namespace regenfs::tree
