#include "fs/salvage/pages/sqlite_format.h"

#include <algorithm>

namespace regenfs::salvage {
namespace {

using tree::kPageBytes;

constexpr std::uint8_t kIndexBranch = 2;
constexpr std::uint8_t kTableBranch = 5;
constexpr std::uint8_t kLeafFlag = 8;
constexpr std::size_t kCellCountOffset = 3;
constexpr std::size_t kContentOffset = 5;
constexpr std::size_t kLastChildOffset = 8;

constexpr std::size_t kPointerBytes = 5;
constexpr PageNumber kPointerStride = kPageBytes / kPointerBytes + 1;
constexpr PageNumber kLockPage = (PageNumber{1} << 30) / kPageBytes + 1;
// Far above any row of ours, the largest of which is an extended attribute of 64 KiB.
constexpr std::uint64_t kMaxPayloadBytes = std::uint64_t{1} << 20;

std::size_t header_bytes(bool leaf) { return leaf ? 8 : 12; }

std::size_t load_half_word(const tree::Page& page, std::size_t offset) {
  return std::size_t{page[offset]} << 8 | page[offset + 1];
}

void store_half_word(tree::Page& page, std::size_t offset, std::size_t value) {
  page[offset] = static_cast<std::uint8_t>(value >> 8);
  page[offset + 1] = static_cast<std::uint8_t>(value);
}

PageNumber take_page_number(ByteReader& reader) {
  PageNumber number = 0;
  for (const std::uint8_t byte : reader.raw(kPageNumberBytes)) number = number << 8 | byte;
  return number;
}

std::size_t local_bytes(std::uint64_t payload_bytes, bool has_rowids) {
  const std::size_t most = has_rowids ? kPageBytes - 35 : (kPageBytes - 12) * 64 / 255 - 23;
  constexpr std::size_t kLeast = (kPageBytes - 12) * 32 / 255 - 23;
  if (payload_bytes <= most) return payload_bytes;
  const std::size_t surplus = kLeast + (payload_bytes - kLeast) % (kPageBytes - kPageNumberBytes);
  return surplus <= most ? surplus : kLeast;
}

BtreeCell parse_cell(const BtreePage& page, ByteView bytes) {
  ByteReader reader(bytes);
  BtreeCell cell;
  if (!page.leaf) cell.child = take_page_number(reader);
  const ByteView body = reader.rest();
  if (page.leaf || !page.has_rowids) cell.payload_bytes = take_varint(reader);
  if (page.has_rowids) cell.rowid = take_varint(reader);
  if (cell.payload_bytes > kMaxPayloadBytes || cell.rowid > INT64_MAX) {
    throw FormatError("a cell is impossible");
  }
  cell.local_payload = reader.raw(local_bytes(cell.payload_bytes, page.has_rowids));
  if (cell.local_payload.size() < cell.payload_bytes) cell.overflow = take_page_number(reader);
  cell.body = body.first(body.size() - reader.rest().size());
  return cell;
}

std::size_t pointer_offset(PageNumber page) {
  return kPointerBytes * (page - pointer_page_of(page) - 1);
}

}  // namespace

std::uint32_t load_word(const tree::Page& page, std::size_t offset) {
  return static_cast<std::uint32_t>(load_half_word(page, offset) << 16 |
                                    load_half_word(page, offset + 2));
}

void store_word(tree::Page& page, std::size_t offset, std::uint32_t value) {
  store_half_word(page, offset, value >> 16);
  store_half_word(page, offset + 2, value & 0xffff);
}

std::uint64_t take_varint(ByteReader& reader) {
  std::uint64_t value = 0;
  for (int taken = 0; taken < 8; ++taken) {
    const std::uint8_t byte = reader.u8();
    value = value << 7 | (byte & 0x7f);
    if (byte < 0x80) return value;
  }
  return value << 8 | reader.u8();
}

Bytes encode_varint(std::uint64_t value) {
  const bool nine_bytes = value >> 56 != 0;
  Bytes reversed = {static_cast<std::uint8_t>(nine_bytes ? value : value & 0x7f)};
  value >>= nine_bytes ? 8 : 7;
  for (; value != 0 || (nine_bytes && reversed.size() < 9); value >>= 7) {
    reversed.push_back(static_cast<std::uint8_t>(value | 0x80));
  }
  return {reversed.rbegin(), reversed.rend()};
}

PageNumber pointer_page_of(PageNumber page) {
  const PageNumber first = (page - 2) / kPointerStride * kPointerStride + 2;
  return first == kLockPage ? first + 1 : first;
}

bool has_pointer(PageNumber page) {
  return page > kSchemaPage && page != kLockPage && page != pointer_page_of(page);
}

PagePointer load_pointer(const tree::Page& pointer_page, PageNumber page) {
  const std::size_t offset = pointer_offset(page);
  return {static_cast<PageRole>(pointer_page[offset]), load_word(pointer_page, offset + 1)};
}

void store_pointer(tree::Page& pointer_page, PageNumber page, PagePointer pointer) {
  const std::size_t offset = pointer_offset(page);
  pointer_page[offset] = static_cast<std::uint8_t>(pointer.role);
  store_word(pointer_page, offset + 1, pointer.parent);
}

std::optional<BtreePage> parse_btree_page(const tree::Page& page) {
  const int kind = page[0] & ~kLeafFlag;
  if (kind != kIndexBranch && kind != kTableBranch) return std::nullopt;
  BtreePage parsed{.leaf = (page[0] & kLeafFlag) != 0, .has_rowids = kind == kTableBranch};
  if (!parsed.leaf) parsed.last_child = load_word(page, kLastChildOffset);
  const std::size_t count = load_half_word(page, kCellCountOffset);
  const std::size_t offsets_end = header_bytes(parsed.leaf) + 2 * count;
  if (offsets_end > kPageBytes) return std::nullopt;
  parsed.cells.reserve(count);
  try {
    for (std::size_t at = header_bytes(parsed.leaf); at < offsets_end; at += 2) {
      const std::size_t offset = load_half_word(page, at);
      if (offset < offsets_end || offset >= kPageBytes) return std::nullopt;
      parsed.cells.push_back(parse_cell(parsed, ByteView(page).subspan(offset)));
    }
  } catch (const FormatError&) {
    return std::nullopt;
  }
  return parsed;
}

tree::Page encode_btree_page(const BtreePage& page) {
  tree::Page bytes{};
  bytes[0] = (page.has_rowids ? kTableBranch : kIndexBranch) | (page.leaf ? kLeafFlag : 0);
  store_half_word(bytes, kCellCountOffset, page.cells.size());
  if (!page.leaf) store_word(bytes, kLastChildOffset, page.last_child);
  std::size_t at = header_bytes(page.leaf);
  std::size_t content = kPageBytes;
  for (const BtreeCell& cell : page.cells) {
    content -= cell.body.size();
    std::ranges::copy(cell.body, bytes.data() + content);
    if (!page.leaf) store_word(bytes, content -= kPageNumberBytes, cell.child);
    store_half_word(bytes, at, content);
    at += 2;
  }
  store_half_word(bytes, kContentOffset, content);
  return bytes;
}

}  // namespace regenfs::salvage
