// The bytes of SQLite's pages, as https://www.sqlite.org/fileformat2.html lays them down, for pages
// of 4096 bytes with none reserved. Nothing here trusts the bytes that it is given.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "fs/tree/format.h"
#include "fs/util/bytes.h"

namespace regenfs::salvage {

// Counts from 1, as SQLite does. 0 stands for no page.
using PageNumber = std::uint32_t;

inline constexpr PageNumber kSchemaPage = 1;
// Fields of the file's header, which starts the schema page.
inline constexpr std::size_t kFileHeaderBytes = 100;
inline constexpr std::size_t kPageCountOffset = 28;
inline constexpr std::size_t kFirstTrunkOffset = 32;
inline constexpr std::size_t kFreeCountOffset = 36;
inline constexpr std::size_t kApplicationIdOffset = 68;
// A trunk of the free list has the next trunk, a count, and that many free pages.
inline constexpr std::size_t kTrunkHeaderBytes = 8;
inline constexpr std::size_t kPageNumberBytes = 4;

std::uint32_t load_word(const tree::Page& page, std::size_t offset);
void store_word(tree::Page& page, std::size_t offset, std::uint32_t value);
// Takes a variable-length integer off the front. Throws FormatError.
std::uint64_t take_varint(ByteReader& reader);
Bytes encode_varint(std::uint64_t value);

// What the pointer map says of each page.
enum class PageRole : std::uint8_t {
  kNone = 0,
  kRoot = 1,
  kFree = 2,
  kFirstOverflow = 3,
  kLaterOverflow = 4,
  kBranchOrLeaf = 5,
};

struct PagePointer {
  PageRole role = PageRole::kNone;
  PageNumber parent = 0;
};

// The page of the pointer map that tells of `page`, which is above 1.
PageNumber pointer_page_of(PageNumber page);
// False for the schema page, the pointer map, and the page that SQLite keeps for file locks.
bool has_pointer(PageNumber page);
PagePointer load_pointer(const tree::Page& pointer_page, PageNumber page);
void store_pointer(tree::Page& pointer_page, PageNumber page, PagePointer pointer);

// Its views lead into the page that it was parsed from.
struct BtreeCell {
  PageNumber child = 0;
  std::uint64_t rowid = 0;
  std::uint64_t payload_bytes = 0;
  ByteView local_payload;
  PageNumber overflow = 0;  // The first page of the rest of the payload.
  ByteView body;            // The whole cell without `child`.
};

struct BtreePage {
  bool leaf = false;
  bool has_rowids = false;  // Only a tree without rowids has rows in its branch pages too.
  std::vector<BtreeCell> cells;
  PageNumber last_child = 0;
};

// Gives nothing for bytes that are no page of a B-tree. Not for the schema page.
std::optional<BtreePage> parse_btree_page(const tree::Page& page);

// The room that a branch page has for cells, and what one cell with such a body takes.
inline constexpr std::size_t kBranchRoomBytes = tree::kPageBytes - 12;
inline std::size_t branch_cell_bytes(ByteView body) { return 2 + kPageNumberBytes + body.size(); }
// Uses only `child` and `body` of the cells, which must fit.
tree::Page encode_btree_page(const BtreePage& page);

}  // namespace regenfs::salvage
