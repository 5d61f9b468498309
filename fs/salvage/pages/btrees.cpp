#include "fs/salvage/pages/btrees.h"

#include <algorithm>

#include "fs/tree/snapshot.h"

namespace regenfs::salvage {
namespace {

struct BtreeShape {
  std::string_view columns;  // A letter each: r for the rowid, n for a number, b for a blob.
  std::size_t key_columns = 0;
};

// An index stores its own columns, and then those of its table's key that it lacks.
constexpr PerBtree<BtreeShape> kShapes = {{{"rnnnnnnnnnnb", 1},
                                           {"nbnnn", 2},
                                           {"nnnnb", 2},
                                           {"nnnnn", 2},
                                           {"nnnnn", 5},
                                           {"rb", 1},
                                           {"nbb", 2},
                                           {"r", 1},
                                           {"rnnn", 1}}};

// SQLite's serial types, which tell how a column is stored.
constexpr std::uint64_t kNullType = 0;
constexpr std::array<std::size_t, 7> kBytesOfIntegerType = {0, 1, 2, 3, 4, 6, 8};
constexpr std::uint64_t kZeroType = 8;
constexpr std::uint64_t kOneType = 9;
constexpr std::uint64_t kFirstBlobType = 12;

std::uint64_t take_number(std::uint64_t type, ByteReader& values) {
  if (type == kZeroType || type == kOneType) return type - kZeroType;
  if (type == kNullType || type >= kBytesOfIntegerType.size()) throw FormatError("no number");
  const ByteView bytes = values.raw(kBytesOfIntegerType[type]);
  std::uint64_t number = bytes.front() >= 0x80 ? UINT64_MAX : 0;
  for (const std::uint8_t byte : bytes) number = number << 8 | byte;
  return number;
}

std::optional<StoredRow> decode_columns(Btree btree, std::uint64_t rowid, ByteView payload,
                                        bool cut_short) try {
  ByteReader types(payload);
  const std::uint64_t header_bytes = take_varint(types);
  if (header_bytes > payload.size()) return std::nullopt;
  ByteReader values(payload.subspan(header_bytes));
  StoredRow row;
  const std::string_view columns = kShapes[btree].columns;
  for (std::size_t index = 0; index < columns.size(); ++index) {
    const std::uint64_t type = take_varint(types);
    if (columns[index] == 'r') {
      if (type != kNullType) return std::nullopt;
      row.numbers.push_back(rowid);
    } else if (columns[index] == 'n') {
      row.numbers.push_back(take_number(type, values));
    } else {
      if (type < kFirstBlobType || type % 2 != 0) return std::nullopt;
      std::size_t bytes = (type - kFirstBlobType) / 2;
      if (cut_short && index + 1 == columns.size()) bytes = std::min(bytes, values.rest().size());
      const ByteView blob = values.raw(bytes);
      row.blobs.emplace_back(blob.begin(), blob.end());
    }
  }
  if (payload.size() - types.rest().size() != header_bytes || !values.rest().empty()) {
    return std::nullopt;
  }
  return row;
} catch (const FormatError&) {
  return std::nullopt;
}

}  // namespace

bool has_rowids(Btree btree) { return kShapes[btree].columns.front() == 'r'; }

std::optional<StoredRow> decode_row(Btree btree, std::uint64_t rowid, ByteView payload) {
  return decode_columns(btree, rowid, payload, false);
}

std::optional<StoredRow> decode_local_row(Btree btree, const BtreeCell& cell) {
  return decode_columns(btree, cell.rowid, cell.local_payload, cell.overflow != 0);
}

RowKey key_of(Btree btree, const StoredRow& row) {
  // In a snapshot's history, all names that were absent have the same cookie.
  const bool whole_row = btree == kEntriesByCookie && tree::is_past(row.numbers[0]);
  const std::size_t columns =
      whole_row ? kShapes[btree].columns.size() : kShapes[btree].key_columns;
  RowKey key;
  for (std::size_t index = 0; index < columns; ++index) {
    key += kShapes[btree].columns[index] == 'b' ? row.blobs[0] : make_key(row.numbers[index]);
  }
  return key;
}

std::optional<RowKey> key_of(Btree btree, const BtreeCell& cell) {
  if (has_rowids(btree) && cell.payload_bytes == 0) return make_key(cell.rowid);
  const std::optional<StoredRow> row = decode_local_row(btree, cell);
  if (!row) return std::nullopt;
  return key_of(btree, *row);
}

}  // namespace regenfs::salvage
