// The record that ends a commit frame. docs/format.md describes the bytes. It is never encrypted,
// so that repair and scrub need no key.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "fs/store/format/basics.h"

namespace regenfs::store {

struct SegmentRecord {
  SegmentId id = 0;
  std::uint64_t token = 0;
  std::uint32_t layout = 0;
  std::uint64_t shard_bytes = 0;
};

// Where the index of the metadata's second copies lies. See Log::copy_index().
struct CopyIndexRef {
  Piece piece;   // Empty if there is no index.
  Digest tag{};  // In an encrypted volume, proves that the key's holder named this piece.

  Bytes encode_piece() const;
};

// The start of a pool's list of segments: the list of an earlier commit, less some.
struct EarlierList {
  CommitRef commit;
  std::vector<SegmentId> removed;  // Ascending.
};

struct CommitRecord {
  // The root is the last so many bytes that were appended to the frame.
  std::uint32_t root_bytes = 0;
  Digest root_tag{};  // In an encrypted volume, proves that those bytes were written as a root.
  // The list of all segments before the frame's own, ascending. To keep small commits small, it is
  // left out while it has not changed. It is then in the earlier commit that starts at
  // `table_offset` in the same segment.
  std::optional<std::vector<SegmentRecord>> table;
  std::uint64_t table_offset = 0;
  CopyIndexRef copy_index;
  // If this is set, `table` has only the segments from that commit's own on.
  std::optional<EarlierList> earlier_list;

  Bytes encode() const;
  // Throws FormatError.
  static CommitRecord parse(ByteView bytes);
};

}  // namespace regenfs::store
