// The nine B-trees of a volume's database, and the rows in them. docs/format-tree.md has the
// schema.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "fs/salvage/pages/key_ranges.h"
#include "fs/salvage/pages/sqlite_format.h"

namespace regenfs::salvage {

// In the order in which the schema creates them, which is the order of their root pages.
enum Btree : std::uint8_t {
  kInodes,
  kEntries,
  kEntriesByCookie,
  kExtents,
  kExtentsByAddress,
  kSymlinks,
  kXattrs,
  kOrphans,
  kSegments,
};

inline constexpr std::array kBtrees = {kInodes,  kEntries,          kEntriesByCookie,
                                       kExtents, kExtentsByAddress, kSymlinks,
                                       kXattrs,  kOrphans,          kSegments};

template <typename Value>
using PerBtree = std::array<Value, kBtrees.size()>;

inline PageNumber root_page_of(Btree btree) { return 3 + PageNumber{btree}; }
bool has_rowids(Btree btree);

// A row's columns in the order in which they are stored, with the two types kept apart.
struct StoredRow {
  std::vector<std::uint64_t> numbers;
  std::vector<std::string> blobs;
};

// These give nothing unless the row has the columns of that B-tree. The first takes the whole
// payload. The second needs no overflow page, and cuts short a last blob that has one.
std::optional<StoredRow> decode_row(Btree btree, std::uint64_t rowid, ByteView payload);
std::optional<StoredRow> decode_local_row(Btree btree, const BtreeCell& cell);

RowKey key_of(Btree btree, const StoredRow& row);
// The key of a cell of a leaf or a branch.
std::optional<RowKey> key_of(Btree btree, const BtreeCell& cell);

}  // namespace regenfs::salvage
